"""Zero-inflated (hurdle) Poisson families.

A count is present with probability 1 − exp(−eᵖ), for a presence predictor p. If it is, it is Poisson with
mean λ = eᵞ, given that it is not zero.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import pdtrc

from fastgam.errors import DataError, FormulaError
from fastgam.families.arguments import LinkNames, link_names, number, one_link
from fastgam.families.base import Family, Parameters, Response
from fastgam.families.functions import log_factorial
from fastgam.families.links import LINKS
from fastgam.ops.arrays import Array, Floats, namespace

_CLOGLOG = LINKS["cloglog"]


def _truncated_moments(log_rate: Array) -> tuple[Array, Array]:
    xp = namespace(log_rate)
    mean = xp.exp(log_rate - _CLOGLOG.log_mean(log_rate))
    return mean, mean * (1 - mean * xp.exp(-xp.exp(log_rate)))


class _Hurdle(Family):
    support = "counts (whole numbers from 0)"

    def parts(self, eta: Array, theta: Array) -> tuple[Array, Array]:
        """The log rate γ and the presence predictor p."""
        return eta[0], eta[1]

    def allows(self, y: Floats) -> Array:
        return (y >= 0) & (y == np.rint(y))

    def check_variety(self, response: Response, name: str) -> None:
        if response.y.max() <= 1 or response.y.min() > 0:
            raise DataError(
                f"{self.name} needs both zeros and counts above 1 in {name}. Use binomial or poisson."
            )

    def log_density(self, eta: Array, y: Array, theta: Array) -> Array:
        xp, (log_rate, presence) = namespace(eta, theta), self.parts(eta, theta)
        log_rate = xp.where(y > 0, log_rate, 0)
        count = y * log_rate - xp.exp(log_rate) - _CLOGLOG.log_mean(log_rate) - log_factorial(y)
        return xp.where(y > 0, _CLOGLOG.log_mean(presence) + count, _CLOGLOG.log_complement(presence))

    def moments(self, at: Parameters) -> tuple[Floats, Floats]:
        log_rate, presence = self.parts(at.eta, at.theta)
        present, (mean, variance) = _CLOGLOG.mean(presence), _truncated_moments(log_rate)
        return present * mean, present * (variance + (1 - present) * mean**2)

    def deviance_residuals(self, at: Parameters, response: Response, deviances: Floats) -> Floats:
        return np.sign(response.y - self.moments(at)[0]) * np.sqrt(deviances)

    def _up_to(self, at: Parameters, y: Floats) -> Floats:
        log_rate, presence = self.parts(at.eta, at.theta)
        return 1 - _CLOGLOG.mean(presence) * pdtrc(y, np.exp(log_rate)) / _CLOGLOG.mean(log_rate)

    def cdf(self, at: Parameters, response: Response) -> tuple[Floats, Floats]:
        y = response.y
        return np.where(y > 0, self._up_to(at, np.maximum(y - 1, 0)), 0), self._up_to(at, y)

    def sample(self, rng: np.random.Generator, at: Parameters, weights: Floats) -> Floats:
        # A Poisson process that has an event: draw the time of the first, and count those after it.
        log_rate, presence = self.parts(at.eta, at.theta)
        remaining = np.exp(log_rate) + np.log1p(-rng.uniform(size=len(weights)) * _CLOGLOG.mean(log_rate))
        counts = 1.0 + np.asarray(rng.poisson(np.maximum(remaining, 0)))
        return counts * (rng.uniform(size=len(weights)) < _CLOGLOG.mean(presence))


class ZeroInflatedPoisson(_Hurdle):
    """`ziP(theta=None, link="identity", b=0)`: η is γ, and p = θ₁ + (b + exp θ₂) γ. A given θ is fixed."""

    name = "ziP"
    response_names = ("mean",)

    def __init__(
        self, theta: Sequence[float] | Floats | None = None, link: str = "identity", b: float = 0
    ) -> None:
        one_link(self.name, link, ("identity",))
        if theta is not None and np.shape(theta) != (2,):
            raise FormulaError("ziP: theta must be two numbers, as in theta=c(-1, 0).")
        self.theta = None if theta is None else [number(self.name, "theta", value) for value in theta]
        self.b = number(self.name, "b", b, 0)

    def natural_theta(self, theta: Array) -> Array:
        xp, (intercept, log_slope) = namespace(theta), theta if self.theta is None else self.theta
        return xp.array([intercept, self.b + xp.exp(log_slope)])

    def parts(self, eta: Array, theta: Array) -> tuple[Array, Array]:
        intercept, slope = self.natural_theta(theta)
        return eta[0], intercept + slope * eta[0]

    def initial(self, y: Floats) -> list[Floats | float]:
        return [np.log(np.where(y > 0, y, y[y > 0].mean() / 3))]

    def initial_theta(self, y: Floats) -> Floats | list[float]:
        """The slope starts at b + 1 / 2, and the intercept where it gives the observed share of zeros."""
        intercept = _CLOGLOG(np.mean(y > 0)) - (self.b + 0.5) * np.mean(self.initial(y)[0])
        return [intercept, np.log(0.5)] if self.theta is None else []

    def expected_weights(self, eta: Array, response: Response, theta: Array) -> Array:
        xp, (log_rate, presence) = namespace(eta), self.parts(eta, theta)
        log_present, log_absent = _CLOGLOG.log_mean(presence), _CLOGLOG.log_complement(presence)
        of_presence = self.natural_theta(theta)[1] ** 2 * xp.exp(2 * presence + log_absent - log_present)
        of_count = xp.exp(log_present) * _truncated_moments(log_rate)[1]
        return (response.weights * (of_presence + of_count))[None, None]

    def predict(self, at: Parameters) -> Floats:
        return self.moments(at)[0][None]

    def example(self, signal: Floats, other: Floats) -> Parameters:
        return Parameters((3 * signal - 0.3)[None], np.array([-1.0, 0.0] if self.theta is None else []))


class ZeroInflatedPoissonLSS(_Hurdle):
    """`ziplss()`: the predictors are γ and p."""

    name = "ziplss"
    predictors = 2
    response_names = ("mean", "P(y > 0)")

    def __init__(self, link: LinkNames = None) -> None:
        link_names(self.name, link, [["identity"]] * 2)

    def initial(self, y: Floats) -> list[Floats | float]:
        return [np.log(np.where(y > 0, y, y[y > 0].mean())), _CLOGLOG(np.mean(y > 0))]

    def predict(self, at: Parameters) -> Floats:
        return np.stack([self.moments(at)[0], _CLOGLOG.mean(at.eta[1])])

    def deviances(self, at: Parameters, response: Response) -> Floats:
        """The saturated model knows which counts are present, too."""
        certain = np.stack([at.eta[0], np.where(response.y > 0, 5.0, -50.0)])
        gain = self.loss(at.eta, response, at.theta) - self.loss(certain, response, at.theta)
        return 2 * gain + super().deviances(at, response)

    def null_statistics(self, y: Floats) -> Floats:
        return np.stack([y, y > 0])

    def null_predictors(self, at: Parameters, means: Floats) -> Floats:
        present = means[1]
        mean = rate = means[0] / present
        for _ in range(100):  # Newton's method for the rate whose truncated mean is the observed one
            rate -= (rate + mean * np.expm1(-rate)) / (1 - mean * np.exp(-rate))
        return np.broadcast_to(np.array([[np.log(rate)], [_CLOGLOG(present)]]), at.eta.shape)

    def example(self, signal: Floats, other: Floats) -> Parameters:
        return Parameters(np.stack([3 * signal - 0.3, 1.5 * other - 0.8]), np.zeros(0))
