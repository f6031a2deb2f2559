"""Second-order expansions of log|H| and of tr(H⁻¹G), where H = G + S.

Differentiating a Cholesky factor twice would cost O(p³) for every pair of parameters, and would lose a
weak penalty beside a strong one. With H⁻¹ = P Pᵀ at the present point, write g = PᵀδG P and s = PᵀδS P.
Either function is then, to second order,

    value + tr(g a_g) + tr(s a_s) + tr(g g b_gg) + tr(g s b_gs) + tr(s s b_ss),

whose coefficients are polynomials in C = PᵀG P. The terms in s alone cost O(p²) for each parameter.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import jax.numpy as jnp
from jax import Array

from fastgam.engine.systems.base import HessianTerm

Coefficient: TypeAlias = float | Array  # a multiple of the identity, or a matrix


def _times(matrix: Array, coefficient: Coefficient) -> Array:
    return matrix * coefficient if isinstance(coefficient, float) else matrix @ coefficient


def _sandwich(outer: Array, coefficient: Coefficient) -> Array:
    return (
        coefficient * (outer @ outer.T) if isinstance(coefficient, float) else outer @ coefficient @ outer.T
    )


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
    def of_log_det(cls, log_det: Array, P: Array, K: Array) -> SpectralExpansion:
        return cls(log_det, P, K, 1.0, 1.0, -0.5, -1.0, -0.5)

    @classmethod
    def of_trace(cls, G: Array, P: Array, K: Array) -> SpectralExpansion:
        C, one = P.T @ G @ P, jnp.eye(len(P))
        return cls(C.trace(), P, K, one - C, -C, C - one, 2 * C - one, C)

    def along_curvature(self) -> Array:
        return _sandwich(self.P, self.a_g)

    def of_weights(self, at: Array) -> Callable[[Array], Array]:
        linear = _sandwich(self.K, self.a_s).diagonal()
        square = _sandwich(self.K, 1.0) * _sandwich(self.K, self.b_ss)
        return lambda w: self.value + (w - at) @ (linear + square @ (w - at))

    def mixed_hessian(self, curvature_slopes: Array, weight_slopes: Array) -> Array:
        g = self.P.T @ curvature_slopes @ self.P
        with_s = ((self.K @ g) * _times(self.K, self.b_gs)).sum(axis=-1) @ weight_slopes.T
        half = g.reshape(len(g), -1) @ _times(g, self.b_gg).reshape(len(g), -1).T + with_s
        return half + half.T
