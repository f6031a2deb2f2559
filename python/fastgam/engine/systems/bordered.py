"""The penalties of the sparse path, and its expansion of log|H|.

The weights are those of the dense coefficients' `Penalties`, and then one for each sparse coefficient. The
sparse penalty is diag(w) times a fixed matrix, which is the identity but for the Markov random fields.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from fastgam.engine.systems.dense import Penalties
from fastgam.ops.arrays import namespace
from fastgam.ops.bordered import Bordered, BorderedFactor, as_entries, eliminate
from fastgam.ops.cholesky import Solver


class Fields(NamedTuple):
    base: Any  # the fixed matrix, as values in the pattern
    members: Any  # (fields, s), the indicator of each one's regions
    anchors: Any  # (s), a region of the same island; or s, for a coefficient of no field
    constraints: Any  # as `SparseFactor` takes them, or None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SparsePenalties:
    """But for `factor`, the methods take NumPy arrays too."""

    fixed: Any
    free: Any
    penalised: Any
    dense: Penalties  # of which only the roots and the range space are set
    shares: Any  # (s): each sparse weight's share of the penalty's rank
    fields: Fields | None
    solver: Solver

    def weights(self, log_lambda: Any) -> Any:
        return self.fixed + namespace(log_lambda).exp(log_lambda) @ self.free

    def apart(self, values: Any) -> tuple[Any, Any]:
        """The dense and the sparse part of some weights or coefficients."""
        return values[: -len(self.shares)], values[-len(self.shares) :]

    def dense_part(self) -> Penalties:
        return replace(self.dense, fixed=self.apart(self.fixed)[0], free=self.apart(self.free.T)[0].T)

    def _relative(self, x: Any) -> tuple[Any, Any]:
        """x without its islands' levels, which would only add rounding; and the fixed matrix times it."""
        if self.fields is None:
            return x, x
        x = x - namespace(x).pad(x, (0, 1))[self.fields.anchors]
        return x, self.solver.multiply(self.fields.base, x)

    def value(self, weights: Any, beta: Any) -> Any:
        (dense, sparse), (top, bottom) = self.apart(weights), self.apart(beta)
        relative, product = self._relative(bottom)
        return self.dense.value(dense, top) + sparse @ (relative * product) / 2

    def gradient(self, weights: Any, beta: Any) -> Any:
        (dense, sparse), (top, bottom) = self.apart(weights), self.apart(beta)
        parts = self.dense.gradient(dense, top), sparse * self._relative(bottom)[1]
        return namespace(*parts).concatenate(parts)

    def entries(self, weights: Any) -> Any:
        """The sparse penalty, as values in the pattern."""
        sparse = self.apart(weights)[1]
        if self.fields is None:
            return as_entries(sparse, self.solver)
        return self.fields.base * self.solver.products(sparse[:, None], 0 * sparse[:, None] + 1)

    def eliminated(self, G: Bordered, weights: Any, keep: Any) -> tuple[Any, Any, Any]:
        constraints = self.fields and self.fields.constraints
        return eliminate(G, self.entries(weights), self.apart(keep)[1], constraints)

    def factor(self, G: Bordered, weights: Array, keep: Array) -> BorderedFactor:
        sparse, regression, schur = self.eliminated(G, weights, keep)
        kept = self.apart(keep)[0]
        dense = self.dense.factor(schur, self.apart(weights)[0], kept)
        root = kept[:, None] * dense.inverse_root()
        return BorderedFactor(sparse, regression, root, sparse.log_det + dense.log_det)


@dataclass(frozen=True)
class SparseExpansion:
    """log|H| about a point. Its first derivatives are exact; the second use only the selected inverse V."""

    factor: BorderedFactor
    V: Bordered
    penalties: SparsePenalties

    def along_curvature(self) -> Any:
        return self.V

    def of_weights(self, at: Array) -> Callable[[Array], Array]:
        penalties, V, solver, fields = self.penalties, self.V, self.V.solver, self.penalties.fields
        K, s = penalties.dense.stacked(self.factor.root), len(penalties.shares)
        own = V.sparse[:s] if fields is None else solver.multiply(V.sparse * fields.base, jnp.ones(s))
        linear = jnp.concatenate([(K * K).sum(axis=1), own])
        apart = Bordered(V.sparse, self.factor.lower_root() @ K.T, K @ K.T, solver)
        square, in_fields = apart * apart, jnp.zeros(s) if fields is None else fields.members.sum(axis=0)

        def expansion(w: Array) -> Array:
            diagonal = (w - at) * jnp.pad(1 - in_fields, (len(K), 0), constant_values=1)
            total = self.factor.log_det + linear @ (w - at) - diagonal @ (square @ diagonal) / 2
            return (
                total
                if fields is None
                else total - self._field_squares(fields.members, at[-s:], own, w[-s:]) / 2
            )

        return expansion

    def _field_squares(self, members: Array, at: Array, linear: Array, w: Array) -> Array:
        """tr((H⁻¹δS)²) for the fields, whose inverse is far from local.

        With ρ the eigenvalues of I − H⁻¹S, it is rank − 2Σρ + Σρ² for a doubling of λ. The last sum is taken
        as the geometric mean of its bounds, Σρ and (Σρ)² / rank, which is right as λ nears either limit.
        """
        rank = members @ self.penalties.shares
        edf = members @ (self.penalties.shares - at * linear)
        change = members @ (w - at) / (members @ at)
        return (rank - 2 * edf + jnp.abs(edf) ** 1.5 / jnp.sqrt(rank)) @ change**2
