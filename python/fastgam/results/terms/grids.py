"""Regular grids over a term's variables, and their columns as users know them."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from fastgam.data import Column, Factor, Frame, Kind
from fastgam.data.levels import all_levels
from fastgam.design import Block
from fastgam.errors import FormulaError
from fastgam.results.fitted import Fitted

MOST_POINTS = 4_000_000
_RESERVED = ("estimate", "std_error", "lower", "upper", "level_1", "level_2")
_POINTS = {0: 1, 1: 200, 2: 50, 3: 16}
_POINTS_PER_FUNCTION = 5  # the least along a curve, so that the grid follows a large basis


def _span(fitted: Fitted, block: Block, index: int) -> Column:
    """A variable's levels, or its one value if it only multiplies the term, or else its two ends."""
    label = block.term.variables[index].label
    column = fitted.sample[label]
    basis = block.term.basis.reader_of(index) if block.smooth else None
    if basis is not None and basis.covariate_space.regions:
        return all_levels(basis.covariate_space.regions)
    if isinstance(column, Factor):
        return all_levels(column.levels)
    if basis is None and column.ndim > 1:
        raise FormulaError(f"{label} is a matrix, so it has no grid. Give newdata.")
    if basis is not None and basis.random:
        return np.ones(1)
    if block.smooth and (outlines := block.term.basis.covariate_space.outlines):
        column = np.vstack(outlines)[:, index]
    return np.array([column.min(), column.max()])


def axes_of(fitted: Fitted, block: Block, points: int | None = None) -> dict[str, Column]:
    """The values that each of the term's variables takes on its grid, but for any `by`."""
    spans = {variable.label: _span(fitted, block, j) for j, variable in enumerate(block.term.covariates)}
    numeric = {label: span for label, span in spans.items() if not isinstance(span, Factor)}
    ranges = {k: span for k, span in numeric.items() if len(span) == 2 and k not in fitted.sample.logical}
    count = points or _POINTS.get(len(ranges), 6) // (4 if len(spans) > len(ranges) == 1 else 1)
    if points is None and len(ranges) == 1:
        levels = math.prod(len(span) for span in spans.values() if isinstance(span, Factor))
        functions = (block.columns.stop - block.columns.start) // levels
        count = max(count, min(_POINTS_PER_FUNCTION * functions, MOST_POINTS // levels))
    if count > MOST_POINTS:
        raise FormulaError(f"points may be at most {MOST_POINTS:,}.")
    return spans | {label: np.linspace(span[0], span[1], count) for label, span in ranges.items()}


def crossed(block: Block, axes: Mapping[str, Column]) -> Frame:
    """Every combination of the axes' values, with the first variable changing fastest."""
    sizes = [len(axis) for axis in axes.values()]
    if (n := math.prod(sizes)) > MOST_POINTS:
        raise FormulaError(f"A grid for {block.label} would have {n:,} rows. Lower points, or give newdata.")
    places = np.unravel_index(np.arange(n), sizes, order="F") if sizes else ()
    return Frame({label: axis[at] for (label, axis), at in zip(axes.items(), places, strict=True)}, n)


def with_columns(frame: Frame, columns: Mapping[str, Column]) -> Frame:
    return Frame(frame.columns | dict(columns), frame.n_rows, logical=frame.logical)


def switched_on(fitted: Fitted, block: Block, frame: Frame) -> Frame:
    """The frame with any `by` set to the term's own level, or to 1."""
    if block.term.by is None or block.term.by in block.term.covariates:
        return frame
    label, level = block.term.by.label, block.term.level
    if level is None:
        return with_columns(frame, {label: np.ones(frame.n_rows)})
    factor = fitted.sample[label]
    assert isinstance(factor, Factor)
    return with_columns(frame, {label: Factor(np.full(frame.n_rows, level, np.int32), factor.levels)})


def shown(fitted: Fitted, label: str, column: Column) -> np.ndarray | pd.Categorical:
    """A column as users know it: categories, truth values, dates, durations or numbers."""
    kind = fitted.schema.variables[label].kind
    if isinstance(column, Factor):
        return pd.Categorical.from_codes(column.codes, pd.Index(column.levels))
    if kind in (Kind.DATE, Kind.DURATION):
        return np.rint(column * 864e8).astype(np.int64).view("M8[us]" if kind is Kind.DATE else "m8[us]")
    return column > 0 if kind is Kind.LOGICAL and np.isin(column, (0, 1)).all() else column


def as_table(fitted: Fitted, frame: Frame) -> pd.DataFrame:
    """The frame's columns, but for matrices. One that has the name of a result gains an underscore."""
    vectors = {name: c for name, c in frame.columns.items() if isinstance(c, Factor) or c.ndim == 1}
    columns = {f"{k}_" if k in _RESERVED else k: shown(fitted, k, column) for k, column in vectors.items()}
    return pd.DataFrame(columns, pd.RangeIndex(frame.n_rows))
