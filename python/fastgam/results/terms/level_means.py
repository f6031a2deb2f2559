"""Finds the terms that hold the means of a factor's levels, however the formula spells the factor."""

from __future__ import annotations

import numpy as np

from fastgam.data import Column, Factor, Frame
from fastgam.data.columns import representatives, values_of
from fastgam.data.levels import all_levels, positions
from fastgam.design.design import Block
from fastgam.errors import warn
from fastgam.formula import Variable
from fastgam.results.fitted import Fitted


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
