"""The gamma family."""

from __future__ import annotations

import numpy as np

from fastgam.columns import Floats
from fastgam.families.arrays import Array, namespace, stirling_error
from fastgam.families.base import Response
from fastgam.families.exponential import ExponentialFamily
from fastgam.families.variance import Quadratic


class Gamma(ExponentialFamily):
    """`Gamma(link="inverse")`, with shape weight / φ."""

    name = "Gamma"
    variance = Quadratic()
    typical_scale = 0.2

    def saturated(self, response: Response, theta: Array, log_scale: Array) -> Array:
        xp, used = namespace(log_scale), response.weights > 0
        shape = xp.where(used, response.weights, 1) * xp.exp(-log_scale)
        return super().saturated(response, theta, log_scale) - (used * stirling_error(shape)).sum()

    def sample(
        self, rng: np.random.Generator, eta: Floats, theta: Floats, scale: float, weights: Floats
    ) -> Floats:
        return rng.gamma(weights / scale, self.link.mean(eta[0]) * scale / weights)

    def saturated_constant(self, response: Response) -> float:
        y = response.y[response.weights > 0]
        return super().saturated_constant(response) - float((np.log(y) + np.log(2 * np.pi) / 2).sum())

    def estimated_log_likelihood(self, response: Response, deviance: float, scale: float) -> float:
        """As in R, a weight here counts repeats of its row, and does not change the shape."""
        each = -np.log(2 * np.pi * scale) / 2 - stirling_error(np.float64(1 / scale)) - np.log(response.y)
        return float((response.weights * each).sum() - deviance / (2 * scale))
