"""Maps that take a correlation R = L Lᵀ out of the rows, by L⁻¹. They serve NumPy and JAX alike.

The rows are sorted by group and position, and then padded. Each map also gives log|R|.
"""

from dataclasses import dataclass, field

import jax
import numpy as np
import scipy.linalg

from fastgam.correlations.base import Correlation
from fastgam.ops.arrays import Array, Floats, namespace
from fastgam.ops.running_sum import running_sum


class RowWhitening:
    """A pytree that whitens rows, given the correlation's parameters θ."""

    kind: Correlation | None = None  # the structure, if the correlation is one of those that users give

    def whiten(self, theta: Array, u: Array) -> tuple[Array, Array]:
        """L⁻¹u for a matrix u (n, any), and log|R|."""
        raise NotImplementedError

    def correlate(self, theta: Floats, e: Floats) -> Floats:
        """L e, which undoes `whiten`. Only simulation asks for it."""
        raise NotImplementedError

    @property
    def flops(self) -> float:
        """About how many operations any factors take, beyond the work on each row."""
        return 0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Markov(RowWhitening):
    """Each row depends on the others only through the one before it."""

    gaps: Array  # (n): from the row before, or zero in the first of a group
    kind: Correlation = field(metadata={"static": True})

    def _steps(self, theta: Array) -> tuple[Array, Array]:
        """Each row's regression on the one before, and its standard deviation given that."""
        xp, follows = namespace(theta), self.gaps > 0
        rho = follows * self.kind.at(theta, xp.where(follows, self.gaps, 1), 0)
        return rho, xp.sqrt((1 - rho) * (1 + rho))

    def whiten(self, theta: Array, u: Array) -> tuple[Array, Array]:
        xp, (rho, spread) = namespace(theta), self._steps(theta)
        before = xp.pad(u[:-1], ((1, 0), (0, 0)))
        return (u - rho[:, None] * before) * (1 / spread)[:, None], 2 * xp.log(spread).sum()

    def correlate(self, theta: Floats, e: Floats) -> Floats:
        rho, spread = self._steps(theta)
        return scipy.linalg.solve_banded((1, 0), [np.ones(len(e)), -np.roll(rho, -1)], spread[:, None] * e)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Exchangeable(RowWhitening):
    """All pairs of rows in a group have the same correlation."""

    before: Array  # (n): how many rows of its group come before each
    largest: Array  # the size of the fit's largest group, on which the meaning of θ depends
    kind: Correlation = field(metadata={"static": True})

    def _steps(self, theta: Array) -> tuple[Array, Array]:
        """Each row's regression on the sum of those before, and its standard deviation given that."""
        rho = self.kind.reported(theta, self.largest)[0]
        slope = rho / (1 + (self.before - 1) * rho)
        return slope, namespace(theta).sqrt(1 - self.before * rho * slope)

    def _sums(self, u: Array) -> Array:
        return running_sum(u, 1.0 * (self.before == 0)) - u

    def whiten(self, theta: Array, u: Array) -> tuple[Array, Array]:
        slope, spread = self._steps(theta)
        return (u - slope[:, None] * self._sums(u)) / spread[:, None], 2 * namespace(theta).log(spread).sum()

    def correlate(self, theta: Floats, e: Floats) -> Floats:
        """Below its diagonal, each column of L is constant."""
        rho, spread = self.kind.reported(theta, self.largest)[0], self._steps(theta)[1]
        return spread[:, None] * e + self._sums(((spread**2 - 1 + rho) / spread)[:, None] * e)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Blocks(RowWhitening):
    """A Cholesky factor for each group. Groups of about one size are padded to it, and stacked."""

    rows: tuple[Array, ...]  # for each stack (groups, size), with n for padding
    distances: tuple[Array, ...]  # (groups, size, size), with zero for padding
    places: Array  # (n): each row's among those of the stacks; for padding, the one after them
    kind: Correlation = field(metadata={"static": True})
    longest: int = field(metadata={"static": True})

    def _factors(self, theta: Array) -> list[Array]:
        xp, factors = namespace(theta), []
        for d in self.distances:
            R = xp.where(d > 0, self.kind.at(theta, xp.where(d > 0, d, 1), self.longest), xp.eye(d.shape[-1]))
            factors.append(
                np.linalg.cholesky(R) if xp is np else jax.lax.linalg.cholesky(R, symmetrize_input=False)
            )
        return factors

    def _stacked(self, u: Array) -> list[Array]:
        padded = namespace(u).pad(u, ((0, 1), (0, 0)))
        return [padded[rows] for rows in self.rows]

    def _unstacked(self, stacks: list[Array]) -> Array:
        xp, width = namespace(*stacks), stacks[0].shape[-1]
        rows = [stack.reshape(-1, width) for stack in stacks]
        return xp.concatenate([*rows, np.zeros((1, width))])[self.places]

    def whiten(self, theta: Array, u: Array) -> tuple[Array, Array]:
        xp, factors = namespace(theta), self._factors(theta)
        stacks = [_solve_lower(L, stack) for L, stack in zip(factors, self._stacked(u), strict=True)]
        return self._unstacked(stacks), sum(2 * xp.log(L.diagonal(0, 1, 2)).sum() for L in factors)

    def correlate(self, theta: Floats, e: Floats) -> Floats:
        return self._unstacked(list(map(np.matmul, self._factors(theta), self._stacked(e))))

    @property
    def flops(self) -> float:
        return sum(d.size * (5 * d.shape[1] + 500) for d in self.distances)


def _solve_lower(L: Array, b: Array) -> Array:
    if namespace(L) is not np:
        return jax.lax.linalg.triangular_solve(L, b, left_side=True, lower=True)
    if len(L) > L.shape[1]:  # one call for many small ones
        return np.linalg.solve(L, b)
    return np.stack([scipy.linalg.solve_triangular(*pair, lower=True) for pair in zip(L, b, strict=True)])
