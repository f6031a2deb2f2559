"""The shapes in which a family's model matrix is held, and about how much memory its rows take."""

from __future__ import annotations

from fastgam.families.base import Family
from fastgam.ops.matrix import ModelMatrix
from fastgam.runtime.memory import free_for
from fastgam.runtime.sizes import (
    coefficient_class,
    round_up,
    row_class,
)

_CHEAP_BYTES = 2**27  # a padded model matrix up to this size is not worth a compilation to avoid
_ROW_VECTORS = 16  # the response, offsets, starting values and the like, for each predictor
# These two were read from XLA's memory analysis of the compiled programs, as each family's `row_work` was.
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
