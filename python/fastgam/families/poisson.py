"""The Poisson family."""

from __future__ import annotations

import numpy as np
from scipy.special import gammaln

from fastgam.columns import Column, Floats
from fastgam.errors import warn
from fastgam.families.base import Response
from fastgam.families.exponential import ExponentialFamily
from fastgam.families.variance import Linear


class Poisson(ExponentialFamily):
    """`poisson(link="log")`"""

    name = "poisson"
    variance = Linear()
    has_scale = False

    def response(self, column: Column, weights: Floats, name: str) -> Response:
        response = super().response(column, weights, name)
        if np.abs(response.y - np.rint(response.y)).max() > 1e-3:
            warn(
                f"{name} is not a whole number in every row, so the log-likelihood is only nominal. "
                "For a rate, model the count with offset(log(exposure)); or use quasipoisson."
            )
        return response

    def sample(
        self, rng: np.random.Generator, eta: Floats, theta: Floats, scale: float, weights: Floats
    ) -> Floats:
        return np.asarray(rng.poisson(self.link.mean(eta[0])), dtype=float)

    def saturated_constant(self, response: Response) -> float:
        return float((response.weights * (response.baseline - gammaln(response.y + 1))).sum())
