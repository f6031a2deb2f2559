"""The Tweedie families, with variance φ μᵖ."""

from dataclasses import dataclass

import numpy as np

from fastgam.errors import FormulaError
from fastgam.families.arguments import GivenTheta, number, one_link
from fastgam.families.base import Parameters, Response
from fastgam.families.exponential.base import ExponentialFamily
from fastgam.families.exponential.variance import Linear
from fastgam.families.extended import tweedie_density
from fastgam.families.extended.tweedie_series import is_summed_natively
from fastgam.families.links import Link
from fastgam.ops.arrays import Array, Floats

_LINKS = ("log", "identity", "inverse", "sqrt")


@dataclass(frozen=True)
class PowerVariance(Linear):
    power: Array
    canonical_link = "none of those offered"

    def __call__(self, mean: Array) -> Array:
        return super().__call__(mean) ** self.power

    def slope(self, mean: Floats) -> Floats:
        return self.power * mean ** (self.power - 1)

    def kernel(self, link: Link, eta: Array, y: Array) -> Array:
        return tweedie_density.half_deviance(y, link.log_mean(eta), self.power)

    def baseline(self, y: Floats) -> Floats:
        return np.zeros(y.shape)


class Tweedie(ExponentialFamily):
    """`Tweedie(p, link="log")`, for a known power."""

    name = "Tweedie"
    variance = PowerVariance(1.5)

    @property
    def saturated_row_work(self) -> float:
        return 15 if is_summed_natively() else 330

    def __init__(self, p: float, link: str | Link = "log") -> None:
        if p in (1, 2):
            raise FormulaError(
                "Tweedie: p must lie between 1 and 2. Those are quasipoisson and Gamma(link=log)."
            )
        self.p = number(self.name, "p", p, 1.001, 1.999)
        self.link = one_link(self.name, link, _LINKS)

    def arguments(self) -> dict[str, object]:
        return vars(self)

    def power(self, theta: Array) -> Array:
        return self.p

    def variance_at(self, theta: Array) -> PowerVariance:
        return PowerVariance(self.power(theta))

    def saturated(self, response: Response, theta: Array, log_scale: Array) -> Array:
        """As in mgcv, a weight counts repeats of its row."""
        each = tweedie_density.saturated_log_density(response.y, self.power(theta), log_scale)
        return response.weights @ each

    def saturated_constant(self, response: Response) -> float:
        return 0.0

    def cdf(self, at: Parameters, response: Response) -> tuple[Floats, Floats]:
        scale = at.scale / self.draw_weights(response)
        return tweedie_density.cdf(response.y, self.link.mean(at.eta[0]), self.power(at.theta), scale)

    def sample(self, rng: np.random.Generator, at: Parameters, weights: Floats) -> Floats:
        scale = at.scale / weights
        return tweedie_density.sample(rng, self.link.mean(at.eta[0]), self.power(at.theta), scale)


class EstimatedTweedie(Tweedie):
    """`tw(theta=None, link="log", a=1.01, b=1.99)`, which estimates the power between a and b."""

    name = "tw"
    pearson_scale = False

    @property
    def saturated_row_work(self) -> float:
        return 40 if is_summed_natively() else 1700

    def __init__(
        self, theta: float | None = None, link: str | Link = "log", a: float = 1.01, b: float = 1.99
    ) -> None:
        self.theta = GivenTheta.read(self.name, theta, 1)
        self.link = one_link(self.name, link, _LINKS)
        self.a, self.b = tweedie_density.power_limits(self.name, a, b)
        if any(not self.a < abs(value) < self.b for value in self.theta.values):
            raise FormulaError(f"tw: theta is the power, and must lie between a={self.a:g} and b={self.b:g}.")

    def weights_count_repeats(self, y: Floats) -> bool:
        """Weights count repeats, since the likelihood that estimates this family's scale counts them so."""
        return True

    def natural_theta(self, theta: Array) -> Array:
        return self.theta.or_else(tweedie_density.bounded_power(theta, self.a, self.b))

    def initial_theta(self, y: Floats) -> Floats | list[float]:
        power = self.theta.start([(self.a + self.b) / 2])
        return np.log((power - self.a) / (self.b - power))

    def power(self, theta: Array) -> Array:
        return self.natural_theta(theta)[0]
