"""The penalty S = Eᵀ diag(w) E with E = [I; roots], and factors of H = G + S that are stable at any λ.

Differentiating such a factor twice would cost O(p³) for every pair of parameters, and would lose a weak
penalty beside a strong one. So log|H| and tr(H⁻¹G) are expanded. With H⁻¹ = P Pᵀ at the present point, write
g = PᵀδG P and s = PᵀδS P. Either function is then, to second order,

    value + tr(g a_g) + tr(s a_s) + tr(g g b_gg) + tr(g s b_gs) + tr(s s b_ss),

whose coefficients are polynomials in C = PᵀG P. The terms in s alone cost O(p²) for each parameter.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jax.lax.linalg import cholesky_p, triangular_solve

from fastgam.engine.systems.base import HessianTerm, Inverse, PenalisedSystem
from fastgam.engine.systems.slope_traces import slope_traces
from fastgam.ops.arrays import Array, Floats, diagonal, diagonal_matrix, namespace

Coefficient: TypeAlias = float | Array  # a multiple of the identity, or a matrix
_ROUNDING = 1e-11  # in the eigenvalues of a matrix whose diagonal is 1


def _times(matrix: Array, coefficient: Coefficient) -> Array:
    return matrix * coefficient if isinstance(coefficient, float) else matrix @ coefficient


def _sandwich(outer: Array, coefficient: Coefficient) -> Array:
    is_scalar = isinstance(coefficient, float)
    return coefficient * (outer @ outer.T) if is_scalar else outer @ coefficient @ outer.T


@dataclass(frozen=True)
class SpectralExpansion(HessianTerm):
    value: Array
    P: Array
    K: Array  # E P, so that s = Kᵀ diag(δw) K
    a_g: Coefficient
    a_s: Coefficient
    b_gg: Coefficient
    b_gs: Coefficient
    b_ss: Coefficient

    @classmethod
    def of_log_det(cls, log_det: Array, P: Array, K: Array) -> "SpectralExpansion":
        return cls(log_det, P, K, 1.0, 1.0, -0.5, -1.0, -0.5)

    @classmethod
    def of_trace(cls, G: Array, P: Array, K: Array) -> "SpectralExpansion":
        C, one = P.T @ G @ P, jnp.eye(len(P))
        return cls(diagonal(C).sum(), P, K, one - C, -C, C - one, 2 * C - one, C)

    def along_curvature(self) -> Array:
        return _sandwich(self.P, self.a_g)

    def of_weights(self, at: Array) -> Callable[[Array], Array]:
        linear = diagonal(_sandwich(self.K, self.a_s))
        square = _sandwich(self.K, 1.0) * _sandwich(self.K, self.b_ss)
        return lambda w: self.value + (w - at) @ (linear + square @ (w - at))

    def mixed_hessian(self, curvature_slopes: Array, weight_slopes: Array) -> Array:
        with_g, with_s = slope_traces(curvature_slopes, self.P, self.K, _times(self.K, self.b_gs), self.b_gg)
        half = with_g + with_s @ weight_slopes.T
        return half + half.T


def is_semi_definite(G: Floats) -> bool:
    """Whether a symmetric matrix has no negative eigenvalue, to rounding, at any scale of its rows."""
    lengths = np.sqrt(np.where(G.diagonal() != 0, np.abs(G.diagonal()), 1))
    return not scipy.linalg.lapack.dpotrf(G / lengths / lengths[:, None] + _ROUNDING * np.eye(len(G)))[1]


class DenseFactor(NamedTuple):
    """Tᵀ H T = L Lᵀ, for a preconditioner T that is a matrix or, as a vector, diagonal."""

    lower: Array  # L, above whose diagonal there may be any numbers
    preconditioner: Array
    log_det: Array

    def solve(self, v: Array) -> Array:
        T = self.preconditioner
        scaled = T * v if T.ndim == 1 else v @ T
        half = triangular_solve(self.lower, scaled[None], lower=True, transpose_a=True)
        whole = triangular_solve(self.lower, half, lower=True)[0]
        return T * whole if T.ndim == 1 else T @ whole

    def inverse_root(self) -> Array:
        """P with H⁻¹ = P Pᵀ."""
        T = self.preconditioner
        return triangular_solve(
            self.lower, diagonal_matrix(T) if T.ndim == 1 else T, lower=True, transpose_a=True
        )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DenseSystem(PenalisedSystem[DenseFactor]):
    is_whole: ClassVar[bool] = True

    fixed: Array  # (p + r)
    free: Array  # (m, p + r)
    roots: Array | None  # (r, p), or None when every penalty is diagonal
    penalised: Array  # (p)

    def dense_part(self) -> "DenseSystem":
        return self

    def stacked(self, x: Array) -> Array:
        """E x"""
        return x if self.roots is None else namespace(x).concatenate([x, self.roots @ x])

    def value(self, weights: Array, beta: Array) -> Array:
        return weights @ self.stacked(beta) ** 2 / 2

    def gradient(self, weights: Array, beta: Array) -> Array:
        product = weights * self.stacked(beta)
        return product if self.roots is None else product[: len(beta)] + product[len(beta) :] @ self.roots

    def factor(self, G: Array, weights: Array, keep: Array) -> DenseFactor:
        p = len(keep)
        added = weights[:p] + ~keep
        size = keep * jnp.abs(diagonal(G)) + added
        if self.roots is None:
            T = jax.lax.rsqrt(size)
            scaled, pivots = keep * T * G * (keep * T)[:, None] + diagonal_matrix(added / size), T
        else:
            G = jnp.where(keep & keep[:, None], G, 0)
            # Forming S would lose the weaker penalties to rounding. The QR decomposition of its root gives
            # coordinates in which no penalty dwarfs another, and S is formed in those.
            root = jnp.sqrt(weights[p:, None]) * self.roots
            R = jnp.linalg.qr(jnp.concatenate([root, diagonal_matrix(jnp.sqrt(size))]), mode="r")
            T = triangular_solve(R, jnp.eye(p))
            root = root @ T
            scaled, pivots = T.T @ (G + diagonal_matrix(added)) @ T + root.T @ root, diagonal(T)
        lower = cholesky_p.bind(scaled)  # `cholesky` would take two passes to clear the unread triangle
        return DenseFactor(lower, T, 2 * jnp.log(jnp.abs(diagonal(lower) / pivots)).sum())

    def inverse(self, factor: DenseFactor, keep: Array) -> Inverse:
        P = keep[:, None] * factor.inverse_root()
        return Inverse(P, partial(jnp.matmul, P @ P.T))

    def log_det(self, factor: DenseFactor, inverse: Inverse) -> SpectralExpansion:
        return SpectralExpansion.of_log_det(factor.log_det, inverse.root, self.stacked(inverse.root))

    def trace(self, G: Array, inverse: Inverse) -> SpectralExpansion:
        return SpectralExpansion.of_trace(G, inverse.root, self.stacked(inverse.root))

    def penalty_log_det(self, at: Array) -> Callable[[Array], Array]:
        if self.roots is None:
            return lambda weights: jnp.log(jnp.where(self.penalised, weights, 1)).sum()
        factor = self.factor(jnp.zeros((len(self.penalised),) * 2), at, self.penalised)
        return self.log_det(factor, self.inverse(factor, self.penalised)).of_weights(at)

    def flops(self, rows: float, passes: int) -> float:
        p = len(self.penalised)
        return 20.0 * p**3 + passes * rows * (p**2 + 2000)
