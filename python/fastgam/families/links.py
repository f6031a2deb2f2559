"""Link functions. Each works on NumPy and JAX arrays."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from fastgam.errors import FormulaError, suggest
from fastgam.families.functions import log_logistic, log_normal_cdf
from fastgam.introspection import is_fastgams
from fastgam.ops.arrays import Array, namespace, special


@dataclass(frozen=True)
class Link(ABC):
    """η = g(μ). The logarithms are NaN where μ is out of range, which is how a fit rejects a step."""

    name: str

    def __init_subclass__(cls) -> None:
        """A user's subclass with another mean cannot keep its parent's shortcuts to the logarithms."""
        if "mean" in vars(cls) and not is_fastgams(cls):
            for name in ("log_mean", "log_complement"):
                if is_fastgams(getattr(cls, name)):
                    setattr(cls, name, getattr(Link, name))

    def __str__(self) -> str:
        return self.name

    @abstractmethod
    def __call__(self, mean: Array) -> Array: ...

    @abstractmethod
    def mean(self, eta: Array) -> Array: ...

    @abstractmethod
    def slope(self, eta: Array) -> Array:
        """dμ/dη"""

    def log_mean(self, eta: Array) -> Array:
        return namespace(eta).log(self.mean(eta))

    def log_complement(self, eta: Array) -> Array:
        """log(1 − μ)"""
        return namespace(eta).log1p(-self.mean(eta))

    def restricted(self, eta: Array) -> Array:
        """η, with NaN where it is outside the link's range."""
        return eta

    def within_branch(self, limits: Array, eta: Array) -> Array:
        """The limits of an interval about η, stopped at any pole of the mean that lies between."""
        return limits


class Identity(Link):
    def __call__(self, mean: Array) -> Array:
        return mean

    def mean(self, eta: Array) -> Array:
        return eta

    def slope(self, eta: Array) -> Array:
        return namespace(eta).ones_like(eta)


class Log(Link):
    def __call__(self, mean: Array) -> Array:
        return namespace(mean).log(mean)

    def mean(self, eta: Array) -> Array:
        return namespace(eta).exp(eta)

    def slope(self, eta: Array) -> Array:
        return self.mean(eta)

    def log_mean(self, eta: Array) -> Array:
        return eta

    def log_complement(self, eta: Array) -> Array:
        return namespace(eta).log(-namespace(eta).expm1(eta))


class Logit(Link):
    def __call__(self, mean: Array) -> Array:
        return special(mean).logit(mean)

    def mean(self, eta: Array) -> Array:
        if namespace(eta) is not np:
            return special(eta).expit(eta)
        with np.errstate(over="ignore", under="ignore"):  # SciPy's function takes three times as long
            return 1 / (1 + np.exp(-eta))

    def slope(self, eta: Array) -> Array:
        odds = namespace(eta).exp(-abs(eta))
        return odds / (1 + odds) ** 2

    def log_mean(self, eta: Array) -> Array:
        return log_logistic(eta)[0]

    def log_complement(self, eta: Array) -> Array:
        return log_logistic(eta)[1]


class Probit(Link):
    def __call__(self, mean: Array) -> Array:
        return special(mean).ndtri(mean)

    def mean(self, eta: Array) -> Array:
        return special(eta).ndtr(eta)

    def slope(self, eta: Array) -> Array:
        return namespace(eta).exp(-(eta**2) / 2) / np.sqrt(2 * np.pi)

    def log_mean(self, eta: Array) -> Array:
        return log_normal_cdf(eta)

    def log_complement(self, eta: Array) -> Array:
        return log_normal_cdf(-eta)


def _hazard(eta: Array) -> Array:
    return namespace(eta).exp(namespace(eta).minimum(eta, 100))


class ComplementaryLogLog(Link):
    def __call__(self, mean: Array) -> Array:
        return namespace(mean).log(-namespace(mean).log1p(-mean))

    def mean(self, eta: Array) -> Array:
        return -namespace(eta).expm1(-_hazard(eta))

    def slope(self, eta: Array) -> Array:
        return namespace(eta).exp(eta - _hazard(eta))

    def log_mean(self, eta: Array) -> Array:
        xp, tiny = namespace(eta), eta < -20
        return xp.where(tiny, eta + self.log_complement(eta) / 2, xp.log(self.mean(xp.where(tiny, 0, eta))))

    def log_complement(self, eta: Array) -> Array:
        return -_hazard(eta)


class Cauchit(Link):
    def __call__(self, mean: Array) -> Array:
        return namespace(mean).tan(np.pi * (mean - 0.5))

    def mean(self, eta: Array) -> Array:
        return namespace(eta).arctan2(1.0, -eta) / np.pi

    def slope(self, eta: Array) -> Array:
        return 1 / (np.pi * (1 + eta**2))

    def log_complement(self, eta: Array) -> Array:
        return self.log_mean(-eta)


@dataclass(frozen=True)
class Power(Link):
    """η = μ to the given power."""

    exponent: float

    def __call__(self, mean: Array) -> Array:
        return mean**self.exponent

    def mean(self, eta: Array) -> Array:
        inverse = 1 / self.exponent
        return eta ** (int(inverse) if inverse.is_integer() else inverse)

    def slope(self, eta: Array) -> Array:
        return eta ** (1 / self.exponent - 1) / self.exponent

    def restricted(self, eta: Array) -> Array:
        return eta if self.exponent == -1 else namespace(eta).where(eta > 0, eta, np.nan)

    def within_branch(self, limits: Array, eta: Array) -> Array:
        return np.where(limits * eta < 0, np.copysign(0, eta), limits)


LINKS = {
    link.name: link
    for link in (
        Identity("identity"),
        Log("log"),
        Logit("logit"),
        Probit("probit"),
        ComplementaryLogLog("cloglog"),
        Cauchit("cauchit"),
        Power("inverse", -1.0),
        Power("sqrt", 0.5),
        Power("1/mu^2", -2.0),
    )
}


def link_named(name: object) -> Link:
    if isinstance(name, Link):
        return name
    key = str(name).lower().replace(" ", "").replace("**", "^")
    if key not in LINKS:
        raise FormulaError(f"There is no link {name!r}. Use one of {', '.join(LINKS)}.{suggest(key, LINKS)}")
    return LINKS[key]
