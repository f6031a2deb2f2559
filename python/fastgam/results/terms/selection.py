"""Finds the blocks and the levels that a question about a term names, and the rows in which to answer it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fastgam import checks
from fastgam.data import Column, Factor, Frame, Table, TableLike
from fastgam.data.columns import representatives, values_of
from fastgam.data.levels import all_levels, positions
from fastgam.design import Block
from fastgam.errors import DataError, FormulaError, only_once, suggest, warn
from fastgam.formula import Variable
from fastgam.results.fitted import Fitted
from fastgam.results.posterior.covariance import Covariances
from fastgam.results.predictions.new_data import NewData, blocks_named, covariate_frame, row_index
from fastgam.results.terms import grids


def level_codes(label: str, known: tuple[str, ...], levels: Sequence[object] | None) -> list[int]:
    """The places of the levels that are to be compared. As in new data, 2.0 names the level "2"."""
    if levels is None:
        return list(range(len(known)))
    codes = []
    for level in [levels] if isinstance(levels, str) else levels:
        (code,) = positions([str(level)], known, by_value=not isinstance(level, str))
        if code < 0:
            raise FormulaError(f"{label} has no level {str(level)!r}.{suggest(str(level), known)}")
        if code not in codes:
            codes.append(code)
    if len(codes) < 2:
        raise FormulaError("levels must name two or more to compare.")
    return codes


def _given_values(fitted: Fitted, variable: Variable, newdata: TableLike) -> Column | None:
    """The variable in the new data, or None if they cannot supply it."""
    try:
        with only_once(None):
            frame = fitted.schema.frame(Table(newdata), [variable], any_levels=[variable.label])
    except (DataError, FormulaError):
        return None
    return frame[variable.label] if frame.n_rows else None


class TermRequest:
    """The blocks that a term's label names, and where to evaluate them: in new data, or on a grid."""

    def __init__(self, covariances: Covariances, term: str, newdata: NewData, points: int | None) -> None:
        if not isinstance(term, str):
            raise FormulaError(f"term must be one label, such as 's(x)', not {term!r}.")
        self.covariances, self.fitted = covariances, covariances.fitted
        self.term, self.newdata, self.points = term, newdata, points
        self.blocks = blocks_named(self.fitted, term, "term")

    def frame(self, without: str = "") -> Frame:
        """The values of the term's covariates, but for the one named."""
        block = self.blocks[0]
        if self.newdata is None:
            points = None if self.points is None else checks.count("points", self.points, 2)
            axes = grids.axes_of(self.fitted, block, points)
            return grids.crossed(block, {label: axis for label, axis in axes.items() if label != without})
        if self.points is not None:
            raise FormulaError(
                "points sets the size of a grid, and newdata replaces the grid. Give one of them."
            )
        return covariate_frame(self.fitted, self.newdata, block, without)

    def last_factor(self) -> tuple[Variable, tuple[str, ...]]:
        """The factor whose levels are to be compared, and those levels."""
        for variable in reversed(self.blocks[0].term.variables):
            if isinstance(column := self.fitted.sample[variable.label], Factor):
                return variable, column.levels
        advice = "Use one such as s(x, by=g)."
        raise FormulaError(f"{self.term} has no factor whose levels could differ. {advice}")

    def stacked(self, tables: list[pd.DataFrame], frame: Frame) -> pd.DataFrame:
        """Tables that each have the frame's rows, as one. The rows keep any index that the new data have."""
        table = pd.concat(tables, ignore_index=True)
        if self.newdata is not None:
            index = row_index(self.fitted, self.newdata)[frame.kept]
            table.index = index if len(table) == len(index) else index[np.arange(len(table)) % len(index)]
        return table

    def check_by_column(self, frame: Frame) -> None:
        """Warn if the new data give values to a `by`, which is switched on whatever they say."""
        fitted, newdata, terms = self.fitted, self.newdata, [block.term for block in self.blocks]
        if newdata is None or (by := terms[0].by) is None or by.label in frame:
            return
        if by.label in fitted.schema.context or (given := _given_values(fitted, by, newdata)) is None:
            return
        if isinstance(given, Factor):
            is_ignored = not {term.level for term in terms} <= set(np.unique(given.codes).tolist())
            meaning = "every row is evaluated at each level that the term names. Name one level's smooth"
        else:
            is_ignored = bool((given != 1).any())
            meaning = "a numeric by is set to 1. Leave it out"
        if is_ignored:
            warn(
                f"The values of {by.label} in newdata have no effect: {meaning}, or use "
                "predict(newdata, 'terms') for each row's own value."
            )


def _found_in_rows(fitted: Fitted, variable: Variable, factor: Variable) -> Column | None:
    """The variable's value at each level, if it is the factor in another form.

    It must be constant within levels. So is a subject's age, so it must also be computed from the factor's
    columns, or be a factor with a level for each of its levels, or be the indicator of one level.
    """
    column, groups = fitted.sample[variable.label], fitted.sample[factor.label]
    assert isinstance(groups, Factor)
    examples, values = representatives(groups.codes, len(groups.levels)), values_of(column)
    if not np.array_equal(values[examples][groups.codes], values):
        return None
    counts = np.unique(values[examples], axis=0, return_counts=True)[1]
    is_relabelling = isinstance(column, Factor) and len(counts) == len(examples)
    is_indicator = len(counts) == 2 and counts.min() == 1
    if is_relabelling or is_indicator or fitted.source_columns(variable) <= fitted.source_columns(factor):
        return column[examples]
    return None


def _found_by_name(fitted: Fitted, variable: Variable, factor: Variable) -> Column | None:
    """The variable's value at each level, in a model without rows, where only names can show that."""
    column, names = fitted.sample[variable.label], fitted.schema.variables[factor.label].levels or ()
    has_same_source = fitted.source_columns(variable) <= fitted.source_columns(factor)
    if isinstance(column, Factor) and set(column.levels) == set(names):
        if not has_same_source:
            warn(
                f"The model has no rows to show whether {variable.label} is {factor.label} under another "
                "name. It has the same levels, so means=True takes it to be. Save the model with its rows."
            )
        return Factor(np.array(positions(names, column.levels, by_value=False), np.int32), column.levels)
    if has_same_source:
        warn(
            f"The model has no rows to show how {variable.label} follows from {factor.label}, so means=True "
            "leaves it out. Save the model with its rows, or subtract predictions."
        )
    return None


def level_means(fitted: Fitted, factor: Variable, compared: list[Block]) -> tuple[list[Block], Frame]:
    """The terms, besides those `compared`, that depend on the factor alone; and their variables by level."""
    first, levels = compared[0], fitted.schema.variables[factor.label].levels or ()
    others = [b for b in fitted.design.blocks if b.predictor == first.predictor and b not in compared]
    find = _found_in_rows if fitted.has_rows else _found_by_name
    forms: dict[str, Column] = {factor.label: all_levels(levels)}
    for variable in fitted.design.variables(others):
        is_free = variable not in first.term.variables
        if is_free and (column := find(fitted, variable, factor)) is not None:
            forms[variable.label] = column
    blocks = [b for b in others if b.term.variables and all(v.label in forms for v in b.term.variables)]
    if not blocks and first.term.level is not None:
        warn(
            f"means=True adds nothing, since no term of the formula depends on {factor.label} alone. Add "
            f"{factor.label} to the formula, or leave means out."
        )
    return blocks, Frame(forms, len(levels))
