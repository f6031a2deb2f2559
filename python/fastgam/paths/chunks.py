"""The model matrix of each path, as chunks of rows that can be gone through again and again."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fastgam.data import Floats
from fastgam.design.design import Design
from fastgam.design.matrices.discretise import Discretiser
from fastgam.families.base import Family
from fastgam.ops.dense import DenseMatrix
from fastgam.ops.discrete import DiscreteMatrix
from fastgam.ops.host import HostMatrix
from fastgam.ops.sharded import ShardedMatrix
from fastgam.ops.sparse import SparseMatrix
from fastgam.paths.rows.observed import Observed, Rows
from fastgam.runtime import sizes

Matrix: TypeAlias = HostMatrix | DiscreteMatrix | ShardedMatrix | SparseMatrix

_LARGE_MEAN = 100  # in standard deviations of the column


class Chunk(NamedTuple):
    matrix: Matrix  # padded, unless the family is quadratic
    observed: Observed


Chunks: TypeAlias = Callable[[], Iterable[Chunk]]


def in_program(X: Matrix) -> Any:
    """As a `ModelMatrix`."""
    if isinstance(X, SparseMatrix):
        return replace(X, dense=in_program(X.dense))
    return DenseMatrix(X.values, X.extent) if isinstance(X, HostMatrix) else X


def without_large_means(X: Matrix) -> Matrix:
    """Centre a dense matrix if a column's mean dwarfs its spread. Only the level of η changes.

    A loss that ignores that level has a Hessian in which the means cancel, and they would take its digits.
    """
    if not isinstance(X, HostMatrix):
        return X
    n_rows = X.extent[0]
    means = X.values[:n_rows].mean(axis=0)
    if (np.abs(means) <= _LARGE_MEAN * X.values[:n_rows].std(axis=0)).all():
        return X
    centred = X.values.copy()
    centred[:n_rows] -= means
    return replace(X, values=centred)


def sharded(X: Matrix, mesh: Any) -> Matrix:
    return ShardedMatrix.of(X, mesh) if mesh is not None and isinstance(X, HostMatrix | DiscreteMatrix) else X


def linear_predictor(design: Design, chunk: Chunk, beta: Floats) -> Floats:
    """(K, the chunk's rows), with the offsets."""
    X, frame = chunk.matrix, chunk.observed.frame
    return X.matvec(sizes.padded(beta, X.shape[1]))[:, : frame.n_rows] + design.offset(frame)


def _chunk_shape(family: Family, design: Design, size: int) -> tuple[int | None, int]:
    """All the chunks share one program, so the last has the rows of the others."""
    if family.is_quadratic:
        return None, design.size
    return sizes.row_class(size), sizes.coefficient_class(design.size)


def evaluated_chunks(family: Family, design: Design, rows: Rows, size: int) -> Chunks:
    """Each chunk's matrix is built when it is reached."""
    n, p = _chunk_shape(family, design, size)

    def chunks() -> Iterator[Chunk]:
        for piece in rows.pieces(size):
            yield Chunk(design.matrix(piece.frame, shape=(n or piece.frame.n_rows, p)), piece)

    return chunks


def discretised_chunks(
    family: Family, design: Design, observed: Observed, discretiser: Discretiser, size: int
) -> list[Chunk]:
    packing, transform = discretiser.packed(design)
    n, p = _chunk_shape(family, design, size)
    transform = sizes.padded(transform, sizes.coefficient_class(packing.size) if n else packing.size, p)
    matrices = packing.matrices(
        [rows for rows, _ in observed.frame.blocks(size)], transform, n, sizes.list_class
    )
    return list(map(Chunk, matrices, observed.pieces(size)))
