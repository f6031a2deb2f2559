"""What the exponential and quasi families share: all is determined by a link and a variance function."""

from __future__ import annotations

import numpy as np

from fastgam.columns import Column, Floats
from fastgam.errors import DataError
from fastgam.families.arrays import Array
from fastgam.families.base import Family, Response, check_support, numeric_response
from fastgam.families.links import Link, link_named
from fastgam.families.variance import Constant, Variance


class ExponentialFamily(Family):
    """A family with mean μ = g⁻¹(η) and variance φ V(μ) / weight. Its loss is half the deviance."""

    variance: Variance
    has_scale = True
    typical_scale = 1.0  # for simulated data

    def __init__(self, link: str | Link | None = None) -> None:
        self.link = link_named(self.variance.canonical_link if link is None else link)

    def __repr__(self) -> str:
        return f"{self.name}(link={self.link.name})"

    @property
    def is_quadratic(self) -> bool:
        return isinstance(self.variance, Constant) and self.link.name == "identity"

    @property
    def is_canonical(self) -> bool:
        """Whether the observed information is the expected information."""
        return self.link.name == self.variance.canonical_link

    def response(self, column: Column, weights: Floats, name: str) -> Response:
        y = numeric_response(column, name, self.name)
        check_support(y, self.variance.allows(y), name, self.name, self.variance.support)
        return Response(y, weights, self.variance.baseline(y))

    def loss(self, eta: Array, response: Response, theta: Array) -> Array:
        kernel = self.variance.kernel(self.link, self.link.restricted(eta[0]), response.y)
        return response.weights * (kernel + response.baseline)

    def saturated(self, response: Response, theta: Array, log_scale: Array) -> Array:
        return -0.5 * (response.weights > 0).sum() * log_scale

    def saturated_constant(self, response: Response) -> float:
        return 0.5 * float(np.log(response.weights[response.weights > 0]).sum())

    def start(self, response: Response) -> tuple[Floats, Floats, Floats]:
        y, weights = response.y, response.weights
        mean = self.variance.start(y, weights)
        with np.errstate(all="ignore"):
            eta = self.link.restricted(self.link(mean))
            valid = np.isfinite(eta)
            if not valid.any():
                raise DataError(
                    f"No value of the response is a possible mean for {self!r}. Choose another link."
                )
            if not valid.all():  # such as a zero under gaussian(link=log)
                mean = np.where(valid, mean, np.median(mean[valid]))
                eta = self.link(mean)
        slope = self.link.slope(eta)
        constant = self.link(np.array([(weights * mean).sum() / weights.sum()]))
        return (eta + (y - mean) / slope)[None], (weights * slope**2 / self.variance(mean))[None], constant

    def expected_weights(self, eta: Array, response: Response, theta: Array) -> Array | None:
        if self.is_canonical:
            return None
        return (response.weights * self.link.slope(eta) ** 2 / self.variance(self.link.mean(eta)))[None]

    def example(self, signal: Floats) -> tuple[Floats, Floats, float]:
        is_additive = self.link.name == "identity" or not isinstance(self.variance, Constant)
        low, high = self.link(np.array(self.variance.typical_means if is_additive else (8.0, 24.0)))
        return (low + (high - low) * signal)[None], np.zeros(0), self.typical_scale

    def log_likelihood(self, response: Response, deviance: float, scale: float) -> float:
        """At the fit with the given deviance and scale."""
        saturated = self.saturated(response, np.zeros(0), np.log(scale)) + self.saturated_constant(response)
        return float(saturated - deviance / (2 * scale))

    def estimated_log_likelihood(self, response: Response, deviance: float, scale: float) -> float:
        """The same when the scale was estimated, where mgcv's convention varies with the family."""
        return self.log_likelihood(response, deviance, scale)
