"""The penalty S = Eᵀ diag(w) E with E = [I; roots], and factors of H = G + S that are stable at any λ."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jax import Array
from jax.lax.linalg import cholesky, triangular_solve

from fastgam.data import Floats
from fastgam.ops.arrays import namespace

_ROUNDING = 1e-11  # in the eigenvalues of a matrix whose diagonal is 1


def is_semi_definite(G: Floats) -> bool:
    """Whether a symmetric matrix has no negative eigenvalue, to rounding, at any scale of its rows."""
    lengths = np.sqrt(np.where(G.diagonal() != 0, np.abs(G.diagonal()), 1))
    return not scipy.linalg.lapack.dpotrf(G / lengths / lengths[:, None] + _ROUNDING * np.eye(len(G)))[1]


class Factor(NamedTuple):
    """Tᵀ H T = L Lᵀ, for a preconditioner T that is a matrix or, as a vector, diagonal.

    Everything is NaN if H is not positive definite.
    """

    lower: Array
    preconditioner: Array
    log_det: Array

    def solve(self, v: Array) -> Array:
        T = self.preconditioner
        half = triangular_solve(
            self.lower, (T * v if T.ndim == 1 else v @ T)[None], lower=True, transpose_a=True
        )
        whole = triangular_solve(self.lower, half, lower=True)[0]
        return T * whole if T.ndim == 1 else T @ whole

    def inverse_root(self) -> Array:
        """P with H⁻¹ = P Pᵀ."""
        T = self.preconditioner
        return triangular_solve(self.lower, jnp.diag(T) if T.ndim == 1 else T, lower=True, transpose_a=True)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Penalties:
    fixed: Any  # (p + r)
    free: Any  # (m, p + r)
    roots: Any  # (r, p), or None when every penalty is diagonal
    penalised: Any  # (p), true on the range space of S

    def weights(self, log_lambda: Array) -> Array:
        return self.fixed + jnp.exp(log_lambda) @ self.free

    def dense_part(self) -> Penalties:
        """The penalties on the coefficients that are held densely, which here are all of them."""
        return self

    def stacked(self, x: Any) -> Any:
        """E x"""
        return x if self.roots is None else namespace(x).concatenate([x, self.roots @ x])

    def value(self, weights: Array, beta: Array) -> Array:
        """βᵀSβ / 2"""
        return weights @ self.stacked(beta) ** 2 / 2

    def gradient(self, weights: Array, beta: Array) -> Array:
        """Sβ"""
        product = weights * self.stacked(beta)
        return product if self.roots is None else product[: len(beta)] + product[len(beta) :] @ self.roots

    def factor(self, G: Array, weights: Array, keep: Array) -> Factor:
        """Factor G + S on the coefficients in `keep`, with the identity on the others."""
        p = len(keep)
        G = jnp.where(keep & keep[:, None], G, 0)
        diagonal = weights[:p] + ~keep
        size = jnp.abs(G.diagonal()) + diagonal
        if self.roots is None:
            T = jax.lax.rsqrt(size)
            scaled, pivots = T * (G + jnp.diag(diagonal)) * T[:, None], T
        else:
            # Forming S would lose the weaker penalties to rounding. The QR decomposition of its root gives
            # coordinates in which no penalty dwarfs another, and S is formed in those.
            root = jnp.sqrt(weights[p:, None]) * self.roots
            R = jnp.linalg.qr(jnp.concatenate([root, jnp.diag(jnp.sqrt(size))]), mode="r")
            T = triangular_solve(R, jnp.eye(p))
            root = root @ T
            scaled, pivots = T.T @ (G + jnp.diag(diagonal)) @ T + root.T @ root, T.diagonal()
        lower = cholesky(scaled, symmetrize_input=False)
        return Factor(lower, T, 2 * jnp.log(jnp.abs(lower.diagonal() / pivots)).sum())
