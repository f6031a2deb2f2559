"""The penalised Hessian of the sparse path, which is sparse but for a dense border.

The weights are those of the dense coefficients' `DenseSystem`, and then one for each sparse coefficient. The
sparse penalty is diag(w) times a fixed matrix, which is the identity but for the Markov random fields.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from fastgam.engine.systems.base import HessianTerm, Inverse, PenalisedSystem
from fastgam.engine.systems.dense import DenseSystem
from fastgam.ops.arrays import Array, namespace
from fastgam.ops.bordered import Bordered, BorderedFactor, SparseFactor, as_entries, eliminate
from fastgam.ops.cholesky import Solver


class Fields(NamedTuple):
    """The part of the sparse penalty that comes from Markov random fields."""

    base: Array  # the fixed matrix, as values in the pattern
    members: Array  # (fields, s), the indicator of each field's regions
    anchors: Array  # (s), a region of the same island; or s, for a coefficient of no field
    constraints: Array | None  # as `SparseFactor` takes them


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class BorderedSystem(PenalisedSystem[BorderedFactor]):
    """`value`, `gradient` and `eliminated` take NumPy arrays too."""

    is_whole: ClassVar[bool] = False

    fixed: Array
    free: Array
    penalised: Array
    dense: DenseSystem  # of which only the roots and the range space are set
    shares: Array  # (s): each sparse weight's share of the penalty's rank
    fields: Fields | None
    solver: Solver

    def apart(self, values: Array) -> tuple[Array, Array]:
        """The dense and the sparse part of some weights or coefficients."""
        return values[: -len(self.shares)], values[-len(self.shares) :]

    def dense_part(self) -> DenseSystem:
        return replace(self.dense, fixed=self.apart(self.fixed)[0], free=self.apart(self.free.T)[0].T)

    def _relative(self, x: Array) -> tuple[Array, Array]:
        """x without its islands' levels, which would only add rounding; and the fixed matrix times it."""
        if self.fields is None:
            return x, x
        x = x - namespace(x).pad(x, (0, 1))[self.fields.anchors]
        return x, self.solver.multiply(self.fields.base, x)

    def value(self, weights: Array, beta: Array) -> Array:
        (dense, sparse), (top, bottom) = self.apart(weights), self.apart(beta)
        relative, product = self._relative(bottom)
        return self.dense.value(dense, top) + sparse @ (relative * product) / 2

    def gradient(self, weights: Array, beta: Array) -> Array:
        (dense, sparse), (top, bottom) = self.apart(weights), self.apart(beta)
        parts = self.dense.gradient(dense, top), sparse * self._relative(bottom)[1]
        return namespace(*parts).concatenate(parts)

    def _entries(self, weights: Array) -> Array:
        """The sparse penalty, as values in the pattern."""
        sparse = self.apart(weights)[1]
        if self.fields is None:
            return as_entries(sparse, self.solver)
        return self.fields.base * self.solver.products(sparse[:, None], 0 * sparse[:, None] + 1)

    def eliminated(self, G: Bordered, weights: Array, keep: Array) -> tuple[SparseFactor, Array, Array]:
        """What `eliminate` gives for G with the sparse penalty added."""
        constraints = None if self.fields is None else self.fields.constraints
        return eliminate(G, self._entries(weights), self.apart(keep)[1], constraints)

    def factor(self, G: Bordered, weights: Array, keep: Array) -> BorderedFactor:
        sparse, regression, schur = self.eliminated(G, weights, keep)
        kept = self.apart(keep)[0]
        dense = self.dense.factor(schur, self.apart(weights)[0], kept)
        root = self.dense.inverse(dense, kept).root
        return BorderedFactor(sparse, regression, root, sparse.log_det + dense.log_det)

    def inverse(self, factor: BorderedFactor, keep: Array) -> Inverse:
        return Inverse(factor.root, factor.solve)

    def log_det(self, factor: BorderedFactor, inverse: Inverse) -> HessianTerm:
        return _SelectedLogDet(factor, factor.selected_inverse(), self)

    def penalty_log_det(self, at: Array) -> Callable[[Array], Array]:
        of_dense = self.dense.penalty_log_det(self.apart(at)[0])

        def log_det(weights: Array) -> Array:
            dense, sparse = self.apart(weights)
            return of_dense(dense) + self.shares @ jnp.log(jnp.where(self.shares > 0, sparse, 1))

        return log_det

    def flops(self, rows: float, passes: int) -> float:
        return 2.5e3 * (self.solver.factor_size + rows)  # most of the time is spent waiting on memory


@dataclass(frozen=True)
class _SelectedLogDet(HessianTerm):
    """log|H| about a point. Its first derivatives are exact; the second use only the selected inverse V."""

    factor: BorderedFactor
    V: Bordered
    system: BorderedSystem

    def along_curvature(self) -> Bordered:
        return self.V

    def of_weights(self, at: Array) -> Callable[[Array], Array]:
        V, solver, fields, s = self.V, self.V.solver, self.system.fields, len(self.system.shares)
        K = self.system.dense.stacked(self.factor.root)
        if fields is None:
            sparse_slopes, in_fields = V.sparse[:s], jnp.zeros(s)
        else:
            sparse_slopes = solver.multiply(V.sparse * fields.base, jnp.ones(s))
            in_fields = fields.members.sum(axis=0)
        slopes = jnp.concatenate([(K * K).sum(axis=1), sparse_slopes])
        between_weights = Bordered(V.sparse, self.factor.lower_root() @ K.T, K @ K.T, solver)
        squares = between_weights * between_weights

        def expansion(w: Array) -> Array:
            diagonal = (w - at) * jnp.pad(1 - in_fields, (len(K), 0), constant_values=1)
            total = self.factor.log_det + slopes @ (w - at) - diagonal @ (squares @ diagonal) / 2
            if fields is None:
                return total
            return total - self._field_squares(fields.members, at[-s:], sparse_slopes, w[-s:]) / 2

        return expansion

    def _field_squares(self, members: Array, at: Array, slopes: Array, w: Array) -> Array:
        """tr((H⁻¹δS)²) for the fields, whose inverse is far from local.

        With ρ the eigenvalues of I − H⁻¹S, it is rank − 2Σρ + Σρ² for a doubling of λ. The last sum is taken
        as the geometric mean of its bounds, Σρ and (Σρ)² / rank, which is right as λ nears either limit.
        """
        rank = members @ self.system.shares
        edf = members @ (self.system.shares - at * slopes)
        change = members @ (w - at) / (members @ at)
        return (rank - 2 * edf + jnp.abs(edf) ** 1.5 / jnp.sqrt(rank)) @ change**2
