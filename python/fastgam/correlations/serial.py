"""Correlations in time, and compound symmetry."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from fastgam.correlations.base import Correlation, Spacing
from fastgam.ops.arrays import Array, Floats, namespace, special

_MOST_ORDER = 24


def _whole_power(base: Array, exponents: Array) -> Array:
    """A power with whole exponents from 1, which keeps its derivative at a base of zero."""
    xp = namespace(base, exponents)
    size = xp.maximum(xp.abs(base), 1e-150) ** (exponents - 1)
    return base * size * xp.where((base < 0) & (exponents % 2 == 0), -1, 1)


@dataclass(frozen=True, repr=False)
class AR1(Correlation):
    """`corAR1`: phi to the power of the gap, which is a whole number."""

    name = "corAR1"
    needs_whole_gaps = True
    is_markov = True
    parameter_names = ("phi",)
    valid_values = "a number between -1 and 1"

    def free(self, values: Floats, largest: int) -> Floats:
        return np.arctanh(values)

    def reported(self, theta: Array, largest: Array) -> Array:
        return namespace(theta).tanh(theta)

    def first_theta(self, spacing: Spacing, reach: float) -> Floats:
        return np.arctanh(np.exp([-1 / reach]))

    def at(self, theta: Array, distances: Array, longest: int) -> Array:
        return _whole_power(namespace(theta).tanh(theta[0]), distances)


@dataclass(frozen=True, repr=False)
class CAR1(Correlation):
    """`corCAR1`: phi to the power of the gap, in continuous time. θ is the log of the range, −1 / log phi."""

    name = "corCAR1"
    is_markov = True
    parameter_names = ("phi",)
    valid_values = "a number between 0 and 1"

    def free(self, values: Floats, largest: int) -> Floats:
        return -np.log(-np.log(values))

    def reported(self, theta: Array, largest: Array) -> Array:
        return np.exp(-np.exp(-theta))

    def first_theta(self, spacing: Spacing, reach: float) -> Floats:
        return np.log([reach])

    def at(self, theta: Array, distances: Array, longest: int) -> Array:
        xp = namespace(theta)
        return xp.exp(-distances * xp.exp(-theta[0]))


def _coefficients(partial: Array) -> Array:
    """The autoregression that has these partial autocorrelations, by the Durbin-Levinson recursion."""
    xp, coefficients = namespace(partial), partial[:0]
    for k in range(len(partial)):
        coefficients = xp.concatenate([coefficients - partial[k] * coefficients[::-1], partial[k : k + 1]])
    return coefficients


def _partial_autocorrelations(coefficients: Floats) -> Floats:
    partial = np.empty(len(coefficients))
    for k in reversed(range(len(partial))):
        partial[k], earlier = coefficients[k], coefficients[:k]
        coefficients = (earlier + partial[k] * earlier[::-1]) / (1 - partial[k] ** 2)
    return partial


@dataclass(frozen=True, repr=False, kw_only=True)
class ARMA(Correlation):
    """`corARMA`: eₜ = Σ phiᵢ eₜ₋ᵢ + aₜ + Σ thetaⱼ aₜ₋ⱼ, stationary and invertible.

    Args:
        p: The number of autoregressive coefficients, which come first in `value`.
        q: The number of moving-average coefficients.
    """

    p: int = 0
    q: int = 0

    name = "corARMA"
    needs_whole_gaps = True

    def __post_init__(self) -> None:
        orders = self.p, self.q
        if not (all(type(order) is int and 0 <= order <= _MOST_ORDER for order in orders) and any(orders)):
            raise self.error(f"p and q must be whole numbers from 0 to {_MOST_ORDER}, and not both 0.")
        super().__post_init__()

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return (*(f"phi{i + 1}" for i in range(self.p)), *(f"theta{j + 1}" for j in range(self.q)))

    @property
    def valid_values(self) -> str:
        return f"the {self.p + self.q} coefficients of a stationary and invertible process"

    @property
    def is_markov(self) -> bool:
        return (self.p, self.q) == (1, 0)

    @property
    def is_elementwise(self) -> bool:
        return max(self.p, self.q) == 1

    def free(self, values: Floats, largest: int) -> Floats:
        phi, theta = values[: self.p], values[self.p :]
        return np.arctanh(np.append(_partial_autocorrelations(phi), _partial_autocorrelations(-theta)))

    def reported(self, theta: Array, largest: Array) -> Array:
        xp = namespace(theta)
        partial = xp.tanh(theta)
        return xp.concatenate([_coefficients(partial[: self.p]), -_coefficients(partial[self.p :])])

    def first_theta(self, spacing: Spacing, reach: float) -> Floats:
        return np.arctanh(np.exp(-1 / reach)) * np.array([name == "phi1" for name in self.parameter_names])

    def at(self, theta: Array, distances: Array, longest: int) -> Array:
        """Lag h has the covariance (Fʰ P)₁₁, for the state's transition F and stationary covariance P."""
        xp, values, size = namespace(theta), self.reported(theta, None), max(self.p, self.q + 1)
        if self.is_markov:
            return _whole_power(values[0], distances)
        F = xp.outer(xp.pad(values[: self.p], (0, size - self.p)), np.eye(size)[0]) + np.eye(size, k=1)
        noise = xp.pad(values[self.p :], (1, size - self.q - 1)) + np.eye(size)[0]
        P = xp.linalg.solve(np.eye(size**2) - xp.kron(F, F), xp.outer(noise, noise).ravel())
        table = P[:size, None]
        while table.shape[1] < longest:
            table, F = xp.hstack([table, F @ table]), F @ F
        return (table[0] / P[0])[distances.astype(np.int32)]


@dataclass(frozen=True, repr=False)
class CompoundSymmetry(Correlation):
    """`corCompSymm`: one correlation, rho, between any two rows of a group. Positions do not matter."""

    name = "corCompSymm"
    is_exchangeable = True
    parameter_names = ("rho",)
    valid_values = "a number between -1 and 1"

    def free(self, values: Floats, largest: int) -> Floats:
        return logit((values * (largest - 1) + 1) / largest)

    def reported(self, theta: Array, largest: Array) -> Array:
        return (largest * special(theta).expit(theta) - 1) / (largest - 1)

    def first_theta(self, spacing: Spacing, reach: float) -> Floats:
        return self.free(np.array([0.1]), spacing.largest)
