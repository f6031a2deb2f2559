"""The gamma location-scale family, and its version with a mass at zero."""

import numpy as np
from scipy.special import expit, gammainc, logit

from fastgam.errors import DataError
from fastgam.families.arguments import LinkNames, link_names
from fastgam.families.base import Family, Parameters, Response
from fastgam.families.distribution import with_first_predictor
from fastgam.families.distributional.log_scale import LogScaleFamily
from fastgam.families.functions import gamma_log_density, log_logistic
from fastgam.ops.arrays import Array, Floats, namespace


def _log_dispersion(y: Floats) -> float:
    """An approximation to the maximum likelihood estimate of log φ for a constant mean."""
    gap = max(np.log(y.mean()) - np.log(y).mean(), 1e-12)
    return float(np.log(12 * gap / (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap))))


def _tamed_log(y: Floats) -> Floats:
    return np.log(0.9 * y + 0.1 * np.median(y))


class GammaLSS(LogScaleFamily):
    """`gammals(link=("identity", "log"), b=-7)`: the log mean, and the log of φ = variance / mean²."""

    name = "gammals"
    support = "values that are positive"

    def allows(self, y: Floats) -> Array:
        return y > 0

    def log_density(self, eta: Array, y: Array, theta: Array) -> Array:
        return gamma_log_density(y, eta[0], -self.log_scale(eta))

    def initial(self, y: Floats) -> list[Floats | float]:
        return [_tamed_log(y), self.scale_predictor(_log_dispersion(y))]

    def moments(self, at: Parameters) -> tuple[Floats, Floats]:
        return np.exp(at.eta[0]), np.exp(2 * at.eta[0] + self.log_scale(at.eta))

    def deviances(self, at: Parameters, response: Response) -> Floats:
        ratio = np.log(response.y) - at.eta[0]
        return 2 * response.weights * (np.expm1(ratio) - ratio) * np.exp(-self.log_scale(at.eta))

    def null_predictors(self, at: Parameters, means: Floats) -> Floats:
        return with_first_predictor(at, np.log(means[0]))

    def cdf(self, at: Parameters, response: Response) -> tuple[Floats, Floats]:
        shape = np.exp(-self.log_scale(at.eta))
        return (gammainc(shape, shape * response.y * np.exp(-at.eta[0])),) * 2

    def sample(self, rng: np.random.Generator, at: Parameters, weights: Floats) -> Floats:
        shape = np.exp(-self.log_scale(at.eta))
        return rng.gamma(shape, np.exp(at.eta[0]) / shape)

    def example(self, signal: Floats, other: Floats) -> Parameters:
        return Parameters(np.stack([3 * signal, self.scale_predictor(1.5 * other - 2.5)]), np.zeros(0))


class ZeroAdjustedGamma(Family):
    """`zaga()`: a zero with probability ν, or else a gamma with mean μ and standard deviation σ μ.

    The predictors are log μ, log σ and logit ν.
    """

    name = "zaga"
    predictors = 3
    response_names = ("mean", "sd", "P(y = 0)")
    support = "values that are zero or more"

    def __init__(self, link: LinkNames = None) -> None:
        link_names(self.name, link, [["log"], ["log"], ["logit"]])

    def allows(self, y: Floats) -> Array:
        return y >= 0

    def check_variety(self, response: Response, name: str) -> None:
        if response.y.all() or not response.y.any():
            raise DataError(
                f"zaga needs both zeros and positive values in {name}. With no zeros, use gammals."
            )

    def log_density(self, eta: Array, y: Array, theta: Array) -> Array:
        xp, (zero, positive) = namespace(eta), log_logistic(eta[2])
        return xp.where(y > 0, positive + gamma_log_density(xp.where(y > 0, y, 1), eta[0], -2 * eta[1]), zero)

    def initial(self, y: Floats) -> list[Floats | float]:
        positive = y[y > 0]
        filled = np.where(y > 0, y, np.median(positive))
        return [_tamed_log(filled), _log_dispersion(positive) / 2, logit(np.mean(y == 0))]

    def moments(self, at: Parameters) -> tuple[Floats, Floats]:
        mean, zero = np.exp(at.eta[0]), expit(at.eta[2])
        return (1 - zero) * mean, (1 - zero) * mean**2 * (np.exp(2 * at.eta[1]) + zero)

    def predict(self, at: Parameters) -> Floats:
        mean, variance = self.moments(at)
        return np.stack([mean, np.sqrt(variance), expit(at.eta[2])])

    def deviances(self, at: Parameters, response: Response) -> Floats:
        """The deviance of the binomial part, plus that of the gamma part at its own scale."""
        y, (zero, positive) = response.y, log_logistic(at.eta[2])
        ratio = np.log(np.where(y > 0, y, 1)) - at.eta[0]
        gamma = (np.expm1(ratio) - ratio) * np.exp(-2 * at.eta[1])
        return 2 * response.weights * np.where(y > 0, gamma - positive, -zero)

    def cdf(self, at: Parameters, response: Response) -> tuple[Floats, Floats]:
        shape, zero = np.exp(-2 * at.eta[1]), expit(at.eta[2])
        total = zero + (1 - zero) * gammainc(shape, shape * response.y * np.exp(-at.eta[0]))
        return np.where(response.y > 0, total, 0), total

    def sample(self, rng: np.random.Generator, at: Parameters, weights: Floats) -> Floats:
        shape = np.exp(-2 * at.eta[1])
        amounts = rng.gamma(shape, np.exp(at.eta[0]) / shape)
        return amounts * (rng.uniform(size=len(weights)) > expit(at.eta[2]))

    def example(self, signal: Floats, other: Floats) -> Parameters:
        return Parameters(np.stack([3 * signal, 0.7 * other - 1.2, np.full_like(other, -1)]), np.zeros(0))
