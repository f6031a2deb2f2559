"""Sparse symmetric matrices that share a pattern: their factor, solves, log-determinant and selected inverse.

These custom calls have no plain-XLA twin, so they run on the CPU alone. cpp/sparse/operations.h lists them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax.interpreters import ad, batching
from numpy.typing import ArrayLike

from fastgam import _native
from fastgam.errors import DataError, FastGAMError
from fastgam.ops.arrays import Array, Floats
from fastgam.ops.custom_call import BatchAxes, kernel_primitive, varying_alike
from fastgam.tapes.jaxprs import Primitive

# These are symmetric linear maps of their last operand. The other two are taken as constants.
_LINEAR = ("multiply", "solve", "curvature")
_Pair = tuple[jax.Array, jax.Array]


def call_directly(name: str, operands: Sequence[Array], shape: tuple[int, ...], columns: int = 0) -> Floats:
    """Run a sparse operation on NumPy arrays."""
    contiguous, out = [np.require(each, requirements="C") for each in operands], np.empty(shape)
    getattr(_native, f"sparse_{name}")(contiguous, columns, out)
    return out


def _shape(name: str, *operands: Array, length: int, columns: int = 0) -> tuple[int, ...]:
    return (*operands[-1].shape[:-1], length) if name in _LINEAR else (length,)


def _unavailable(*operands: object, **attributes: int) -> NoReturn:
    raise FastGAMError("Sparse factors need float64 on the CPU. Use jax.enable_x64() and jax.default_device.")


def _primitive(name: str) -> Primitive:
    primitive = kernel_primitive(f"sparse_{name}", partial(_shape, name), _unavailable)

    def batch(operands: Sequence[jax.Array], axes: BatchAxes, **parameters: int) -> tuple[jax.Array, int]:
        mapped = {j: jnp.moveaxis(operands[j], axis, 0) for j, axis in enumerate(axes) if axis is not None}

        def bind(replaced: dict[int, jax.Array]) -> jax.Array:
            return primitive.bind(*(replaced.get(j, each) for j, each in enumerate(operands)), **parameters)

        takes_a_batch = name in _LINEAR and axes[:-1] == (None, None)
        return bind(mapped) if takes_a_batch else jax.lax.map(bind, mapped), 0

    def apply_to(vectors: jax.Array, *operands: jax.Array, **parameters: int) -> jax.Array:
        return primitive.bind(*operands[:2], vectors, **parameters)

    def transpose(cotangent: jax.Array, *operands: jax.Array, **parameters: int) -> tuple:
        return None, None, apply_to(ad.instantiate_zeros(cotangent), *operands, **parameters)

    batching.primitive_batchers[primitive] = batch
    if name in _LINEAR:
        ad.defjvp(primitive, None, None, apply_to)
        ad.primitive_transposes[primitive] = transpose
    return primitive


_PRIMITIVES = {
    name: _primitive(name) for name in ("factor", "invert", "inverse_entries", "products", *_LINEAR)
}


@dataclass(frozen=True, eq=False)
class Solver:
    """A `SparsePattern` as a program sees it. Its methods take NumPy arrays too, and values may be padded."""

    handle: Array
    entries: int
    factor_size: int
    owner: "SparsePattern | None" = None  # which keeps the handle valid; a program is not told of it

    def __reduce__(self) -> tuple:
        return SparsePattern.solver, (self.owner, self.entries, self.factor_size)

    def _call(self, name: str, *operands: Array, length: int) -> Array:
        if any(isinstance(each, jax.Array) for each in (self.handle, *operands)):
            return _PRIMITIVES[name].bind(self.handle, *operands, native=True, columns=0, length=length)
        return call_directly(name, (self.handle, *operands), _shape(name, *operands, length=length))

    def factor(self, values: Array) -> Array:
        """The factor. Its first entry is the log-determinant: NaN unless the matrix is positive definite."""
        return self._call("factor", values, length=self.factor_size)

    def multiply(self, values: Array, vectors: Array) -> Array:
        return self._call("multiply", values, vectors, length=vectors.shape[-1])

    def solve(self, factor: Array, vectors: Array) -> Array:
        return self._call("solve", factor, vectors, length=vectors.shape[-1])

    def invert(self, factor: Array) -> Array:
        return self._call("invert", factor, length=self.factor_size)

    def inverse_entries(self, inverse: Array) -> Array:
        return self._call("inverse_entries", inverse, length=self.entries)

    def curvature(self, factor_and_inverse: Array, directions: Array) -> Array:
        """The Hessian of the log-determinant, times each direction."""
        return self._call("curvature", factor_and_inverse, directions, length=self.entries)

    def products(self, left: Array, right: Array) -> Array:
        """The pattern's entries of left rightᵀ, which must be symmetric."""
        return self._call("products", left, right, length=self.entries)

    def inverse_forms(self, factor: Floats, inverse: Floats, values: Floats, columns: np.ndarray) -> Floats:
        """xᵀA⁻¹x for rows x that have `values` in `columns`. This takes only NumPy arrays."""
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
        i, j = np.asarray(rows).ravel(), np.asarray(columns).ravel()
        if size < 1 or len(i) != len(j) or any(((k < 0) | (k >= size) | (k % 1 != 0)).any() for k in (i, j)):
            raise DataError(f"rows and columns must be equally many whole numbers, from 0 to {size - 1}.")
        if (i == j).any():
            raise DataError("The diagonal is always in the pattern. Leave it out of rows and columns.")
        self.size = size
        self.rows = np.concatenate([np.arange(size), i], dtype=np.int32, casting="unsafe")
        self.columns = np.concatenate([np.arange(size), j], dtype=np.int32, casting="unsafe")
        off_diagonal = self.rows[size:], self.columns[size:]
        self._native = _native.SparseCholesky.create(size, *off_diagonal, most_entries)

    def solver(self, entries: int = 0, factor_size: int = 0) -> Solver:
        """A solver whose values and factors are padded to the given lengths."""
        sizes = max(entries, len(self.rows)), max(factor_size, self._native.factor_size)
        return Solver(np.array(self._native.handle), *sizes, self)

    def __reduce__(self) -> tuple:
        return SparsePattern, (self.size, self.rows[self.size :], self.columns[self.size :])


def _checked_values(pattern: SparsePattern, values: ArrayLike) -> jax.Array:
    array = jnp.asarray(values, float)
    if array.dtype != np.float64:
        _unavailable()
    if array.shape != pattern.rows.shape:
        count = len(pattern.rows)
        raise DataError(f"The pattern takes a vector of {count} values, not the shape {array.shape}.")
    return array


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _log_det(pattern: SparsePattern, values: jax.Array) -> jax.Array:
    return pattern.solver().factor(values)[0]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _with_gradient(pattern: SparsePattern, values: jax.Array) -> _Pair:
    return _differentiated(pattern, values)[:2]


def _differentiated(pattern: SparsePattern, values: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """log|A|, its gradient, and the factor stacked on its selected inverse."""
    solver, copies = pattern.solver(), np.where(pattern.rows == pattern.columns, 1.0, 2.0)
    factor = solver.factor(values)
    inverse = solver.invert(factor)
    return factor[0], copies * solver.inverse_entries(inverse), jnp.stack([factor, inverse])


@_log_det.defjvp
def _log_det_jvp(pattern: SparsePattern, values: tuple[jax.Array], tangents: tuple[jax.Array]) -> _Pair:
    log_det, gradient = _with_gradient(pattern, values[0])
    return log_det, gradient @ tangents[0]


@_with_gradient.defjvp
def _with_gradient_jvp(pattern: SparsePattern, values: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple:
    log_det, gradient, stacked = _differentiated(pattern, values[0])
    return (log_det, gradient), (gradient @ tangents[0], pattern.solver().curvature(stacked, tangents[0]))


def sparse_log_det(pattern: SparsePattern, values: ArrayLike) -> jax.Array:
    """log|A|, or NaN unless A is positive definite. It has two derivatives, by the selected inverse."""
    return _log_det(pattern, _checked_values(pattern, values))


def sparse_solve(pattern: SparsePattern, values: ArrayLike, b: ArrayLike) -> jax.Array:
    """A⁻¹b for a positive definite A, with derivatives of any order in both."""
    values, b = _checked_values(pattern, values), jnp.asarray(b, float)
    if b.shape != (pattern.size,):
        raise DataError(f"b must have shape ({pattern.size},), not {b.shape}. Use jax.vmap for several.")
    solver, mirrored = pattern.solver(), slice(pattern.size, None)
    factor = solver.factor(jax.lax.stop_gradient(values))
    i = np.append(pattern.rows, pattern.columns[mirrored])
    j = np.append(pattern.columns, pattern.rows[mirrored])
    entries, b, rows, columns = varying_alike(jnp.append(values, values[mirrored]), b, i, j)

    def product(x: jax.Array) -> jax.Array:
        return jax.ops.segment_sum(entries * x[columns], rows, len(x))

    return jax.lax.custom_linear_solve(product, b, lambda _, x: solver.solve(factor, x), symmetric=True)
