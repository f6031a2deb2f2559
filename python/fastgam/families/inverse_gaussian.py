"""The inverse Gaussian family."""

from __future__ import annotations

import numpy as np

from fastgam.columns import Floats
from fastgam.families.base import Response
from fastgam.families.exponential import ExponentialFamily
from fastgam.families.variance import Cubic


class InverseGaussian(ExponentialFamily):
    """`inverse.gaussian(link="1/mu^2")`"""

    name = "inverse.gaussian"
    variance = Cubic()
    typical_scale = 0.05

    def sample(
        self, rng: np.random.Generator, eta: Floats, theta: Floats, scale: float, weights: Floats
    ) -> Floats:
        return rng.wald(self.link.mean(eta[0]), weights / scale)

    def saturated_constant(self, response: Response) -> float:
        y = response.y[response.weights > 0]
        return super().saturated_constant(response) - float((3 * np.log(y) + np.log(2 * np.pi)).sum()) / 2

    def estimated_log_likelihood(self, response: Response, deviance: float, scale: float) -> float:
        """As in mgcv, a weight counts repeats of its row, and the deviance is taken at its expectation."""
        return -float((response.weights * (1 + np.log(2 * np.pi * scale) + 3 * np.log(response.y))).sum()) / 2
