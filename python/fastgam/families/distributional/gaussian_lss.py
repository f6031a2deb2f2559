"""The Gaussian location-scale family."""

import numpy as np
from scipy.special import ndtr

from fastgam.errors import warn
from fastgam.families.arguments import LinkNames, link_names, number
from fastgam.families.base import Family, Parameters, Response
from fastgam.families.distribution import with_first_predictor
from fastgam.families.functions import LOG_2PI
from fastgam.families.links import LINKS
from fastgam.ops.arrays import Array, Floats, namespace


def log_excess(spread: float, floor: float, family: str) -> float:
    """log(spread − floor), as a starting value for a scale that has a floor."""
    if 0 < spread < 2 * floor:
        warn(f"{family} keeps its scale above b={floor:g}, but the response's is {spread:.2g}. Lower b.")
    return float(np.log(max(spread - floor, spread / 2) or np.nan))


class GaussianLSS(Family):
    """`gaulss(link=("identity", "logb"), b=0.01)`: the predictors are g(mean) and log(sd − b)."""

    name = "gaulss"
    predictors = 2
    response_names = ("mean", "sd")

    def __init__(self, link: LinkNames = None, b: float = 0.01) -> None:
        self.link = link_names(self.name, link, [["identity", "log", "inverse", "sqrt"], ["logb"]])
        self.b = number(self.name, "b", b, 0)

    def _mean_and_sd(self, eta: Array) -> tuple[Array, Array]:
        link = LINKS[self.link[0]]
        return link.mean(link.restricted(eta[0])), self.b + namespace(eta).exp(eta[1])

    def log_density(self, eta: Array, y: Array, theta: Array) -> Array:
        mean, sd = self._mean_and_sd(eta)
        return -(((y - mean) / sd) ** 2 + LOG_2PI) / 2 - namespace(eta).log(sd)

    def initial(self, y: Floats) -> list[Floats | float]:
        mean = y if self.link[0] == "identity" else np.maximum(y, np.abs(y).mean() / 4)
        return [LINKS[self.link[0]](mean), log_excess(y.std(), self.b, self.name)]

    def predict(self, at: Parameters) -> Floats:
        return np.stack(self._mean_and_sd(at.eta))

    def moments(self, at: Parameters) -> tuple[Floats, Floats]:
        mean, sd = self._mean_and_sd(at.eta)
        return mean, sd**2

    def deviances(self, at: Parameters, response: Response) -> Floats:
        mean, sd = self._mean_and_sd(at.eta)
        return response.weights * ((response.y - mean) / sd) ** 2

    def null_predictors(self, at: Parameters, means: Floats) -> Floats:
        return with_first_predictor(at, LINKS[self.link[0]](means[0]))

    def cdf(self, at: Parameters, response: Response) -> tuple[Floats, Floats]:
        mean, sd = self._mean_and_sd(at.eta)
        return (ndtr((response.y - mean) / sd),) * 2

    def sample(self, rng: np.random.Generator, at: Parameters, weights: Floats) -> Floats:
        return np.asarray(rng.normal(*self._mean_and_sd(at.eta)))

    def example(self, signal: Floats, other: Floats) -> Parameters:
        return Parameters(np.stack([LINKS[self.link[0]](8 + 16 * signal), 1.2 * other - 0.3]), np.zeros(0))
