"""The families with one predictor, a link, and a deviance of their own."""

from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastgam.data import Column, Floats
from fastgam.errors import DataError
from fastgam.families.base import Capabilities, Family, Parameters, Response
from fastgam.families.exponential.variance import Variance
from fastgam.families.links import Link, link_named
from fastgam.introspection import has_users
from fastgam.ops.arrays import Array


class LinkedFamily(Family):
    """A family whose mean is g⁻¹(η), for a link g."""

    link: Link
    response_names = ("mean",)

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(link=self.link)

    def predict(self, at: Parameters) -> Floats:
        return self.link.mean(at.eta)

    def predict_slopes(self, at: Parameters, errors: Floats) -> Floats:
        return self.link.slope(at.eta)[None]

    def start_from_means(self, mean: Floats, response: Response) -> tuple[Floats, Floats, Floats]:
        """Valid means as near as may be to the given ones, their η, and the η of their average."""
        with np.errstate(all="ignore"):
            eta = self.link.restricted(self.link(mean))
        valid = np.isfinite(eta)
        if not valid.any():
            raise DataError(f"No value of the response is a possible mean for {self!r}. Choose another link.")
        if not valid.all():  # such as a zero under gaussian(link=log)
            mean = np.where(valid, mean, np.median(mean[valid]))
            eta = self.link(mean)
        return mean, eta, self.link(np.array([np.vdot(response.weights, mean) / response.weights.sum()]))


class ExponentialFamily(LinkedFamily):
    """A family with variance φ V(μ) / weight. Its loss is half the deviance."""

    variance: Variance
    has_scale: ClassVar[bool] = True
    pearson_scale = True  # whether the scale that is reported is from the residuals, or the criterion's own
    typical_scale = 1.0  # for simulated data

    def __init__(self, link: str | Link | None = None) -> None:
        self.link = link_named(self.variance.canonical_link if link is None else link)

    def arguments(self) -> dict[str, object]:
        return {"link": self.link}

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(link=self.link, glm=GLM(self, self.link, self.pearson_scale))

    def variance_at(self, theta: Array) -> Variance:
        """The variance function V, which in some families depends on θ."""
        return self.variance

    @property
    def support(self) -> str:  # type: ignore[override]
        return self.variance.support

    @property
    def is_quadratic(self) -> bool:
        is_gaussian = self.variance.is_constant and self.link.name == "identity"
        return is_gaussian and self._has_usual_loss

    @property
    def _has_usual_loss(self) -> bool:
        """Whether the names of the link and the variance tell what the loss is, as the shortcuts assume."""
        return not (
            has_users(self, "loss", "saturated", "variance_at")
            or has_users(self.link, "mean", "log_mean", "log_complement", "restricted")
            or has_users(self.variance, "kernel")
        )

    @property
    def is_standard(self) -> bool:
        return not len(self.initial_theta(np.ones(1)))

    @property
    def row_work(self) -> float:
        return 5 if self.is_standard else 30

    def allows(self, y: Floats) -> Array:
        return self.variance.allows(y)

    def response(self, column: Column, weights: Floats, name: str) -> Response:
        y = super().response(column, weights, name).y
        return Response(y, weights, self.variance.baseline(y))

    def loss(self, eta: Array, response: Response, theta: Array) -> Array:
        kernel = self.variance_at(theta).kernel(self.link, self.link.restricted(eta[0]), response.y)
        return response.weights * (kernel + response.baseline)

    def saturated(self, response: Response, theta: Array, log_scale: Array) -> Array:
        return -0.5 * (response.weights > 0).sum() * log_scale

    def saturated_constant(self, response: Response) -> float:
        return 0.5 * float(np.log(response.weights[response.weights > 0]).sum())

    def start(self, response: Response, theta: Floats) -> tuple[Floats, Floats, Floats]:
        near_y = self.variance.start(response.y, response.weights)
        mean, eta, constant = self.start_from_means(near_y, response)
        slope = self.link.slope(eta)
        weights = response.weights * slope**2 / self.variance_at(theta)(mean)
        return (eta + (response.y - mean) / slope)[None], weights[None], constant

    @property
    def has_expected_weights(self) -> bool:
        return self.link.name != self.variance.canonical_link or has_users(self.link, "mean")

    def expected_weights(self, eta: Array, response: Response, theta: Array) -> Array | None:
        if not self.has_expected_weights:
            return None
        slope, variance = self.link.slope(eta), self.variance_at(theta)(self.link.mean(eta))
        return (response.weights * slope * (slope / variance))[None]  # zero if the variance overflows

    def moments(self, at: Parameters) -> tuple[Floats, Floats]:
        mean = self.link.mean(at.eta[0])
        return mean, self.variance_at(at.theta)(mean)

    def deviances(self, at: Parameters, response: Response) -> Floats:
        return 2 * self.loss(at.eta, response, at.theta)

    def deviance_residuals(self, at: Parameters, response: Response, deviances: Floats) -> Floats:
        return np.sign(response.y - self.link.mean(at.eta[0])) * np.sqrt(deviances)

    def weights_count_repeats(self, y: Floats) -> bool:
        return False

    def example(self, signal: Floats, other: Floats) -> Parameters:
        is_additive = self.link.name == "identity" or not self.variance.is_constant
        low, high = self.link(np.array(self.variance.typical_means if is_additive else (8.0, 24.0)))
        theta = np.array(self.initial_theta(signal), dtype=float)
        return Parameters((low + (high - low) * signal)[None], theta, self.typical_scale)


class GLM(NamedTuple):
    """The arithmetic that follows from an exponential family's link and variance. A bare η is (n)."""

    family: ExponentialFamily
    link: Link
    has_pearson_scale: bool  # whether the scale to report is from the residuals, and not the criterion's

    def has_valid_mean(self, eta: Floats) -> NDArray[np.bool_]:
        """Whether each row has a distribution, as it has not with a negative Poisson mean."""
        with np.errstate(all="ignore"):
            mean = self.link.mean(self.link.restricted(eta))
            return np.isfinite(mean) & self.family.variance.allows(mean)

    def working(self, eta: Floats, response: Response) -> tuple[Floats, Floats] | None:
        """The working response and its weights; or None if η is not valid in some row that has a weight."""
        with np.errstate(all="ignore"):
            mean, variance = self.family.moments(Parameters(self.link.restricted(eta)[None], np.zeros(0)))
            slope = self.link.slope(eta)
            target, weights = eta + (response.y - mean) / slope, response.weights * slope**2 / variance
        used = response.weights > 0
        is_valid = np.isfinite(target + weights) & (weights > 0) & self.family.variance.allows(mean)
        return (np.where(used, target, 0), np.where(used, weights, 0)) if is_valid[used].all() else None

    def canonical_weights(self, at: Parameters, response: Response) -> Floats:
        """The loss's second derivatives (1, 1, n) under the canonical link, where they do not depend on y."""
        return response.weights * np.abs(self.link.slope(at.eta))[None] ** 2 / self.family.moments(at)[1]

    def pearson(self, mean: Floats, response: Response, theta: Floats) -> tuple[Floats, float]:
        """Pearson's residuals, and the sum of V′(μ) (y − μ) / V(μ) in Fletcher's (2012) correction."""
        function, raw = self.family.variance_at(theta), response.y - mean
        variance = function(mean)
        skew = (function.slope(mean) * raw / variance).sum(where=response.weights > 0)
        return raw * np.sqrt(response.weights / variance), float(skew)
