"""The Gaussian family."""

from __future__ import annotations

import numpy as np

from fastgam.columns import Floats
from fastgam.families.base import Response
from fastgam.families.exponential import ExponentialFamily
from fastgam.families.variance import Constant


class Gaussian(ExponentialFamily):
    """`gaussian(link="identity")`"""

    name = "gaussian"
    variance = Constant()
    typical_scale = 4.0

    def sample(
        self, rng: np.random.Generator, eta: Floats, theta: Floats, scale: float, weights: Floats
    ) -> Floats:
        return rng.normal(self.link.mean(eta[0]), np.sqrt(scale / weights))

    def saturated_constant(self, response: Response) -> float:
        return (
            super().saturated_constant(response) - np.count_nonzero(response.weights) * np.log(2 * np.pi) / 2
        )

    def estimated_log_likelihood(self, response: Response, deviance: float, scale: float) -> float:
        """As in R, the scale is replaced by its maximum likelihood estimate."""
        estimate = max(deviance / np.count_nonzero(response.weights), np.finfo(float).tiny)
        return self.log_likelihood(response, deviance, estimate)
