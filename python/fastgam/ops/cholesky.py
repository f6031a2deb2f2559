"""Sparse symmetric matrices that share a pattern: their factor, solves, log-determinant and selected inverse.

These custom calls have no plain-XLA twin, so they run on the CPU alone. cpp/sparse/operations.h lists them.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import permutations
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching
from numpy.typing import ArrayLike

from fastgam import _native
from fastgam.errors import DataError, FastGAMError
from fastgam.ops.custom_call import kernel_primitive, varying_alike

# Symmetric maps of their last operand, whose others are taken as constants.
_LINEAR = ("multiply", "solve", "curvature")


def call_directly(name: str, operands: Any, shape: tuple[int, ...], columns: int = 0) -> Any:
    out = np.empty(shape)
    getattr(_native, f"sparse_{name}")(
        [np.require(each, requirements="C") for each in operands], columns, out
    )
    return out


def _shape(name: str, *operands: Any, length: int, columns: int = 0) -> tuple[int, ...]:
    return (*operands[-1].shape[:-1], length) if name in _LINEAR else (length,)


def _unavailable(*operands: Any, **attributes: Any) -> Any:
    raise FastGAMError("Sparse factors need float64 on the CPU. Use jax.enable_x64() and jax.default_device.")


def _primitive(name: str) -> Primitive:
    primitive = kernel_primitive(f"sparse_{name}", partial(_shape, name), _unavailable)
    is_linear = name in _LINEAR

    def batch(operands: Any, axes: Any, **parameters: Any) -> tuple[Array, int]:
        moved = [
            each if axis is None else jnp.moveaxis(each, axis, 0)
            for each, axis in zip(operands, axes, strict=True)
        ]
        if is_linear and axes[:-1] == (None, None):
            return primitive.bind(*moved, **parameters), 0

        def one(j: Array) -> Array:
            return primitive.bind(
                *(each if axis is None else each[j] for each, axis in zip(moved, axes, strict=True)),
                **parameters,
            )

        size = next(len(each) for each, axis in zip(moved, axes, strict=True) if axis is not None)
        return jax.lax.map(one, jnp.arange(size)), 0

    batching.primitive_batchers[primitive] = batch
    if is_linear:
        ad.defjvp(
            primitive,
            None,
            None,
            lambda tangent, *operands, **parameters: primitive.bind(*operands[:2], tangent, **parameters),
        )
        ad.primitive_transposes[primitive] = lambda cotangent, *operands, **parameters: (
            None,
            None,
            primitive.bind(*operands[:2], ad.instantiate_zeros(cotangent), **parameters),
        )
    return primitive


_PRIMITIVES = {
    name: _primitive(name) for name in ("factor", "invert", "inverse_entries", "products", *_LINEAR)
}


@dataclass(frozen=True, eq=False)
class Solver:
    """A pattern as a program sees it. Its methods take NumPy arrays too, and values may be padded."""

    handle: Any
    entries: int
    factor_size: int
    owner: SparsePattern | None = None  # which keeps the handle valid; a program is not told of it

    def __reduce__(self) -> tuple:
        return SparsePattern.solver, (self.owner, self.entries, self.factor_size)

    def _call(self, name: str, *operands: Any, length: int) -> Any:
        if any(isinstance(each, jax.Array) for each in (self.handle, *operands)):
            return _PRIMITIVES[name].bind(self.handle, *operands, native=True, columns=0, length=length)
        return call_directly(name, (self.handle, *operands), _shape(name, *operands, length=length))

    def factor(self, values: Any) -> Any:
        """Its first entry is the log-determinant. It is NaN unless the matrix is positive definite."""
        return self._call("factor", values, length=self.factor_size)

    def multiply(self, values: Any, vectors: Any) -> Any:
        return self._call("multiply", values, vectors, length=vectors.shape[-1])

    def solve(self, factor: Any, vectors: Any) -> Any:
        return self._call("solve", factor, vectors, length=vectors.shape[-1])

    def invert(self, factor: Any) -> Any:
        return self._call("invert", factor, length=self.factor_size)

    def inverse_entries(self, inverse: Any) -> Any:
        return self._call("inverse_entries", inverse, length=self.entries)

    def curvature(self, factor_and_inverse: Any, directions: Any) -> Any:
        """The Hessian of the log-determinant, times each direction."""
        return self._call("curvature", factor_and_inverse, directions, length=self.entries)

    def products(self, left: Any, right: Any) -> Any:
        """The pattern's entries of left rightᵀ, which must be symmetric."""
        return self._call("products", left, right, length=self.entries)

    def inverse_forms(self, factor: Any, inverse: Any, values: Any, columns: Any) -> Any:
        """For NumPy alone: xᵀA⁻¹x for rows x that have `values` in `columns`."""
        return call_directly("inverse_forms", (self.handle, factor, inverse, values, columns), (len(values),))


jax.tree_util.register_pytree_node(
    Solver,
    lambda solver: ((solver.handle,), (solver.entries, solver.factor_size)),
    lambda sizes, leaves: Solver(*leaves, *sizes),
)


class SparsePattern:
    """Where symmetric matrices of one size have entries. The symbolic analysis is done once, here.

    A matrix is then a vector of values: the diagonal, followed by one for each pair of `rows` and `columns`,
    which stands on both sides of it. The pattern must outlive any call of a program that uses it.

    >>> import jax
    >>> from fastgam import ops
    >>> pattern = ops.SparsePattern(2, rows=[1], columns=[0])
    >>> with jax.enable_x64():
    ...     print(ops.sparse_solve(pattern, np.array([2.0, 2.0, 1.0]), np.array([3.0, 0.0])))
    [ 2. -1.]
    """

    def __init__(self, size: int, rows: ArrayLike, columns: ArrayLike, most_entries: float = np.inf) -> None:
        given = [np.asarray(indices).ravel() for indices in (rows, columns)]
        if (
            size < 1
            or len(given[0]) != len(given[1])
            or any(((i < 0) | (i >= size) | (i % 1 != 0)).any() for i in given)
        ):
            raise DataError(f"rows and columns must be equally many whole numbers, from 0 to {size - 1}.")
        if (given[0] == given[1]).any():
            raise DataError("The diagonal is always in the pattern. Leave it out of rows and columns.")
        self.size = size
        self.rows, self.columns = (
            np.concatenate([np.arange(size), own], dtype=np.int32, casting="unsafe") for own in given
        )
        self._native = _native.SparseCholesky.create(
            size, self.rows[size:], self.columns[size:], most_entries
        )

    def solver(self, entries: int = 0, factor_size: int = 0) -> Solver:
        """Its values and factors are padded to the given lengths."""
        sizes = max(entries, len(self.rows)), max(factor_size, self._native.factor_size)
        return Solver(np.array(self._native.handle), *sizes, self)

    def __reduce__(self) -> tuple:
        return SparsePattern, (self.size, self.rows[self.size :], self.columns[self.size :])


def _checked(pattern: SparsePattern, values: ArrayLike) -> Array:
    array = jnp.asarray(values, float)
    if array.dtype != np.float64:
        _unavailable()
    if array.shape != pattern.rows.shape:
        raise DataError(
            f"The pattern takes a vector of {len(pattern.rows)} values, not the shape {array.shape}."
        )
    return array


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _log_det(pattern: SparsePattern, values: Array) -> Array:
    return pattern.solver().factor(values)[0]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _with_gradient(pattern: SparsePattern, values: Array) -> tuple[Array, Array]:
    return _differentiated(pattern, values)[:2]


def _differentiated(pattern: SparsePattern, values: Array) -> tuple[Array, Array, Array]:
    """log|A|, its gradient, and the factor stacked on its selected inverse."""
    solver, times = pattern.solver(), 2.0 - (pattern.rows == pattern.columns)
    factor = solver.factor(values)
    inverse = solver.invert(factor)
    return factor[0], times * solver.inverse_entries(inverse), jnp.stack([factor, inverse])


@_log_det.defjvp
def _log_det_jvp(pattern: SparsePattern, values: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    log_det, gradient = _with_gradient(pattern, values[0])
    return log_det, gradient @ tangents[0]


@_with_gradient.defjvp
def _with_gradient_jvp(pattern: SparsePattern, values: tuple[Array], tangents: tuple[Array]) -> Any:
    log_det, gradient, stacked = _differentiated(pattern, values[0])
    return (log_det, gradient), (gradient @ tangents[0], pattern.solver().curvature(stacked, tangents[0]))


def sparse_log_det(pattern: SparsePattern, values: ArrayLike) -> Array:
    """log|A|, or NaN unless A is positive definite. It has two derivatives, by the selected inverse."""
    return _log_det(pattern, _checked(pattern, values))


def sparse_solve(pattern: SparsePattern, values: ArrayLike, b: ArrayLike) -> Array:
    """A⁻¹b for a positive definite A, with derivatives of any order in both."""
    values, b = _checked(pattern, values), jnp.asarray(b, float)
    if b.shape != (pattern.size,):
        raise DataError(f"b must have shape ({pattern.size},), not {b.shape}. Use jax.vmap for several.")
    solver, mirrored = pattern.solver(), slice(pattern.size, None)
    factor = solver.factor(jax.lax.stop_gradient(values))
    rows, columns = (np.append(a, c[mirrored]) for a, c in permutations((pattern.rows, pattern.columns)))
    entries, b, rows, columns = varying_alike(jnp.append(values, values[mirrored]), b, rows, columns)

    def product(x: Array) -> Array:
        return jax.ops.segment_sum(entries * x[columns], rows, len(x))

    return jax.lax.custom_linear_solve(product, b, lambda _, x: solver.solve(factor, x), symmetric=True)
