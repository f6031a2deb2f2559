"""Smooths of matrices: row i of the model matrix is Σⱼ byᵢⱼ b(xᵢⱼ), for the basis functions b."""

from collections.abc import Sequence

import numpy as np

from fastgam.data import Column, Factor, Floats, Frame
from fastgam.data.columns import GOLDEN_RATIO, values_of
from fastgam.errors import DataError
from fastgam.formula import Variable
from fastgam.ops import host
from fastgam.smooths.base import Basis
from fastgam.smooths.evaluations import BLOCK_VALUES

_MOST_POINTS = 2**18  # from which a basis is built


def matrix_width(label: str, covariates: Sequence[Variable], by: Variable | None, frame: Frame) -> int | None:
    """The number of columns of a smooth's matrix arguments, or None if it has none."""
    widths = {}
    for variable in covariates if by is None else (*covariates, by):
        if (values := values_of(frame[variable.label])).ndim == 2:
            widths[variable.label] = values.shape[1]
    if not widths:
        return None
    if len(set(widths.values())) > 1 or 0 in widths.values():
        listed = ", ".join(f"{name} has {width}" for name, width in widths.items())
        raise DataError(f"{label}: its matrices need the same, positive number of columns, but {listed}.")
    name, width = next(iter(widths.items()))
    if width > 1 and not any(variable.label in widths for variable in covariates):
        raise DataError(
            f"{label}: {name} is a matrix, so a covariate must be a matrix of the same shape. "
            "For a grid that all rows share, use np.tile(grid, (n, 1))."
        )
    return width


def flattened(column: Column, width: int) -> Column:
    """A matrix's rows end to end. A vector or factor stands for a matrix that repeats it in every column."""
    if isinstance(column, Factor) or column.ndim == 1:
        return column[np.repeat(np.arange(len(column)), width)]
    return column.ravel()


def building_points(columns: Sequence[Column]) -> list[Column]:
    """The rows from which to build, scale and centre the basis of a matrix argument.

    As in mgcv they are the distinct rows, unless at most a tenth are repeats.
    """
    keys = [values_of(column) for column in columns]
    order = np.lexsort(keys[::-1])
    is_new = np.arange(len(order)) == 0
    for key in keys:
        is_new[1:] |= np.diff(key[order]) != 0
    rows = order[is_new] if is_new.sum() < 0.9 * len(order) else order
    if len(rows) > _MOST_POINTS:
        # An irrational stride spreads the points evenly, without falling in step with a grid.
        kept = np.arange(len(rows)) * GOLDEN_RATIO % 1 < _MOST_POINTS / len(rows)
        for key in keys:
            kept[[key[rows].argmin(), key[rows].argmax()]] = True
        rows = rows[kept]
    return [column[rows] for column in columns]


def is_shared_grid(column: Column) -> bool:
    """Whether it is a matrix whose rows are all alike, as lags or wavelengths are."""
    return not isinstance(column, Factor) and column.ndim == 2 and bool((column == column[:1]).all())


def _sums(basis: Basis, columns: Sequence[Column], weights: Floats) -> Floats:
    n, width = weights.shape
    if all(map(is_shared_grid, columns)):  # the basis is then needed at one row's points only
        return weights @ host.project(basis.margins([flattened(c[:1], width) for c in columns]))
    *others, last = basis.margins([flattened(column, width) for column in columns])
    left = host.project([weights.reshape(-1, 1), *others]).reshape(n, width, -1)
    return (left.transpose(0, 2, 1) @ last.reshape(n, width, -1)).reshape(n, -1)


def write_sums(
    basis: Basis,
    columns: Sequence[Column],
    by: Floats | None,
    width: int,
    transform: Floats | None,
    out: Floats,
) -> None:
    """Fill `out` with the sums times `transform`, a block of rows at a time."""
    if by is not None and by.ndim == 1:
        by = by[:, None]
    weights = np.broadcast_to(1.0 if by is None else by, (len(out), width))
    step = max(BLOCK_VALUES // (width * out.shape[1]), 1)
    for start in range(0, len(out), step):
        rows = slice(start, start + step)
        sums = _sums(basis, [column[rows] for column in columns], weights[rows].copy())
        host.project([sums], transform, out=out[rows])
