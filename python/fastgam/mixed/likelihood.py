"""The Gaussian likelihood of a mixed model, with its random effects integrated out.

The rows have the covariance φV, with V = R + Z Λ Λᵀ Zᵀ. Whitening takes R out of D = [Xβ − y, X] and of Z Λ.
Then with A = I + ZᵀZ and U = A⁻¹ZᵀD, all that the criterion needs is

    DᵀV⁻¹D = (D − ZU)ᵀ(D − ZU) + UᵀU,    log|V| = log|R| + log|A|.

U minimises the first, so its gradient holds U constant; that of log|A| needs only A's selected inverse.
"""

from dataclasses import dataclass, field
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient

from fastgam.engine.likelihoods.base import QuadraticLikelihood
from fastgam.engine.taylor import Expansion
from fastgam.mixed.random_effects import Covariance
from fastgam.mixed.whitening import RowWhitening
from fastgam.ops.arrays import Array, namespace
from fastgam.ops.bordered import as_entries
from fastgam.ops.cholesky import Solver
from fastgam.ops.host import HostMatrix
from fastgam.ops.sparse import SparseMatrix


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Grouping:
    """One term's part of Z, which has a set of columns for each colour; see `Series.colours`."""

    values: Array  # (n, width)
    colours: Array  # (n)
    count: int = field(metadata={"static": True})
    covariance: Covariance = field(metadata={"static": True})

    def columns(self, theta: Array) -> Array:
        scaled = self.values @ self.covariance.root(theta)
        if self.count == 1:
            return scaled
        has_colour = self.colours[:, None] == np.arange(self.count)
        return (has_colour[:, :, None] * scaled[:, None]).reshape(len(scaled), -1)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Places:
    """Where Z's entries are, as `SparseMatrix` takes them."""

    columns: Array
    slots: Array
    solver: Solver
    size: int = field(metadata={"static": True})

    def precision(self, D: Array, Z: Array) -> tuple[Array, Array]:
        """A, as values in the pattern, and ZᵀD."""
        xp, dense = namespace(D), HostMatrix.whole(D)
        matrix = SparseMatrix(dense, Z, self.columns, self.slots, self.solver, self.size)
        G = (matrix if xp is np else matrix.in_program()).gram(xp.ones((1, 1, len(D))))
        return G.sparse + as_entries(xp.ones(self.size), self.solver), G.border


def _with_slope_of(value: Array, other: Array) -> Array:
    """The value, with the derivatives of the other."""
    return value + (other - stop_gradient(other))


def _eliminate_sparse(places: Places, D: Array, Z: Array) -> tuple[Array, Array, Array]:
    """D − ZU, U and log|A|."""
    (A, B), solver = places.precision(*stop_gradient((D, Z))), places.solver
    lower = solver.factor(A)
    U, inverse = solver.solve(lower, B.T).T, solver.inverse_entries(solver.invert(lower))
    a, b = np.tril_indices(Z.shape[1], -1)
    trace = (Z * Z * inverse[places.columns]).sum() + 2 * (Z[:, a] * Z[:, b] * inverse[places.slots]).sum()
    fitted = sum(Z[:, j, None] * U[places.columns[:, j]] for j in range(Z.shape[1]))
    return D - fitted, U, _with_slope_of(lower[0], trace)


def _eliminate_dense(D: Array, Z: Array) -> tuple[Array, Array, Array]:
    lower = jax.lax.linalg.cholesky(jnp.eye(Z.shape[1]) + Z.T @ Z, symmetrize_input=False)
    U = stop_gradient(jax.scipy.linalg.cho_solve((lower, True), Z.T @ D))
    return D - Z @ U, U, 2 * jnp.log(lower.diagonal()).sum()


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class MixedLikelihood(QuadraticLikelihood):
    """At each θ it is a quadratic loss, whose cross-products `MixedCriterion` takes from `products`.

    θ has each grouping's parameters, and then the correlation's. Rows carry the roots of their weights.
    """

    beta: Array  # where it is expanded
    data: Array  # D, padded
    floor: Array  # the sum of squares that rounding alone would leave
    groupings: tuple[Grouping, ...]
    places: Places | None  # None if each level has a colour of its own, so that Z is dense
    whitening: RowWhitening | None

    def whitened(self, theta: Array) -> tuple[Array, Array, Array]:
        """D, Z and log|R|, in NumPy or JAX."""
        parts, log_det = [self.data], 0.0
        for grouping in self.groupings:
            count = len(grouping.covariance.units)
            parts.append(grouping.columns(theta[:count]))
            theta = theta[count:]
        both = namespace(theta).concatenate(parts, axis=1)
        if self.whitening is not None:
            both, log_det = self.whitening.whiten(theta, both)
        return both[:, : self.data.shape[1]], both[:, self.data.shape[1] :], log_det

    def products(self, theta: Array) -> tuple[Array, Array]:
        """DᵀV⁻¹D, with a row and column for the residuals and for each coefficient; and log|V|."""
        D, Z, log_det = self.whitened(theta)
        U, effects_log_det = jnp.zeros((0, D.shape[1])), jnp.zeros(())
        if self.groupings:
            eliminate = partial(_eliminate_sparse, self.places) if self.places else _eliminate_dense
            D, U, effects_log_det = eliminate(D, Z)
        size = len(self.beta) + 1
        M = jnp.pad((D.T @ D + U.T @ U)[:size, :size], (0, max(size - D.shape[1], 0)))
        return M.at[0, 0].add(self.floor), log_det + effects_log_det

    def resume(self, last: Expansion, theta: Array) -> Expansion:
        return self.expansion(self.products(theta)[0])

    def expansion(self, products: Array) -> Expansion:
        return Expansion(self.beta, products[0, 0] / 2, products[0, 1:], products[1:, 1:])

    @property
    def changeable_parts(self) -> tuple[object, ...]:
        return (self.whitening.kind,) if self.whitening and self.whitening.kind else ()

    @property
    def flops(self) -> float:
        """About as many operations as would take as long as `products` and its gradient."""
        width = self.data.shape[1] + sum(part.count * part.covariance.width for part in self.groupings)
        blocks = self.whitening.flops if self.whitening else 0
        factor = 1e4 * self.places.solver.factor_size if self.places else 0
        return len(self.data) * width * (6 * width + 500) + blocks + factor
