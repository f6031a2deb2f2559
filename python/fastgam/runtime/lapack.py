"""LAPACK's decompositions, called directly. On a small matrix, NumPy's checks take longer than they do."""

import numpy as np
from scipy.linalg import lapack

from fastgam.data import Floats


def _check(status: int, message: str) -> None:
    if status:
        raise np.linalg.LinAlgError(message)


def eigenpairs(matrix: Floats) -> tuple[Floats, Floats]:
    """As `np.linalg.eigh`: the rising eigenvalues and their vectors, from the matrix's lower triangle."""
    if not matrix.size:
        return np.zeros(0), matrix
    values, vectors, status = lapack.dsyevd(matrix, lower=True)
    _check(status, "The eigenvalues did not converge.")
    return values, vectors


def singular_triples(matrix: Floats, full_matrices: bool) -> tuple[Floats, Floats, Floats]:
    """As `np.linalg.svd`: U, s and Vᵀ."""
    if not matrix.size:
        return np.linalg.svd(matrix, full_matrices=full_matrices)
    U, s, Vt, status = lapack.dgesdd(matrix, full_matrices=full_matrices)
    _check(status, "The singular values did not converge.")
    return U, s, Vt


def upper_root(matrix: Floats) -> Floats:
    """The upper triangle R for which RᵀR is the positive definite matrix."""
    root, status = lapack.dpotrf(matrix)
    _check(status, "The matrix is not positive definite.")
    return root


def solve_upper(upper: Floats, values: Floats, transposed: bool = False) -> Floats:
    """R⁻¹ times the values for an upper triangle R; or R⁻ᵀ times them, if `transposed`."""
    solution, status = lapack.dtrtrs(upper, values, trans=transposed)
    _check(status, "The triangle is singular.")
    return solution


def inverse(matrix: Floats) -> Floats:
    """As `np.linalg.inv`."""
    _, _, solution, status = lapack.dgesv(matrix, np.eye(len(matrix)))
    _check(status, "The matrix is singular.")
    return solution


def orthonormal_columns(matrix: Floats) -> tuple[Floats, Floats]:
    """As `np.linalg.qr`, for a matrix with no more columns than rows: Q, and the square triangle R."""
    reflections, scales, _, _ = lapack.dgeqrf(matrix, lwork=64 * matrix.shape[1])
    R = np.triu(reflections[: matrix.shape[1]])
    return lapack.dorgqr(reflections, scales, lwork=64 * matrix.shape[1], overwrite_a=True)[0], R
