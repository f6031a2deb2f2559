"""Variance functions, each with its quasi-likelihood (Wedderburn 1974)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fastgam.families.links import Link
from fastgam.ops.arrays import Array, Floats, namespace


def _x_log_x(x: Floats) -> Floats:
    return x * np.log(x, out=np.zeros_like(x), where=x > 0)


@dataclass(frozen=True)
class Variance(ABC):
    """A function V(μ). Half the unit deviance, ∫ (y − t) / V(t) dt from μ to y, is `kernel` + `baseline`."""

    name: ClassVar[str]
    canonical_link: ClassVar[str]
    support: ClassVar[str]
    is_constant: ClassVar[bool] = False
    typical_means: ClassVar[tuple[float, float]] = (0.7, 20.0)  # for simulated data

    @abstractmethod
    def __call__(self, mean: Array) -> Array: ...

    @abstractmethod
    def slope(self, mean: Floats) -> Floats: ...

    @abstractmethod
    def kernel(self, link: Link, eta: Array, y: Array) -> Array: ...

    def allows(self, y: Floats) -> Array:
        return np.isfinite(y)

    def baseline(self, y: Floats) -> Floats:
        return np.zeros(y.shape)  # which takes no memory until it is written

    def start(self, y: Floats, weights: Floats) -> Floats:
        """Means near the data, but inside their range."""
        return y


class Constant(Variance):
    name, canonical_link, support = "constant", "identity", "finite values"
    is_constant, typical_means = True, (1.0, 18.5)

    def __call__(self, mean: Array) -> Array:
        return namespace(mean).ones_like(mean)

    def slope(self, mean: Floats) -> Floats:
        return np.zeros_like(mean)

    def kernel(self, link: Link, eta: Array, y: Array) -> Array:
        return (y - link.mean(eta)) ** 2 / 2


class Proportion(Variance):
    name, canonical_link, support = "mu(1-mu)", "logit", "values from 0 to 1 (for counts, write cbind(s, f))"
    typical_means = (0.09, 0.97)

    def __call__(self, mean: Array) -> Array:
        return namespace(mean).maximum(mean * (1 - mean), np.finfo(float).eps)

    def slope(self, mean: Floats) -> Floats:
        return 1 - 2 * mean

    def kernel(self, link: Link, eta: Array, y: Array) -> Array:
        return -y * link.log_mean(eta) - (1 - y) * link.log_complement(eta)

    def allows(self, y: Floats) -> Array:
        return (y >= 0) & (y <= 1)

    def baseline(self, y: Floats) -> Floats:
        baseline, inside = super().baseline(y), (y > 0) & (y < 1)
        baseline[inside] = _x_log_x(y[inside]) + _x_log_x(1 - y[inside])
        return baseline

    def start(self, y: Floats, weights: Floats) -> Floats:
        return (weights * y + 0.5) / (weights + 1)


class Linear(Variance):
    name, canonical_link, support = "mu", "log", "values that are zero or more"

    def __call__(self, mean: Array) -> Array:
        return namespace(mean).maximum(mean, 1e-100)

    def slope(self, mean: Floats) -> Floats:
        return np.ones_like(mean)

    def kernel(self, link: Link, eta: Array, y: Array) -> Array:
        return link.mean(eta) - y * link.log_mean(eta)

    def allows(self, y: Floats) -> Array:
        return y >= 0

    def baseline(self, y: Floats) -> Floats:
        return _x_log_x(y) - y

    def start(self, y: Floats, weights: Floats) -> Floats:
        return y + 0.1 * (np.min(y, where=y > 0, initial=1.0) if y.max() < 1 else 1)


class Quadratic(Variance):
    name, canonical_link, support = "mu^2", "inverse", "values that are positive"

    def __call__(self, mean: Array) -> Array:
        return mean**2

    def slope(self, mean: Floats) -> Floats:
        return 2 * mean

    def kernel(self, link: Link, eta: Array, y: Array) -> Array:
        log_mean = link.log_mean(eta)
        return y * namespace(eta).exp(-log_mean) + log_mean

    def allows(self, y: Floats) -> Array:
        return y > 0

    def baseline(self, y: Floats) -> Floats:
        return -1 - np.log(y)


class Cubic(Variance):
    name, canonical_link, support = "mu^3", "1/mu^2", "values that are positive"

    def __call__(self, mean: Array) -> Array:
        return mean**3

    def slope(self, mean: Floats) -> Floats:
        return 3 * mean**2

    def kernel(self, link: Link, eta: Array, y: Array) -> Array:
        return (y * namespace(eta).exp(-link.log_mean(eta)) - 1) ** 2 / (2 * y)

    def allows(self, y: Floats) -> Array:
        return y > 0


VARIANCES = {kind.name: kind() for kind in (Constant, Proportion, Linear, Quadratic, Cubic)}
