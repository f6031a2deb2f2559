"""Beta regression, with variance μ (1 − μ) / (1 + θ)."""

import numpy as np
from scipy.special import betainc

from fastgam.data import Column, Floats
from fastgam.errors import warn
from fastgam.families.arguments import GivenTheta, number, one_link
from fastgam.families.base import Parameters, Response
from fastgam.families.exponential.base import LinkedFamily
from fastgam.families.functions import LOG_2PI, stirling_error
from fastgam.families.links import Link
from fastgam.ops.arrays import Array, namespace, special


class Beta(LinkedFamily):
    """`betar(theta=None, link="logit", eps=2.2e-14)`. The response is kept `eps` away from 0 and 1."""

    name = "betar"
    support = "values from 0 to 1"

    def __init__(
        self, theta: float | None = None, link: str | Link = "logit", eps: float = 100 * 2.0**-52
    ) -> None:
        self.theta = GivenTheta.read(self.name, theta, 1)
        self.link = one_link(self.name, link, ("logit", "probit", "cloglog", "cauchit"))
        self.eps = number(self.name, "eps", eps, 1e-16, 0.25)

    def allows(self, y: Floats) -> Array:
        return (y >= 0) & (y <= 1)

    def response(self, column: Column, weights: Floats, name: str) -> Response:
        y = super().response(column, weights, name).y
        inside = np.clip(y, self.eps, 1 - self.eps)
        if moved := np.count_nonzero(inside != y):
            warn(
                f"{moved} values of {name} were moved eps={self.eps:.2g} from 0 or 1. The fit depends on eps."
            )
        return Response(inside, weights)

    def natural_theta(self, theta: Array) -> Array:
        return self.theta.or_else(namespace(theta).exp(theta))

    def log_density(self, eta: Array, y: Array, theta: Array) -> Array:
        # Stirling's form of the beta function leaves a Kullback-Leibler divergence, which does not cancel.
        xp, precision = namespace(eta, theta), self.natural_theta(theta)[0]
        total = (xp.log(precision) - LOG_2PI) / 2 + stirling_error(precision)
        for log_mean, log_y in (
            (self.link.log_mean(eta[0]), xp.log(y)),
            (self.link.log_complement(eta[0]), xp.log1p(-y)),
        ):
            shape = precision * xp.exp(log_mean)
            total = total + shape * (log_y - log_mean) + log_mean / 2 - log_y - stirling_error(shape)
        return total

    def initial(self, y: Floats) -> list[Floats | float]:
        return [self.link(0.9 * y + 0.1 * y.mean())]

    def initial_theta(self, y: Floats) -> Floats | list[float]:
        return np.log(self.theta.start([max(y.mean() * (1 - y.mean()) / (y.var() or 1) - 1, 0.5)]))

    def expected_weights(self, eta: Array, response: Response, theta: Array) -> Array:
        trigammas = sum(special(eta).polygamma(1, shape) for shape in self._shapes(Parameters(eta, theta)))
        slope = self.natural_theta(theta)[0] * self.link.slope(eta)
        return (response.weights * slope**2 * trigammas)[None]

    def _shapes(self, at: Parameters) -> tuple[Floats, Floats]:
        precision, mean = self.natural_theta(at.theta)[0], self.link.mean(at.eta[0])
        return precision * mean, precision * (1 - mean)

    def moments(self, at: Parameters) -> tuple[Floats, Floats]:
        mean = self.link.mean(at.eta[0])
        return mean, mean * (1 - mean) / (1 + self.natural_theta(at.theta)[0])

    def cdf(self, at: Parameters, response: Response) -> tuple[Floats, Floats]:
        return (betainc(*self._shapes(at), response.y),) * 2

    def sample(self, rng: np.random.Generator, at: Parameters, weights: Floats) -> Floats:
        return rng.beta(*self._shapes(at))

    def example(self, signal: Floats, other: Floats) -> Parameters:
        low, high = self.link(np.array([0.2, 0.85]))
        return Parameters((low + (high - low) * signal)[None], np.log(self.theta.start([12.0])))
