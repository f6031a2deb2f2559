"""How a path holds the model matrix: as chunks of rows, of which shapes, and in about how much memory."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeAlias

from fastgam.data import Floats
from fastgam.design import Design, Discretiser
from fastgam.families.base import Family
from fastgam.ops.matrix import ModelMatrix
from fastgam.paths.rows import Observed, Rows
from fastgam.runtime import sizes
from fastgam.runtime.memory import free_for
from fastgam.runtime.sizes import coefficient_class, round_up, row_class

_CHEAP_BYTES = 2**27  # a padded model matrix up to this size is not worth a compilation to avoid
_ROW_VECTORS = 16  # the response, offsets, starting values and the like, for each predictor
# These two were read from XLA's memory analysis of the compiled programs, as each family's `row_work` was,
# but for the native Tweedie series, whose share is an estimate.
_HESSIAN_WORK = 1.6  # what each outer parameter adds to the exact Hessian, as a multiple of the loss's work
_COUPLING_WORK = 7  # the values for each entry of the model matrix, if the loss is not a sum over rows


def dense_block_shape(family: Family, n: int, q: int) -> tuple[int, int]:
    """The padded shape of D in the sparse path's matrix [D, Z]. Each of its columns costs a solve."""
    return n if family.is_quadratic else row_class(n), round_up(max(q, 1), 8)


def padded_shape(family: Family, n: int, p: int) -> tuple[int, int]:
    """The model matrix's shape. That of a quadratic loss never enters the program, so it is not padded."""
    if family.is_quadratic:
        return n, p
    columns = coefficient_class(p)
    return row_class(n), columns if 8 * n * columns <= _CHEAP_BYTES else round_up(p, 8)


def _loss_work(family: Family, columns: int) -> float:
    return family.row_work + (0 if family.is_separable else _COUPLING_WORK * columns)


def bytes_per_row(family: Family, columns: int) -> float:
    """What a row takes while a program works on it, with so many columns of a dense model matrix."""
    vectors = _ROW_VECTORS * (family.predictors + len(family.constant_names))
    work = 0 if family.is_quadratic else _loss_work(family, columns) + family.saturated_row_work
    return 8 * (columns + vectors + work)


def dense_bytes(family: Family, n: int, p: int) -> float:
    """What a fit takes that holds its whole model matrix, but does not compute the exact Hessian."""
    rows, columns = padded_shape(family, n, p)
    return rows * bytes_per_row(family, columns)


def affords_exact_hessian(family: Family, X: ModelMatrix, parameters: int) -> bool:
    """The exact Hessian repeats the work on each row for all of the outer parameters at once."""
    rows, columns = X.shape[0], X.held_columns
    work = 8 * _HESSIAN_WORK * parameters * _loss_work(family, columns)
    needed = rows * (bytes_per_row(family, columns) + work)
    return needed <= free_for(needed)


def chunk_shape(family: Family, size: int, p: int) -> tuple[int | None, int]:
    """The padded shape that all chunks share. The rows are None if the chunks never enter a program."""
    return (None, p) if family.is_quadratic else (row_class(size), coefficient_class(p))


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
