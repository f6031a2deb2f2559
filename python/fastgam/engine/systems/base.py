"""What the engine asks of the penalised Hessian H = G + S, where G is the loss's curvature.

The penalty S is linear in some weights w, which are linear in the smoothing parameters λ.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Protocol, TypeVar

from fastgam.engine.taylor import Curvature
from fastgam.errors import FitError
from fastgam.ops.arrays import Array, namespace

if TYPE_CHECKING:
    from fastgam.engine.systems.dense import DenseSystem


class Factor(Protocol):
    """A factor of H, as a pytree. All of it is NaN if H is not positive definite."""

    @property
    def log_det(self) -> Array: ...

    def solve(self, v: Array) -> Array: ...


ItsFactor = TypeVar("ItsFactor", bound=Factor)


class Inverse(NamedTuple):
    """H⁻¹ on the coefficients that were factored, and zero on the others."""

    root: Array  # P, with P Pᵀ the inverse, or its block for the coefficients that are held densely
    solve: Callable[[Array], Array]  # the product with a vector, or with each column of a matrix


class HessianTerm(Protocol):
    """A scalar function of G and w, such as log|H|, expanded about the present point."""

    def along_curvature(self) -> Curvature:
        """The derivative with respect to G."""

    def of_weights(self, at: Array) -> Callable[[Array], Array]:
        """The term as a function of w, to second order about the weights `at`."""

    def mixed_hessian(self, curvature_slopes: Array, weight_slopes: Array) -> Array:
        """The Hessian of the quadratic terms that involve G, from ∂G/∂z (m, p, p) and ∂w/∂z (m, weights)."""
        raise FitError("Only a system that is held whole has the exact Hessian. Use the dense path.")


class PenalisedSystem(Protocol[ItsFactor]):
    """A pytree with these members."""

    # Whether all of H⁻¹ is at hand. If not, there is no `trace`, and second derivatives are approximate.
    is_whole: ClassVar[bool]

    fixed: Array  # the weights that no estimated λ multiplies
    free: Array  # a row of weights for each estimated λ
    penalised: Array  # for each coefficient, whether it is in the range space of S

    def weights(self, log_lambda: Array) -> Array:
        return self.fixed + namespace(log_lambda).exp(log_lambda) @ self.free

    def value(self, weights: Array, beta: Array) -> Array:
        """βᵀSβ / 2"""

    def gradient(self, weights: Array, beta: Array) -> Array:
        """Sβ"""

    def factor(self, G: Curvature, weights: Array, keep: Array) -> ItsFactor:
        """A factor of G + S on the coefficients in the mask `keep`, with the identity on the others."""

    def inverse(self, factor: ItsFactor, keep: Array) -> Inverse: ...

    def log_det(self, factor: ItsFactor, inverse: Inverse) -> HessianTerm:
        """The expansion of log|H|."""

    def trace(self, G: Curvature, inverse: Inverse) -> HessianTerm:
        """The expansion of tr(H⁻¹G)."""
        raise FitError("Only a system that is held whole has the trace of GCV. Use the dense path.")

    def penalty_log_det(self, at: Array) -> Callable[[Array], Array]:
        """log|S|₊ less a constant, as a function of w that is right to second order about `at`."""

    def dense_part(self) -> DenseSystem:
        """The system of the coefficients that are held densely."""

    def flops(self, rows: float, passes: int) -> float:
        """About how many operations take as long as one trial that makes so many passes over so many rows."""
