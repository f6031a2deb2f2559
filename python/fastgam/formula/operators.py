"""Arithmetic, comparison and logic, with R's treatment of missing values."""

from collections.abc import Callable
from operator import add, eq, floordiv, ge, gt, le, lt, mod, mul, ne, sub, truediv

import numpy as np

from fastgam.data import Factor, Kind
from fastgam.data.levels import listing, positions, to_factor
from fastgam.data.vector import Vector, aligned, logical, number
from fastgam.errors import DataError, FormulaError
from fastgam.formula.functions.factors import combine
from fastgam.formula.functions.sequences import stepped
from fastgam.formula.functions.types import dates_from

# These serve JAX's arrays as well as NumPy's.
ARITHMETIC: dict[str, Callable] = {"+": add, "-": sub, "*": mul, "/": truediv, "^": pow}
ARITHMETIC |= {"%%": mod, "%": mod, "%/%": floordiv, "//": floordiv}  # in R's and Python's spellings
COMPARISONS: dict[str, Callable] = {"==": eq, "!=": ne, "<": lt, "<=": le, ">": gt, ">=": ge}
_NO_TILDE = "'~' cannot be used inside a term. For logical negation write '!'."


def unary(operator: str, operand: Vector) -> Vector:
    if operator == "~":
        raise FormulaError(_NO_TILDE)
    values = operand.numbers()
    if operator == "!":
        return logical(values == 0, np.isnan(values))
    return number(-values if operator == "-" else values)


def binary(operator: str, left: Vector, right: Vector) -> Vector:
    if operator in ARITHMETIC:
        return number(ARITHMETIC[operator](*aligned(left, right)))
    if operator in COMPARISONS:
        return _compare(operator, left, right)
    if operator in ("&", "|"):
        return _connect(operator, left, right)
    if operator == "%in%":
        return _is_in(left, right)
    if operator == ":":
        return _colon(left, right)
    if operator == "~":
        raise FormulaError(_NO_TILDE)
    raise FormulaError(f"'{operator}' does not work row by row. Write '{operator[0]}'.")


def _connect(operator: str, left: Vector, right: Vector) -> Vector:
    """One false operand settles an 'and', and one true operand an 'or', though the other be missing."""
    first, second = aligned(left, right)
    unknown = np.isnan(first) | np.isnan(second)
    if operator == "&":
        false = (first == 0) | (second == 0)
        return logical(~false, unknown & ~false)
    true = (np.abs(first) > 0) | (np.abs(second) > 0)
    return logical(true, unknown & ~true)


def _colon(left: Vector, right: Vector) -> Vector:
    if isinstance(left.data, Factor) and isinstance(right.data, Factor):
        return Vector(combine([left, right], ":", first_fastest=False), Kind.FACTOR)
    start, stop = (side.scalar("each side of ':', unless both are factors,") for side in (left, right))
    return stepped(start, stop, 1.0 if stop >= start else -1.0)


def _with_dates_read(left: Vector, right: Vector) -> tuple[Vector, Vector]:
    """Text that meets a date is a date, as in `day >= "2020-03-01"`."""
    if left.kind is Kind.DATE and right.kind is Kind.TEXT:
        return left, dates_from(right)
    if left.kind is Kind.TEXT and right.kind is Kind.DATE:
        return dates_from(left), right
    return left, right


def _compare(operator: str, left: Vector, right: Vector) -> Vector:
    left, right = _with_dates_read(left, right)
    if isinstance(left.data, Factor) or isinstance(right.data, Factor):
        left, right = _level_numbers(left, right) if operator in ("==", "!=") else _ranks(left, right)
    first, second = aligned(left, right)
    return logical(COMPARISONS[operator](first, second), np.isnan(first) | np.isnan(second))


def _places(vector: Vector, levels: tuple[str, ...], by_value: bool) -> Vector:
    """Each row's place among `levels`: -1 where it is not one of them, NaN where it is missing."""
    factor = to_factor(vector)
    return number(np.append(positions(factor.levels, levels, by_value=by_value), np.nan)[factor.codes])


def _level_numbers(left: Vector, right: Vector) -> tuple[Vector, Vector]:
    """Numbers that are equal where the two sides' labels are."""
    by_value = not (isinstance(left.data, Factor) and isinstance(right.data, Factor))
    levels = to_factor(right if isinstance(left.data, Factor) and by_value else left).levels
    return _places(left, levels, by_value), _places(right, levels, by_value)


def _ranks(left: Vector, right: Vector) -> tuple[Vector, Vector]:
    scales = [side.data for side in (left, right) if isinstance(side.data, Factor) and side.data.ordered]
    if not scales:
        raise DataError(
            "text and unordered categories have no order. Use ==, %in% or ordered(g, levels=...)."
        )
    levels = scales[0].levels
    first, second = (_places(side, levels, not isinstance(side.data, Factor)) for side in (left, right))
    if (first.numbers() < 0).any() or (second.numbers() < 0).any():
        raise DataError(f"an ordered factor can be compared only with its levels: {listing(levels)}.")
    return first, second


def _is_in(left: Vector, right: Vector) -> Vector:
    """R's %in%: a missing value gives FALSE, unless the set holds NA."""
    left, right = _with_dates_read(left, right)
    if isinstance(left.data, Factor) or isinstance(right.data, Factor):
        by_value = not (isinstance(left.data, Factor) and isinstance(right.data, Factor))
        members = to_factor(right)
        levels = tuple(members.levels[code] for code in np.unique(members.codes) if code >= 0)
        found = _places(left, levels, by_value).numbers() >= 0
    else:
        found = np.isin(left.series(), right.data)
    return logical(found | (left.missing() & right.missing().any()))
