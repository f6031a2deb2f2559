"""Functions that turn one kind of column into another."""

import numpy as np

from fastgam.data import Factor, Kind, as_float, text_hint
from fastgam.data.convert import days_from_iso
from fastgam.data.levels import extend, level_values, listing, sorted_text, to_factor, unseen_levels
from fastgam.data.vector import Vector, logical, number
from fastgam.errors import DataError, warn
from fastgam.formula.functions.registry import Memory, listed

# What as.numeric() remembers of dates. R would count those with times of day in seconds.
WHOLE_DAYS, TIMES_OF_DAY = "whole days", "times of day"


@listed("as.numeric", "as.double")
def as_numeric(memory: Memory, x: Vector) -> Vector:
    """R's conversion: text is read as numbers, but a factor gives the places of its levels, from 1."""
    if not isinstance(x.data, Factor):
        if x.kind is Kind.DATE:
            memory.keep(lambda: TIMES_OF_DAY if (x.numbers() % 1 > 0).any() else WHOLE_DAYS)
        return number(x.data)
    if x.kind is Kind.TEXT:
        values = np.array([*map(as_float, x.data.levels), np.nan])
        if not memory.keep(lambda: bool(np.isfinite(values).any())):
            hint = text_hint(x.data) or " To number its levels write as.numeric(factor(g))."
            raise DataError(f"none of the text reads as a number.{hint}")
        return number(values[x.data.codes])
    levels = memory.keep(lambda: to_factor(x).levels)
    factor = extend(x, levels, ordered=False)
    if unseen := unseen_levels(factor, len(levels)):
        raise DataError(f"the level {listing(unseen)} was not in the training data, so it has no number.")
    return number(np.where(factor.codes < 0, np.nan, factor.codes + 1.0))


@listed("as.integer")
def as_integer(memory: Memory, x: Vector) -> Vector:
    return number(np.trunc(as_numeric(memory, x).numbers()))


@listed("float")
def python_float(memory: Memory, x: Vector) -> Vector:
    """Python's conversion: categories that are numbers give those numbers, and others their places."""
    if not isinstance(x.data, Factor):
        return number(x.data)
    if x.kind is Kind.TEXT:
        return as_numeric(memory, x)
    factor = x.data
    values = level_values(factor.levels)
    is_word = np.isnan(values) & factor.used_levels()

    def levels_to_count() -> tuple[str, ...] | None:
        if not is_word.any():
            return None
        if not np.isnan(values).all():
            warn(
                f"{memory.key} gives the places of the levels, from 1, since "
                f"{factor.levels[is_word.argmax()]!r} is not a number. Recode that level to get their "
                "values; or write as.numeric() for places."
            )
        return factor.levels

    if memory.keep(levels_to_count) is not None:
        return as_numeric(memory, x)
    if is_word.any():
        raise DataError(f"the level {factor.levels[is_word.argmax()]!r} is not a number.")
    return number(np.append(values, np.nan)[factor.codes])


@listed("int")
def python_int(memory: Memory, x: Vector) -> Vector:
    return number(np.trunc(python_float(memory, x).numbers()))


@listed("as.logical", "bool")
def as_logical(x: Vector) -> Vector:
    return logical(x.numbers() != 0, np.isnan(x.numbers()))


@listed("as.character", "str", takes_labels=True)
def as_character(x: Vector) -> Vector:
    factor = to_factor(x)
    return sorted_text(factor.codes, factor.levels)


@listed("as.Date")
def as_date(x: Vector) -> Vector:
    return Vector(np.floor(dates_from(x).numbers()), Kind.DATE)


def dates_from(x: Vector) -> Vector:
    """ISO 8601 text as dates, in UTC unless it gives an offset; numbers are already days since 1970."""
    if not isinstance(x.data, Factor):
        return Vector(x.data, Kind.DATE)
    days = days_from_iso(x.data.levels)
    if np.isnan(days).any():
        raise DataError(f"{x.data.levels[np.isnan(days).argmax()]!r} is not a date like '2020-03-01'.")
    return Vector(np.append(days, np.nan)[x.data.codes], Kind.DATE)
