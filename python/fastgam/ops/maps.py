"""The four maps of a model matrix with one linear predictor, for other JAX programs."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from fastgam.errors import DataError
from fastgam.ops.custom_call import as_floats
from fastgam.ops.dense import DenseMatrix
from fastgam.ops.discrete import DiscreteMatrix

Matrix = ArrayLike | DiscreteMatrix


def _checked(X: Matrix, operand: ArrayLike, *axes: int) -> tuple[DenseMatrix | DiscreteMatrix, Array]:
    """X as the matrix of one predictor, and an operand checked to have the sizes of X's given axes."""
    matrix: DenseMatrix | DiscreteMatrix
    if isinstance(X, DiscreteMatrix):
        matrix, checked = X, as_floats(X.tables, operand)[1]
    else:
        values, checked = as_floats(X, operand)
        if values.ndim != 2:
            raise DataError(f"X must be a matrix, but it has shape {values.shape}.")
        matrix = DenseMatrix(values, jnp.array([values.shape[0], 0, values.shape[1]]))
    expected = tuple(matrix.shape[axis] for axis in axes)
    if checked.shape != expected:
        raise DataError(
            f"X has shape {matrix.shape}, so its operand must have shape {expected}, not {checked.shape}. "
            "Use jax.vmap for several operands."
        )
    return matrix, checked


def matvec(X: Matrix, b: ArrayLike) -> Array:
    """X b, for X (n, p) and b (p)."""
    matrix, b = _checked(X, b, 1)
    return matrix.matvec(b)[0]


def rmatvec(X: Matrix, v: ArrayLike) -> Array:
    """Xᵀv, for X (n, p) and v (n)."""
    matrix, v = _checked(X, v, 0)
    return matrix.rmatvec(v[None])


def gram(X: Matrix, w: ArrayLike) -> Array:
    """Xᵀ diag(w) X, for X (n, p) and w (n) of any sign."""
    matrix, w = _checked(X, w, 0)
    return matrix.gram(w[None, None])


def row_quadratic(X: Matrix, A: ArrayLike) -> Array:
    """The diagonal of X A Xᵀ, for X (n, p) and A (p, p)."""
    matrix, A = _checked(X, A, 1, 1)
    return matrix.row_quadratic(A)[0, 0]
