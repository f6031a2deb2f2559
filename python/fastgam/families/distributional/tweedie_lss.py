"""The Tweedie location-scale-shape family."""

import numpy as np

from fastgam.families.arguments import LinkNames, link_names
from fastgam.families.base import Family, Parameters, Response
from fastgam.families.distribution import with_first_predictor
from fastgam.families.extended import tweedie_density
from fastgam.families.extended.tweedie_series import is_summed_natively
from fastgam.ops.arrays import Array, Floats, namespace


class TweedieLSS(Family):
    """`twlss(a=1.01, b=1.99)`: the log mean, the logit of the power between a and b, and the log scale."""

    name = "twlss"
    predictors = 3
    response_names = ("mean", "power", "scale")
    support = "values that are zero or more"
    has_costly_derivatives = True

    @property
    def row_work(self) -> float:
        return super().row_work if is_summed_natively() else 6800

    def __init__(self, link: LinkNames = None, a: float = 1.01, b: float = 1.99) -> None:
        link_names(self.name, link, [["log"], ["identity"], ["identity"]])
        self.a, self.b = tweedie_density.power_limits(self.name, a, b)

    def allows(self, y: Floats) -> Array:
        return y >= 0

    def _power(self, eta: Array) -> Array:
        return tweedie_density.bounded_power(eta[1], self.a, self.b)

    def _misfit(self, eta: Array, y: Array) -> Array:
        return tweedie_density.half_deviance(y, eta[0], self._power(eta)) * namespace(eta).exp(-eta[2])

    def log_density(self, eta: Array, y: Array, theta: Array) -> Array:
        return tweedie_density.saturated_log_density(y, self._power(eta), eta[2]) - self._misfit(eta, y)

    def initial(self, y: Floats) -> list[Floats | float]:
        mean = y.mean() or np.nan
        deviance = 2 * tweedie_density.half_deviance(y, np.log(mean), (self.a + self.b) / 2).mean()
        return [np.log(0.7 * y + 0.3 * mean), 0.0, np.log(deviance or np.nan)]

    def predict(self, at: Parameters) -> Floats:
        return np.stack([np.exp(at.eta[0]), self._power(at.eta), np.exp(at.eta[2])])

    def moments(self, at: Parameters) -> tuple[Floats, Floats]:
        mean, power, scale = self.predict(at)
        return mean, scale * mean**power

    def deviances(self, at: Parameters, response: Response) -> Floats:
        return 2 * response.weights * self._misfit(at.eta, response.y)

    def null_predictors(self, at: Parameters, means: Floats) -> Floats:
        return with_first_predictor(at, np.log(means[0]))

    def cdf(self, at: Parameters, response: Response) -> tuple[Floats, Floats]:
        return tweedie_density.cdf(response.y, *self.predict(at))

    def sample(self, rng: np.random.Generator, at: Parameters, weights: Floats) -> Floats:
        return tweedie_density.sample(rng, *self.predict(at))

    def example(self, signal: Floats, other: Floats) -> Parameters:
        return Parameters(np.stack([3 * signal - 0.5, np.zeros_like(other), other - 0.8]), np.zeros(0))
