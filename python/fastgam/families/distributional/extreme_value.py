"""The Gumbel and generalised extreme value location-scale families."""

import numpy as np
from scipy.special import exprel, gammaln, logit

from fastgam.families.arguments import LinkNames, link_names
from fastgam.families.base import Family, Parameters, Response
from fastgam.families.distributional.log_scale import LogScaleFamily
from fastgam.families.functions import log1p_ratio, logistic
from fastgam.families.links import LINKS
from fastgam.ops.arrays import Array, Floats, namespace

_GUMBEL_SD = np.pi / np.sqrt(6)


def _gumbel_start(y: Floats) -> tuple[Floats, float]:
    """Each row's location and the log scale, by moments. A far low outlier widens the scale."""
    scale = max(y.std() / _GUMBEL_SD, (y.mean() - y.min()) / 5) or np.nan
    return y - np.euler_gamma * scale, float(np.log(scale))


class GumbelLSS(LogScaleFamily):
    """`gumbls(link=("identity", "log"), b=-7)`: the predictors are the location and the log scale."""

    name = "gumbls"

    def _standardised(self, eta: Array, y: Array) -> Array:
        return (y - eta[0]) * namespace(eta).exp(-self.log_scale(eta))

    def log_density(self, eta: Array, y: Array, theta: Array) -> Array:
        z = self._standardised(eta, y)
        return -self.log_scale(eta) - z - namespace(eta).exp(-z)

    def initial(self, y: Floats) -> list[Floats | float]:
        location, log_scale = _gumbel_start(y)
        return [location, self.scale_predictor(log_scale)]

    def moments(self, at: Parameters) -> tuple[Floats, Floats]:
        scale = np.exp(self.log_scale(at.eta))
        return at.eta[0] + np.euler_gamma * scale, (_GUMBEL_SD * scale) ** 2

    def deviances(self, at: Parameters, response: Response) -> Floats:
        z = self._standardised(at.eta, response.y)
        return 2 * response.weights * (z + np.expm1(-z))

    def cdf(self, at: Parameters, response: Response) -> tuple[Floats, Floats]:
        return (np.exp(-np.exp(np.minimum(-self._standardised(at.eta, response.y), 50))),) * 2

    def sample(self, rng: np.random.Generator, at: Parameters, weights: Floats) -> Floats:
        return rng.gumbel(at.eta[0], np.exp(self.log_scale(at.eta)))

    def example(self, signal: Floats, other: Floats) -> Parameters:
        return Parameters(np.stack([16 * signal, self.scale_predictor(other - 0.3)]), np.zeros(0))


class GeneralisedExtremeValueLSS(Family):
    """`gevlss(link=("identity", "identity", "logit"))`: the location, the log scale and the shape ξ.

    The "logit" link keeps ξ between −1 and 0.5.
    """

    name = "gevlss"
    predictors = 3
    response_names = ("location", "scale", "shape")

    def __init__(self, link: LinkNames = None) -> None:
        self.link = link_names(self.name, link, [["identity", "log"], ["identity"], ["logit", "identity"]])

    def _natural(self, eta: Array) -> tuple[Array, Array, Array]:
        shape = eta[2] if self.link[2] == "identity" else 1.5 * logistic(eta[2]) - 1
        return LINKS[self.link[0]].mean(eta[0]), namespace(eta).exp(eta[1]), shape

    def _shape_predictor(self, shape: float) -> float:
        return shape if self.link[2] == "identity" else float(logit((shape + 1) / 1.5))

    def log_density(self, eta: Array, y: Array, theta: Array) -> Array:
        location, scale, shape = self._natural(eta)
        z = (y - location) / scale
        gumbel = z * log1p_ratio(shape * z)  # log(1 + ξz) / ξ, which is NaN outside the support
        return -eta[1] - (1 + shape) * gumbel - namespace(eta).exp(-gumbel)

    def initial(self, y: Floats) -> list[Floats | float]:
        """The shape starts at ξ = 0, where every response is in the support."""
        location, log_scale = _gumbel_start(y)
        if self.link[0] == "log":
            location = np.log(np.maximum(location, np.abs(y).mean() / 4))
        return [location, log_scale, self._shape_predictor(0.0)]

    def predict(self, at: Parameters) -> Floats:
        return np.stack(self._natural(at.eta))

    def moments(self, at: Parameters) -> tuple[Floats, Floats]:
        location, scale, shape = self._natural(at.eta)
        shape = np.where(np.abs(shape) < 1e-5, 1e-5, shape)
        first, second = gammaln(1 - np.minimum(shape, 0.999)), gammaln(1 - np.minimum(2 * shape, 0.999))
        mean = location + scale * np.expm1(first) / shape
        variance = (scale / shape) ** 2 * np.exp(2 * first) * np.expm1(second - 2 * first)
        return np.where(shape < 1, mean, np.inf), np.where(shape < 0.5, variance, np.inf)

    def deviances(self, at: Parameters, response: Response) -> Floats:
        power = np.maximum(1 + self._natural(at.eta)[2], 1e-12)
        best = power * (np.log(power) - 1) - at.eta[1]  # the log-density at the mode
        return 2 * (self.loss(at.eta, response, at.theta) + response.weights * best)

    def cdf(self, at: Parameters, response: Response) -> tuple[Floats, Floats]:
        location, scale, shape = self._natural(at.eta)
        z = (response.y - location) / scale
        inside = shape * z > -1
        gumbel = z * log1p_ratio(np.where(inside, shape * z, 0))
        return (np.where(inside, np.exp(-np.exp(np.minimum(-gumbel, 50))), z > 0),) * 2

    def sample(self, rng: np.random.Generator, at: Parameters, weights: Floats) -> Floats:
        location, scale, shape = self._natural(at.eta)
        gumbel = rng.gumbel(size=len(weights))
        return location + scale * gumbel * exprel(shape * gumbel)

    def example(self, signal: Floats, other: Floats) -> Parameters:
        shape = np.full_like(other, self._shape_predictor(0.1))
        return Parameters(np.stack([LINKS[self.link[0]](8 + 16 * signal), other - 0.3, shape]), np.zeros(0))
