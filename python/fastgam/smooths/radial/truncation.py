"""The low-rank approximation behind the radial bases (Wood 2003)."""

from collections.abc import Callable

import numpy as np

from fastgam.ops import host
from fastgam.ops.arrays import Floats, namespace
from fastgam.ops.host import HostMatrix
from fastgam.runtime import lapack
from fastgam.runtime.sizes import padded, round_up
from fastgam.smooths.base import BasisSpec, reflector

_BLOCK = 8  # more than the multiplicity of any eigenvalue on a regular grid in three dimensions
_MANY_VECTORS = 80  # from so many on, blocks twice as wide save more in reading the matrix than they cost
_MOST_OF_SPACE = (
    0.65  # a basis with this share of all the directions costs as much as the whole decomposition
)
_MOST_PASSES = 4
_BLOCK_VALUES = 2**16


def _without_parts_along(basis: Floats, block: Floats) -> tuple[Floats, Floats]:
    """The block's rows less their parts along the orthonormal rows of a basis, and the sizes of those."""
    matrix = HostMatrix.whole(basis)
    parts = matrix.matvec(block)
    return block - matrix.rmatvec(parts), parts[:, 0]


def _orthonormal_rows(block: Floats) -> tuple[Floats, Floats]:
    """Q with orthonormal rows and a triangle R, such that the block is Rᵀ Q."""
    Q, R = lapack.orthonormal_columns(block.T)
    return np.ascontiguousarray(Q.T), R


def _next_block(basis: Floats, block: Floats) -> tuple[Floats, Floats]:
    """`_orthonormal_rows` of a block that rounding alone keeps from being orthogonal to the basis."""
    block, R = _orthonormal_rows(block)
    for _ in range(_MOST_PASSES):
        block, parts = _without_parts_along(basis, block)
        if np.abs(parts).max() < 1e-9:  # the rows' lengths and angles change only by its square
            break
        block, correction = _orthonormal_rows(block)
        R = correction @ R
        if np.vdot(parts, parts) < 0.5:
            break
    return block, R


def leading_eigenpairs(matrix: Floats, count: int) -> tuple[Floats, Floats]:
    """The eigenvalues of largest magnitude of a symmetric matrix, and their vectors as rows.

    The method is block Lanczos, in whose basis the matrix is block tridiagonal. One vector at a time would
    miss the repeated eigenvalues of a regular grid, and would read the whole matrix for each.
    """
    size, width = len(matrix), _BLOCK if count < _MANY_VECTORS else 2 * _BLOCK
    # The first check is at about as many vectors as the usual kernels need.
    used, next_check = 0, round(1.75 * count) + 11 * width
    if next_check >= _MOST_OF_SPACE * size:
        return _dense_eigenpairs(matrix, count)
    basis, lower = np.empty((size, size)), np.zeros((0, 0))
    block, R = _orthonormal_rows(np.random.default_rng(0).standard_normal((width, size)))
    while next_check < _MOST_OF_SPACE * size:
        lower = padded(lower, round_up(next_check, width), round_up(next_check, width))
        while used < next_check:
            basis[used : used + width] = block
            first, used = max(used - width, 0), used + width
            image = HostMatrix.whole(matrix).matvec(block)[:, 0]
            block, lower[used - width : used, first:used] = _without_parts_along(basis[first:used], image)
            block, R = _next_block(basis[:used], block)
        values, rotation = _dense_eigenpairs(lower, count)
        residuals = np.linalg.norm(rotation[:, -width:] @ R.T, axis=1)
        if (residuals <= 1e-9 * np.abs(values) + 1e-13 * abs(values[0])).all():
            return values, host.project([rotation], basis[:used])
        next_check = used + max(count // 6, 2 * width)
    return _dense_eigenpairs(matrix, count)


def _dense_eigenpairs(matrix: Floats, count: int) -> tuple[Floats, Floats]:
    """It reads only the matrix's lower triangle."""
    values, vectors = lapack.eigenpairs(matrix)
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
        root = lapack.upper_root(Z.T * values @ Z)
    except np.linalg.LinAlgError:
        raise spec.data_error(
            f"{len(values)} radial functions cannot be told apart on these values, which are "
            "too clustered or too unlike in scale. Lower k or m, transform them, or use bs='cr' or te()."
        ) from None
    weights, whole_root = np.zeros(vectors.shape[::-1]), np.zeros((len(root), len(values)))
    weights[:, : len(root)], whole_root[:, : len(root)] = vectors.T @ Z, root
    return weights, whole_root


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
        Z = (Z - (Z @ v)[:, None] * (2 * v / (v @ v)))[:, 1:]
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
