"""The low-rank approximation behind the radial bases (Wood 2003)."""

from __future__ import annotations

import numpy as np

from fastgam.columns import Floats
from fastgam.ops import host

_BLOCK = 8  # more than the multiplicity of any eigenvalue on a regular grid in three dimensions


def leading_eigenpairs(matrix: Floats, count: int) -> tuple[Floats, Floats]:
    """The eigenvalues of largest magnitude of a symmetric matrix, and their vectors as rows.

    Block Lanczos: one vector at a time would miss the repeated eigenvalues of a regular grid, and would
    read the whole matrix for each.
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
        values, rotation = _largest(basis[:used] @ image[:used].T, count)
        vectors = rotation @ basis[:used]
        residuals = np.linalg.norm(rotation @ image[:used] - values[:, None] * vectors, axis=1)
        if (residuals <= 1e-9 * np.abs(values) + 1e-13 * abs(values[0])).all():
            return values, vectors
        next_check = used + max(count // 4, 2 * _BLOCK)
    return _largest(matrix, count)


def _largest(matrix: Floats, count: int) -> tuple[Floats, Floats]:
    values, vectors = np.linalg.eigh(matrix)
    chosen = np.argsort(-np.abs(values), kind="stable")[:count]
    return values[chosen], vectors.T[chosen]


def side_condition_basis(overlap: Floats) -> Floats:
    """An orthonormal basis Z of the vectors δ with overlapᵀ δ = 0, for an overlap of shape (k, M).

    Reflections gather the overlap in the last coordinates, which gives mgcv's Z up to signs. The choice
    matters where a penalty is defined by coordinates, as for shrinkage bases and tensor margins.
    """
    return np.linalg.qr(overlap[::-1], mode="complete")[0][::-1, ::-1][:, : -overlap.shape[1]]
