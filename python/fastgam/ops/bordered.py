"""Symmetric matrices that are sparse but for their first few rows and columns, in NumPy or in JAX.

In H = [[C, Bᵀ], [B, A]] only A is factored natively. The Schur complement C − BᵀA⁻¹B is small and dense.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np

from fastgam.ops.arrays import Array, namespace
from fastgam.ops.cholesky import Solver


def as_entries(diagonal: Array, solver: Solver) -> Array:
    """A diagonal matrix, as values in the solver's pattern."""
    return namespace(diagonal).pad(diagonal, (0, solver.entries - len(diagonal)))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Bordered:
    """It has the few operations of an array that the engine applies to a curvature."""

    sparse: Array  # A's values, in the solver's pattern
    border: Array  # B (s, q)
    corner: Array  # C (q, q)
    solver: Solver

    __array_ufunc__ = None

    def __len__(self) -> int:
        return sum(self.border.shape)

    def __add__(self, other: Bordered) -> Bordered:
        parts = self.sparse + other.sparse, self.border + other.border, self.corner + other.corner
        return Bordered(*parts, self.solver)

    def __mul__(self, other: Bordered) -> Bordered:
        """The product entry by entry."""
        parts = self.sparse * other.sparse, self.border * other.border, self.corner * other.corner
        return Bordered(*parts, self.solver)

    def __rmul__(self, scalar: Array) -> Bordered:
        return Bordered(scalar * self.sparse, scalar * self.border, scalar * self.corner, self.solver)

    def __matmul__(self, x: Array) -> Array:
        top, bottom = x[: len(self.corner)], x[len(self.corner) :]
        parts = (
            self.corner @ top + (bottom.T @ self.border).T,
            self.border @ top + self.solver.multiply(self.sparse, bottom.T).T,
        )
        return namespace(*parts).concatenate(parts)

    def diagonal(self) -> Array:
        return namespace(self.corner).concatenate([self.corner.diagonal(), self.sparse[: len(self.border)]])

    def sum(self) -> Array:
        mirrored = self.sparse[len(self.border) :].sum() + self.border.sum()
        return self.corner.sum() + self.sparse[: len(self.border)].sum() + 2 * mirrored

    def plus_diagonal(self, diagonal: Array) -> Bordered:
        q = len(self.corner)
        sparse = self.sparse + as_entries(diagonal[q:], self.solver)
        return replace(self, sparse=sparse, corner=self.corner + namespace(diagonal).diag(diagonal[:q]))


class SparseFactor(NamedTuple):
    """A factor of A on the coefficients in `keep`, and within any constraints c · x = 0.

    A constrained block may be singular or nearly so along its constant, so one of its diagonal entries is
    doubled before it is factored. That and the constraint are then allowed for by a correction of low rank:
    the inverse is that of the factor, less pullsᵀ core pulls.
    """

    solver: Solver
    lower: Array
    keep: Array  # (s), of zeros and ones
    pulls: Array  # (2g, s), or None
    core: Array
    log_det: Array  # NaN unless it is positive definite

    @classmethod
    def of(cls, values: Array, solver: Solver, keep: Array, constraints: Array) -> SparseFactor:
        """`constraints` (2, g, s) has each one's unit vector c, and then the indicator of its entry."""
        xp, kept = namespace(values), 1.0 * keep
        values = values * solver.products(kept[:, None], kept[:, None]) + as_entries(1 - kept, solver)
        if constraints is None:
            lower = solver.factor(values)
            return cls(solver, lower, kept, None, None, lower[0])
        sizes, count = constraints[1] @ xp.abs(values[: len(keep)]), constraints.shape[1]
        lower = solver.factor(values + as_entries(sizes @ constraints[1], solver))
        U = (xp.sqrt(sizes)[:, None] * constraints).reshape(2 * count, -1)
        pulls = solver.solve(lower, U)
        M = U @ pulls.T - np.diag(np.repeat([0.0, 1.0], count))
        sign, log_det = xp.linalg.slogdet(M)
        log_det = xp.where(sign == (-1) ** count, lower[0] + log_det - xp.log(sizes).sum(), np.nan)
        return cls(solver, lower, kept, pulls, xp.linalg.inv(M) + 0 * log_det, log_det)

    def solve(self, vectors: Array) -> Array:
        """The inverse times each vector along the last axis."""
        solved = self.solver.solve(self.lower, vectors * self.keep)
        return solved if self.pulls is None else solved - vectors @ self.pulls.T @ self.core @ self.pulls

    def inverse_entries(self) -> Array:
        solver = self.solver
        entries = solver.inverse_entries(solver.invert(self.lower)) - as_entries(1 - self.keep, solver)
        if self.pulls is None:
            return entries
        return entries - solver.products(self.pulls.T @ self.core, self.pulls.T)


class BorderedFactor(NamedTuple):
    """A factor of the whole of H."""

    sparse: SparseFactor
    regression: Array  # (A⁻¹B)ᵀ
    root: Array  # P, with P Pᵀ the inverse of the Schur complement, and so the corner of H⁻¹
    log_det: Array

    def solve(self, v: Array) -> Array:
        """H⁻¹ times a vector, or times each column of a matrix."""
        q = len(self.root)
        top = self.root @ (self.root.T @ (v[:q] - self.regression @ v[q:]))
        return namespace(top).concatenate([top, (self.sparse.solve(v[q:].T) - top.T @ self.regression).T])

    def lower_root(self) -> Array:
        """L (s, q): H⁻¹ is [P; L] [P; L]ᵀ, plus A⁻¹ in its sparse block."""
        return -self.regression.T @ self.root

    def selected_inverse(self) -> Bordered:
        """H⁻¹ wherever H has an entry."""
        L, P, solver = self.lower_root(), self.root, self.sparse.solver
        return Bordered(self.sparse.inverse_entries() + solver.products(L, L), L @ P.T, P @ P.T, solver)


def eliminate(
    G: Bordered, penalty: Array, keep: Array, constraints: Array
) -> tuple[SparseFactor, Array, Array]:
    """A's factor, (A⁻¹B)ᵀ and the Schur complement, once `penalty` has been added to A."""
    factor = SparseFactor.of(G.sparse + penalty, G.solver, keep, constraints)
    regression = factor.solve(G.border.T)
    return factor, regression, G.corner - regression @ G.border
