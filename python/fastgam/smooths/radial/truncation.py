"""The low-rank approximation behind the radial bases (Wood 2003)."""

from collections.abc import Callable

import numpy as np

from fastgam.ops import host
from fastgam.ops.arrays import Floats, namespace
from fastgam.smooths.base import BasisSpec, reflector

_BLOCK = 8  # more than the multiplicity of any eigenvalue on a regular grid in three dimensions
_BLOCK_VALUES = 2**16


def leading_eigenpairs(matrix: Floats, count: int) -> tuple[Floats, Floats]:
    """The eigenvalues of largest magnitude of a symmetric matrix, and their vectors as rows.

    The method is block Lanczos. One vector at a time would miss the repeated eigenvalues of a regular grid,
    and would read the whole matrix for each.
    """
    size = len(matrix)
    basis, image = np.empty((2, size, size))
    block = np.random.default_rng(0).standard_normal((_BLOCK, size))
    used, next_check = 0, 2 * count + 6 * _BLOCK
    while next_check < size // 2:
        while used < next_check:
            for _ in range(2):
                block = np.linalg.qr((block - block @ basis[:used].T @ basis[:used]).T)[0].T
            basis[used : used + _BLOCK] = block
            image[used : used + _BLOCK] = block = host.project([matrix], block.T).T
            used += _BLOCK
        values, rotation = _dense_eigenpairs(basis[:used] @ image[:used].T, count)
        vectors = rotation @ basis[:used]
        residuals = np.linalg.norm(rotation @ image[:used] - values[:, None] * vectors, axis=1)
        if (residuals <= 1e-9 * np.abs(values) + 1e-13 * abs(values[0])).all():
            return values, vectors
        next_check = used + max(count // 4, 2 * _BLOCK)
    return _dense_eigenpairs(matrix, count)


def _dense_eigenpairs(matrix: Floats, count: int) -> tuple[Floats, Floats]:
    values, vectors = np.linalg.eigh(matrix)
    chosen = np.argsort(-np.abs(values), kind="stable")[:count]
    return values[chosen], vectors.T[chosen]


def truncate(
    spec: BasisSpec, values: Floats, vectors: Floats, polynomials: Floats, from_last: bool = False
) -> tuple[Floats, Floats]:
    """The knots' weights (knots, k) and the penalty's root (k − M, k), from k eigenpairs of the kernel.

    The weights are orthogonal to the M `polynomials` at the knots. The last M columns are left as zeros,
    for the polynomials themselves.
    """
    order = np.argsort(-values)
    values, vectors = values[order], vectors[order]
    Z = _side_condition_basis(vectors @ polynomials, vectors[:, 0], from_last)
    try:
        root = np.linalg.cholesky(Z.T * values @ Z).T
    except np.linalg.LinAlgError:
        raise spec.data_error(
            f"{len(values)} radial functions cannot be told apart on these values, which are "
            "too clustered or too unlike in scale. Lower k or m, transform them, or use bs='cr' or te()."
        ) from None
    padding = [(0, 0), (0, polynomials.shape[1])]
    return np.pad(vectors.T @ Z, padding), np.pad(root, padding)


def _side_condition_basis(overlap: Floats, at_first_knot: Floats, from_last: bool) -> Floats:
    """An orthonormal basis Z of the vectors δ with overlapᵀ δ = 0, for an overlap of shape (k, M).

    Reflections gather the overlap in the last coordinates for mgcv's `tp`, and in the first for its other
    bases, which gives its Z up to signs. The choice matters where a penalty is defined by coordinates, as
    for shrinkage bases and tensor margins, and for the scale of a smoothing parameter. The eigenvectors'
    values `at_first_knot` break ties, so their arbitrary signs do not.
    """
    if from_last:
        return _side_condition_basis(overlap[::-1], at_first_knot[::-1], from_last=False)[::-1, ::-1]
    Z = np.eye(len(overlap))
    for condition in overlap.T:
        v = reflector(condition @ Z, sign_if_tied=float(at_first_knot @ Z[:, 0]))
        Z = (Z - np.outer(Z @ v, 2 * v / (v @ v)))[:, 1:]
    return Z


def kernel_product(
    kernel: Callable[[Floats], Floats], points: Floats, knots: Floats, weights: Floats
) -> Floats:
    """kernel(distances from the points to the knots) @ weights, in blocks of rows that stay in the cache."""
    if namespace(points) is not np:
        return kernel(distances(points, knots)) @ weights
    out = np.empty((len(points), weights.shape[1]))
    size = max(_BLOCK_VALUES // len(knots), 1)
    for start in range(0, len(points), size):
        rows = slice(start, start + size)
        np.matmul(kernel(distances(points[rows], knots)), weights, out=out[rows])
    return out


def distances(points: Floats, knots: Floats) -> Floats:
    return host.thin_plate(points, knots, weights=None, power=1, logarithm=False)
