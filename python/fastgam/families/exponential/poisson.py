"""The Poisson family."""

import numpy as np
from scipy.special import gammaincc, gammaln

from fastgam.data import Column, Floats
from fastgam.errors import warn
from fastgam.families.base import Parameters, Response
from fastgam.families.exponential.base import ExponentialFamily
from fastgam.families.exponential.variance import Linear


def _are_whole(y: Floats) -> bool:
    return bool(np.abs(y - np.rint(y)).max(initial=0) <= 1e-3)


class CountFamily(ExponentialFamily):
    """The response is a count; or else a rate, which is a count over the exposure that its weight gives."""

    has_scale = False

    def response(self, column: Column, weights: Floats, name: str) -> Response:
        response = super().response(column, weights, name)
        if not _are_whole(response.y):
            warn(
                f"{name} is not a whole number in every row, so the log-likelihood is only nominal. "
                "For a rate, model the count with offset(log(exposure)); or use quasipoisson."
            )
        return response

    def weights_count_repeats(self, y: Floats) -> bool:
        return _are_whole(y)

    def saturated_constant(self, response: Response) -> float:
        """Poisson's saturated log-likelihood."""
        return float(response.weights @ (response.baseline - gammaln(response.y + 1)))


class Poisson(CountFamily):
    """`poisson(link="log")`"""

    name = "poisson"
    variance = Linear()

    def cdf(self, at: Parameters, response: Response) -> tuple[Floats, Floats]:
        exposure = self.draw_weights(response)
        y, mean = exposure * response.y, exposure * self.link.mean(at.eta[0])
        return np.where(y > 0, gammaincc(np.maximum(y, 1e-9), mean), 0), gammaincc(y + 1, mean)

    def sample(self, rng: np.random.Generator, at: Parameters, weights: Floats) -> Floats:
        return rng.poisson(weights * self.link.mean(at.eta[0])) / weights
