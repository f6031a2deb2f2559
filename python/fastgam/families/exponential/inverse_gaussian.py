"""The inverse Gaussian family."""

import numpy as np
from scipy.special import log_ndtr, ndtr

from fastgam.data import Floats
from fastgam.families.base import Parameters, Response
from fastgam.families.exponential.base import ExponentialFamily
from fastgam.families.exponential.variance import Cubic
from fastgam.families.functions import LOG_2PI


class InverseGaussian(ExponentialFamily):
    """`inverse.gaussian(link="1/mu^2")`"""

    name = "inverse.gaussian"
    variance = Cubic()
    typical_scale = 0.05

    def saturated_constant(self, response: Response) -> float:
        y = response.y[response.weights > 0]
        return super().saturated_constant(response) - float((3 * np.log(y) + LOG_2PI).sum()) / 2

    def log_likelihood(self, response: Response, at: Parameters, loss: float, scale_is_known: bool) -> float:
        """As in mgcv, a weight counts repeats, and an estimated scale stands in for the deviance too."""
        misfit = loss / at.scale if scale_is_known else response.weights.sum() / 2
        return float(-misfit - response.weights @ (LOG_2PI + np.log(at.scale) + 3 * np.log(response.y)) / 2)

    def cdf(self, at: Parameters, response: Response) -> tuple[Floats, Floats]:
        y, mean, shape = response.y, self.link.mean(at.eta[0]), response.weights / at.scale
        root = np.sqrt(shape / y)
        reflected = np.exp(2 * shape / mean + log_ndtr(-root * (y / mean + 1)))
        return (ndtr(root * (y / mean - 1)) + reflected,) * 2

    def sample(self, rng: np.random.Generator, at: Parameters, weights: Floats) -> Floats:
        return rng.wald(self.link.mean(at.eta[0]), weights / at.scale)
