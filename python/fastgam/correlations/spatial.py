"""Correlations that depend on the distance d between rows, through x = d / range."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np
from scipy.special import expit, logit

from fastgam.correlations.base import Correlation, Spacing
from fastgam.ops.arrays import Array, Floats, namespace, special

_NORMS = {"euclidean": 2, "manhattan": 1, "maximum": math.inf}
_LEAST_NU, _MOST_NU = 0.1, 10.0
_LOG_X, _LOG_T = np.linspace(-18, 5, 6144), np.linspace(-44, 5, 246)


@dataclass(frozen=True, repr=False, kw_only=True)
class Spatial(Correlation):
    """The base of the spatial structures. Their `value` is the range, and then any nugget.

    Args:
        nugget: Whether a share of the variance is independent noise.
        metric: "euclidean", "manhattan" or "maximum".
    """

    nugget: bool = False
    metric: str = "euclidean"

    is_spatial = True
    most_positions = math.inf
    has_several_optima = True

    def __post_init__(self) -> None:
        self.check_flag("nugget")
        if not (isinstance(self.metric, str) and self.metric in _NORMS):
            raise self.error(f"metric must be one of {', '.join(_NORMS)}, not {self.metric!r}.")
        super().__post_init__()

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return ("range", "nugget") if self.nugget else ("range",)

    @property
    def valid_values(self) -> str:
        return "a positive range, then a nugget between 0 and 1" if self.nugget else "a positive range"

    @property
    def norm(self) -> float:
        return _NORMS[self.metric]

    def free(self, values: Floats, largest: int) -> Floats:
        return np.append(np.log(values[0]), logit(values[1:]))

    def reported(self, theta: Array, largest: Array) -> Array:
        return np.append(np.exp(theta[0]), expit(theta[1:]))

    def first_theta(self, spacing: Spacing, reach: float) -> Floats:
        return np.append(np.log(reach), [logit(0.1)] if self.nugget else [])

    def shape(self, x: Array, theta: Array) -> Array:
        raise NotImplementedError

    def at(self, theta: Array, distances: Array, longest: int) -> Array:
        shape = self.shape(distances * namespace(theta).exp(-theta[0]), theta)
        return shape * special(theta).expit(-theta[1]) if self.nugget else shape


@dataclass(frozen=True, repr=False)
class Exponential(Spatial):
    """`corExp`: exp(−x)."""

    name = "corExp"

    @property
    def is_markov(self) -> bool:
        return not self.nugget and len(self.variables.positions) < 2

    def shape(self, x: Array, theta: Array) -> Array:
        return namespace(x).exp(-x)


@dataclass(frozen=True, repr=False)
class Gaussian(Spatial):
    """`corGaus`: exp(−x²)."""

    name = "corGaus"

    def shape(self, x: Array, theta: Array) -> Array:
        return namespace(x).exp(-x * x)


@dataclass(frozen=True, repr=False)
class Spherical(Spatial):
    """`corSpher`: 1 − 1.5 x + 0.5 x³ up to x = 1, and zero beyond."""

    name = "corSpher"

    def first_theta(self, spacing: Spacing, reach: float) -> Floats:
        return super().first_theta(spacing, 2.5 * reach)

    def shape(self, x: Array, theta: Array) -> Array:
        x = namespace(x).minimum(x, 1)
        return (1 - x) ** 2 * (1 + x / 2)


@dataclass(frozen=True, repr=False, kw_only=True)
class Matern(Spatial):
    """`corMatern`: 2 (x / 2)^nu K_nu(x) / Γ(nu), which is exp(−x) at nu = 0.5 and (1 + x) exp(−x) at 1.5.

    Args:
        nu: The smoothness, from 0.1 to 10. With None it is a parameter, and comes last in `value`.
    """

    nu: float | None = 1.5

    name = "corMatern"

    def __post_init__(self) -> None:
        if self.nu is not None and not (isinstance(self.nu, Real) and _LEAST_NU <= self.nu <= _MOST_NU):
            raise self.error(f"nu must be from {_LEAST_NU} to {_MOST_NU:g}, or None to estimate it.")
        super().__post_init__()

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return (*super().parameter_names, "nu") if self.nu is None else super().parameter_names

    @property
    def valid_values(self) -> str:
        of_nu = f", then a nu between {_LEAST_NU} and {_MOST_NU:g}" if self.nu is None else ""
        return super().valid_values + of_nu

    def _nu(self, theta: Array) -> Array:
        return self.nu or _LEAST_NU + (_MOST_NU - _LEAST_NU) * special(theta).expit(theta[-1])

    def free(self, values: Floats, largest: int) -> Floats:
        if self.nu is None:
            values = np.append(values[:-1], (values[-1] - _LEAST_NU) / (_MOST_NU - _LEAST_NU))
        return super().free(values, largest)

    def reported(self, theta: Array, largest: Array) -> Array:
        values = super().reported(theta, largest)
        return np.append(values[:-1], self._nu(theta)) if self.nu is None else values

    def first_theta(self, spacing: Spacing, reach: float) -> Floats:
        theta = super().first_theta(spacing, reach / math.sqrt(2 * (self.nu or 1)))
        return np.append(theta, logit(0.1)) if self.nu is None else theta

    def shape(self, x: Array, theta: Array) -> Array:
        """The shape is the mean of exp(−x² / 4t) for t ~ Gamma(nu). Unlike K_nu, that has derivatives in nu.

        The trapezium rule in log t tabulates that, and cubics in log x interpolate it, to about 1e-10.
        """
        xp, nu = namespace(x), self._nu(theta)
        weights = xp.exp(nu * _LOG_T - np.exp(_LOG_T) - special(x).gammaln(nu)) * (_LOG_T[1] - _LOG_T[0])
        table = xp.exp(-xp.outer(np.exp(2 * _LOG_X) / 4, np.exp(-_LOG_T))) @ weights
        place = xp.clip((xp.log(x) - _LOG_X[0]) / (_LOG_X[1] - _LOG_X[0]), 1, len(_LOG_X) - 3)
        j = place.astype(np.int32)
        s = place - j
        outer = s * (s - 1) * ((s + 1) * table[j + 2] - (s - 2) * table[j - 1]) / 6
        return outer + (s + 1) * (s - 2) * ((s - 1) * table[j] - s * table[j + 1]) / 2
