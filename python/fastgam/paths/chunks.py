"""The model matrix of each path, as chunks of rows that can be gone through again and again."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeAlias

from fastgam.data import Floats
from fastgam.design.design import Design
from fastgam.design.matrices.discretise import Discretiser
from fastgam.families.base import Family
from fastgam.ops.matrix import ModelMatrix
from fastgam.paths.footprint import chunk_shape
from fastgam.paths.rows.observed import Observed, Rows
from fastgam.runtime import sizes


class Chunk(NamedTuple):
    matrix: ModelMatrix  # padded, unless the family is quadratic
    observed: Observed


Chunks: TypeAlias = Callable[[], Iterable[Chunk]]


def linear_predictor(design: Design, chunk: Chunk, beta: Floats) -> Floats:
    """The linear predictors (K, the chunk's rows), with their offsets."""
    X, frame = chunk.matrix, chunk.observed.frame
    return X.matvec(sizes.padded(beta, X.shape[1]))[:, : frame.n_rows] + design.offset(frame)


def evaluated_chunks(family: Family, design: Design, rows: Rows, size: int) -> Chunks:
    """Chunks whose matrices are built when they are reached."""
    n, p = chunk_shape(family, size, design.size)

    def chunks() -> Iterator[Chunk]:
        for piece in rows.pieces(size):
            yield Chunk(design.matrix(piece.frame, shape=(n or piece.frame.n_rows, p)), piece)

    return chunks


def discretised_chunks(
    family: Family, design: Design, observed: Observed, discretiser: Discretiser, size: int
) -> list[Chunk]:
    packing, transform = discretiser.packed(design)
    n, p = chunk_shape(family, size, design.size)
    transform = sizes.padded(transform, sizes.coefficient_class(packing.size) if n else packing.size, p)
    ranges = [rows for rows, _ in observed.frame.blocks(size)]
    matrices = packing.matrices(ranges, transform, n, sizes.list_class)
    return list(map(Chunk, matrices, observed.pieces(size)))
