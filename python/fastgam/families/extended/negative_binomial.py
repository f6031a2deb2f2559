"""The negative binomial families, with variance μ + μ² / θ."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincc

from fastgam.errors import FormulaError
from fastgam.families.arguments import GivenTheta, one_link
from fastgam.families.base import Parameters, Response
from fastgam.families.exponential.poisson import CountFamily
from fastgam.families.exponential.variance import Linear
from fastgam.families.functions import stirling_error
from fastgam.families.links import Link
from fastgam.ops.arrays import Array, Floats, namespace


@dataclass(frozen=True)
class Overdispersed(Linear):
    size: Array
    canonical_link = "none of those offered"

    def __call__(self, mean: Array) -> Array:
        return super().__call__(mean) * (1 + mean / self.size)

    def slope(self, mean: Floats) -> Floats:
        return 1 + 2 * mean / self.size

    def kernel(self, link: Link, eta: Array, y: Array) -> Array:
        # With Poisson's baseline, and in a form that becomes Poisson's as the size grows.
        xp = namespace(eta, self.size)
        excess = xp.log1p(link.mean(eta) / self.size) - xp.log1p(y / self.size)
        return (y + self.size) * excess + y - y * link.log_mean(eta)


class NegativeBinomial(CountFamily):
    """`nb(theta=None, link="log")`, which estimates θ unless it is given and positive."""

    name = "nb"
    variance = Overdispersed(1.0)

    def __init__(self, theta: float | None = None, link: str | Link = "log") -> None:
        self.theta = GivenTheta.read(self.name, theta, 1)
        self.link = one_link(self.name, link, ("log", "identity", "sqrt"))

    def arguments(self) -> dict[str, object]:
        return vars(self)

    def natural_theta(self, theta: Array) -> Array:
        return self.theta.or_else(namespace(theta).exp(theta))

    def initial_theta(self, y: Floats) -> Floats | list[float]:
        return np.log(self.theta.start([2.0]))

    def variance_at(self, theta: Array) -> Overdispersed:
        return Overdispersed(self.natural_theta(theta)[0])

    def saturated(self, response: Response, theta: Array, log_scale: Array) -> Array:
        """The amount by which the saturated log-likelihood exceeds Poisson's."""
        y, size = response.y, self.natural_theta(theta)[0]
        gammas = stirling_error(y + size) - stirling_error(size)
        return response.weights @ (gammas - namespace(y, size).log1p(y / size) / 2)

    def cdf(self, at: Parameters, response: Response) -> tuple[Floats, Floats]:
        size, mean = self.natural_theta(at.theta)[0], self.link.mean(at.eta[0])
        odds = mean / (mean + size)
        exposure = self.draw_weights(response)
        y, size = exposure * response.y, exposure * size
        return np.where(y > 0, betaincc(np.maximum(y, 1e-9), size, odds), 0), betaincc(y + 1, size, odds)

    def sample(self, rng: np.random.Generator, at: Parameters, weights: Floats) -> Floats:
        size = self.natural_theta(at.theta)[0]
        return rng.poisson(rng.gamma(weights * size, self.link.mean(at.eta[0]) / size)) / weights


class FixedNegativeBinomial(NegativeBinomial):
    """`negbin(theta, link="log")`, for a known θ."""

    name = "negbin"

    def __init__(self, theta: float, link: str | Link = "log") -> None:
        super().__init__(theta, link)
        if not self.theta.is_fixed:
            raise FormulaError("negbin needs one positive theta. To estimate it, use nb().")
