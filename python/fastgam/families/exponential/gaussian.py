"""The Gaussian family."""

import numpy as np
from scipy.special import ndtr

from fastgam.data import Floats
from fastgam.families.base import Capabilities, Parameters, Response
from fastgam.families.exponential.base import ExponentialFamily
from fastgam.families.exponential.variance import Constant
from fastgam.families.functions import LOG_2PI


class Gaussian(ExponentialFamily):
    """`gaussian(link="identity")`"""

    name = "gaussian"
    variance = Constant()
    typical_scale = 4.0

    @property
    def capabilities(self) -> Capabilities:
        return super().capabilities._replace(is_normal=True)

    def saturated_constant(self, response: Response) -> float:
        return super().saturated_constant(response) - int(np.count_nonzero(response.weights)) * LOG_2PI / 2

    def cdf(self, at: Parameters, response: Response) -> tuple[Floats, Floats]:
        return (ndtr((response.y - self.link.mean(at.eta[0])) * np.sqrt(response.weights / at.scale)),) * 2

    def sample(self, rng: np.random.Generator, at: Parameters, weights: Floats) -> Floats:
        return rng.normal(self.link.mean(at.eta[0]), np.sqrt(at.scale / weights))
