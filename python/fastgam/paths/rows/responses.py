"""Which variables make up a model's response, and the one column or matrix that they give its family."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fastgam.data import Column, Factor, Floats, Frame
from fastgam.families.base import Family, numeric_response
from fastgam.formula import Formula, Variable
from fastgam.formula.syntax import Call


def response_variables(family: Family, formulas: Sequence[Formula]) -> list[Variable]:
    """The parts of a Cox model's `cbind(time, stratum)` are read apart, so the stratum can be a factor."""
    variables = [formula.response for formula in formulas if formula.response is not None]
    node = variables[0].node
    if (
        family.capabilities.is_survival
        and isinstance(node, Call)
        and node.function == "cbind"
        and node.arguments
    ):
        return [Variable.of(argument) for _, argument in node.arguments]
    return variables


def as_codes(column: Column) -> Floats:
    return column.codes.astype(float) if isinstance(column, Factor) else column


def response_column(family: Family, frame: Frame, variables: Sequence[Variable]) -> Column:
    if len(variables) == 1:
        return frame[variables[0].label]
    columns = [frame[variable.label] for variable in variables]
    if family.capabilities.is_survival:
        columns[1] = as_codes(columns[1])
    names = (variable.label for variable in variables)
    numbers = [numeric_response(*pair, family.name) for pair in zip(columns, names, strict=True)]
    return np.column_stack(numbers)
