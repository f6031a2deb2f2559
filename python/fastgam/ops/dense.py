"""A dense model matrix as four linear maps, each a JAX primitive whose transpose is its sibling."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching
from jax.typing import ArrayLike

from fastgam.errors import DataError
from fastgam.ops import twins
from fastgam.ops.custom_call import as_floats, kernel_primitive
from fastgam.ops.host import map_shape
from fastgam.ops.settings import uses_custom_calls


def _linear_map(name: str, transposed: Callable[[], Primitive]) -> Primitive:
    twin = getattr(twins, name)
    primitive = kernel_primitive(name, partial(map_shape, name), twin)

    def along_matrix(tangent: Array, values: Array, extent: Array, operand: Array, native: bool) -> Array:
        return jax.jvp(lambda X: twin(X, extent, operand), (values,), (tangent,))[1]

    def along_operand(tangent: Array, values: Array, extent: Array, operand: Array, native: bool) -> Array:
        return primitive.bind(values, extent, tangent, native=native)

    def transpose(cotangent: Any, values: Array, extent: Array, operand: Any, native: bool) -> tuple:
        if isinstance(cotangent, ad.Zero):
            return None, None, None
        if ad.is_undefined_primal(values):
            return (
                *jax.linear_transpose(lambda X: twin(X, extent, operand), values.aval)(cotangent),
                None,
                None,
            )
        return None, None, transposed().bind(values, extent, cotangent, native=native)

    def batch(operands: tuple[Array, ...], axes: tuple[Any, ...], native: bool) -> tuple[Array, int]:
        if axes[:2] != (None, None):
            return jax.vmap(twin, axes)(*operands), 0
        return primitive.bind(*operands[:2], jnp.moveaxis(operands[2], axes[2], 0), native=native), 0

    ad.defjvp(primitive, along_matrix, None, along_operand)
    ad.primitive_transposes[primitive] = transpose
    batching.primitive_batchers[primitive] = batch
    return primitive


_matvec: Primitive = _linear_map("matvec", lambda: _rmatvec)
_rmatvec: Primitive = _linear_map("rmatvec", lambda: _matvec)
_gram: Primitive = _linear_map("gram", lambda: _row_quadratic)
_row_quadratic: Primitive = _linear_map("row_quadratic", lambda: _gram)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DenseMatrix:
    """An n × p model matrix, perhaps padded, whose columns are shared out among K linear predictors.

    The true sizes are values and not shapes, so one compiled program serves many models, and the
    kernels skip the padding.
    """

    values: Any  # (n, p)
    extent: Any  # the number of rows in use, then the K + 1 column bounds
    native: bool = field(default_factory=uses_custom_calls, metadata={"static": True})

    def matvec(self, b: Array) -> Array:
        """(p) -> (K, n)"""
        return _matvec.bind(self.values, self.extent, b, native=self.native)

    def rmatvec(self, v: Array) -> Array:
        """(K, n) -> (p)"""
        return _rmatvec.bind(self.values, self.extent, v, native=self.native)

    def gram(self, w: Array) -> Array:
        """(K, K, n) -> (p, p)"""
        return _gram.bind(self.values, self.extent, w, native=self.native)

    def row_quadratic(self, A: Array) -> Array:
        """(p, p) -> (K, K, n)"""
        return _row_quadratic.bind(self.values, self.extent, A, native=self.native)


def _whole(X: ArrayLike, operand: ArrayLike, *axes: int) -> tuple[DenseMatrix, Array]:
    """X as the matrix of one predictor, and an operand checked to have the sizes of X's given axes."""
    values, checked = as_floats(X, operand)
    if values.ndim != 2:
        raise DataError(f"X must be a matrix, but it has shape {values.shape}.")
    expected = tuple(values.shape[axis] for axis in axes)
    if checked.shape != expected:
        raise DataError(
            f"X has shape {values.shape}, so its operand must have shape {expected}, not {checked.shape}. "
            "Use jax.vmap for several operands."
        )
    return DenseMatrix(values, jnp.array([values.shape[0], 0, values.shape[1]])), checked


def matvec(X: ArrayLike, b: ArrayLike) -> Array:
    """X b, for X (n, p) and b (p)."""
    matrix, b = _whole(X, b, 1)
    return matrix.matvec(b)[0]


def rmatvec(X: ArrayLike, v: ArrayLike) -> Array:
    """Xᵀv, for X (n, p) and v (n)."""
    matrix, v = _whole(X, v, 0)
    return matrix.rmatvec(v[None])


def gram(X: ArrayLike, w: ArrayLike) -> Array:
    """Xᵀ diag(w) X, for X (n, p) and w (n) of any sign."""
    matrix, w = _whole(X, w, 0)
    return matrix.gram(w[None, None])


def row_quadratic(X: ArrayLike, A: ArrayLike) -> Array:
    """The diagonal of X A Xᵀ, for X (n, p) and A (p, p)."""
    matrix, A = _whole(X, A, 1, 1)
    return matrix.row_quadratic(A)[0, 0]
