"""The sinh-arcsinh family of Jones and Pewsey (2009)."""

import numpy as np
from scipy.special import kv, ndtr

from fastgam.families.arguments import LinkNames, link_names, number
from fastgam.families.base import Family, Parameters, Response
from fastgam.families.distributional.gaussian_lss import log_excess
from fastgam.families.functions import LOG_2PI, softplus
from fastgam.ops.arrays import Array, Floats, namespace


class SinhArcsinh(Family):
    """`shash(b=0.01, phiPen=0.001)`: the location μ, log(σ − b), the skewness ε and log δ.

    With z = (y − μ) / (σ δ), sinh(δ asinh z − ε) is standard normal. The fit subtracts phiPen (log δ)² from
    each row's log-density, which keeps δ finite in small samples.
    """

    name = "shash"
    predictors = 4
    response_names = ("location", "scale", "skewness", "tail weight")

    def __init__(self, link: LinkNames = None, b: float = 0.01, phiPen: float = 0.001) -> None:
        link_names(self.name, link, [["identity"], ["logeb"], ["identity"], ["identity"]])
        self.b, self.phiPen = number(self.name, "b", b, 0), number(self.name, "phiPen", phiPen, 0)

    def _natural(self, eta: Array) -> tuple[Array, Array, Array, Array]:
        return eta[0], self.b + namespace(eta).exp(eta[1]), eta[2], namespace(eta).exp(eta[3])

    def _angle(self, eta: Array, y: Array) -> tuple[Array, Array]:
        """The standardised response z, and the angle δ asinh z − ε."""
        location, scale, skewness, tail = self._natural(eta)
        z = (y - location) / (scale * tail)
        return z, tail * namespace(eta).arcsinh(z) - skewness

    def log_density(self, eta: Array, y: Array, theta: Array) -> Array:
        xp, (z, angle) = namespace(eta), self._angle(eta, y)
        log_cosh = softplus(2 * angle) - angle - np.log(2)
        squared_sinh = (xp.exp(2 * angle) + xp.exp(-2 * angle) - 2) / 4
        return log_cosh - (squared_sinh + xp.log1p(z**2) + LOG_2PI) / 2 - xp.log(self._natural(eta)[1])

    def loss(self, eta: Array, response: Response, theta: Array) -> Array:
        return super().loss(eta, response, theta) + response.weights * self.phiPen * eta[3] ** 2

    def initial(self, y: Floats) -> list[Floats | float]:
        return [y, log_excess(y.std(), self.b, self.name), 0.0, 0.0]

    def predict(self, at: Parameters) -> Floats:
        return np.stack(self._natural(at.eta))

    def moments(self, at: Parameters) -> tuple[Floats, Floats]:
        location, scale, skewness, tail = self._natural(at.eta)

        def bessel(q: Floats) -> Floats:  # P_q of Jones and Pewsey
            return np.exp(0.25) / np.sqrt(8 * np.pi) * (kv((q + 1) / 2, 0.25) + kv((q - 1) / 2, 0.25))

        first = np.sinh(skewness / tail) * bessel(1 / tail)
        second = (np.cosh(2 * skewness / tail) * bessel(2 / tail) - 1) / 2
        return location + scale * tail * first, (scale * tail) ** 2 * (second - first**2)

    def cdf(self, at: Parameters, response: Response) -> tuple[Floats, Floats]:
        return (ndtr(np.sinh(self._angle(at.eta, response.y)[1])),) * 2

    def sample(self, rng: np.random.Generator, at: Parameters, weights: Floats) -> Floats:
        location, scale, skewness, tail = self._natural(at.eta)
        angle = np.arcsinh(rng.normal(size=len(weights)))
        return location + scale * tail * np.sinh((angle + skewness) / tail)

    def example(self, signal: Floats, other: Floats) -> Parameters:
        constant = np.ones_like(other)
        return Parameters(np.stack([16 * signal, other - 0.3, 0.4 * constant, -0.2 * constant]), np.zeros(0))
