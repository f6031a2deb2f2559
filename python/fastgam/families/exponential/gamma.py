"""The gamma family."""

import numpy as np
from scipy.special import gammainc

from fastgam.families.base import Parameters, Response
from fastgam.families.exponential.base import ExponentialFamily
from fastgam.families.exponential.variance import Quadratic
from fastgam.families.functions import LOG_2PI, gamma_log_density, stirling_error
from fastgam.ops.arrays import Array, Floats, namespace


class Gamma(ExponentialFamily):
    """`Gamma(link="inverse")`, with shape weight / φ."""

    name = "Gamma"
    variance = Quadratic()
    typical_scale = 0.2

    def saturated(self, response: Response, theta: Array, log_scale: Array) -> Array:
        xp, used = namespace(log_scale), response.weights > 0
        shape = xp.where(used, response.weights, 1) * xp.exp(-log_scale)
        return super().saturated(response, theta, log_scale) - (used * stirling_error(shape)).sum()

    def saturated_constant(self, response: Response) -> float:
        y = response.y[response.weights > 0]
        return super().saturated_constant(response) - float((np.log(y) + LOG_2PI / 2).sum())

    def log_likelihood(self, response: Response, at: Parameters, loss: float, scale_is_known: bool) -> float:
        """As in R, a weight here counts repeats of its row, and does not change the shape."""
        each = gamma_log_density(response.y, self.link.log_mean(at.eta[0]), -np.log(at.scale))
        return float(response.weights @ each)

    def cdf(self, at: Parameters, response: Response) -> tuple[Floats, Floats]:
        shape = response.weights / at.scale
        return (gammainc(shape, shape * response.y / self.link.mean(at.eta[0])),) * 2

    def sample(self, rng: np.random.Generator, at: Parameters, weights: Floats) -> Floats:
        return rng.gamma(weights / at.scale, self.link.mean(at.eta[0]) * at.scale / weights)
