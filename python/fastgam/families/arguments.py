"""Checks the arguments of the built-in families."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from fastgam.data import Column, Factor, Floats
from fastgam.errors import DataError, FormulaError
from fastgam.families.base import check_support, numeric_response
from fastgam.families.links import Link, link_named
from fastgam.ops.arrays import Array


def number(family: str, name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    if not isinstance(value, Real) or not low <= float(value) <= high or not math.isfinite(value):
        raise FormulaError(f"{family}: {name} must be a number from {low:g} to {high:g}, not {value!r}.")
    return float(value)


def whole_number(family: str, name: str, value: object, low: int, high: int) -> int:
    if not number(family, name, value, low, high).is_integer():
        raise FormulaError(f"{family}: {name} must be a whole number, not {value!r}.")
    return int(number(family, name, value))


def one_link(family: str, given: object, allowed: Sequence[str]) -> Link:
    link = link_named(given)
    if link.name not in allowed:
        raise FormulaError(f"{family}: the link must be {' or '.join(allowed)}, not {link.name}.")
    return link


def link_names(family: str, given: Any, allowed: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """A link's name for each predictor. The first that is allowed is the default."""
    if given is None:
        return tuple(names[0] for names in allowed)
    names = tuple(map(str, given)) if isinstance(given, list | tuple) else (str(given),)
    if len(names) != len(allowed) or any(name not in own for name, own in zip(names, allowed, strict=True)):
        choices = ", ".join("|".join(own) for own in allowed)
        raise FormulaError(f"{family}: link must be a list of the form ({choices}), not {given!r}.")
    return names


@dataclass(frozen=True)
class GivenTheta:
    """mgcv's convention: positive values are fixed, negative ones are where to start, none is estimated."""

    values: tuple[float, ...]

    @classmethod
    def read(cls, family: str, given: Any, size: int) -> GivenTheta:
        entries = (
            [] if given is None else list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
        )
        values = tuple(number(family, "theta", value) for value in entries)
        if any(values) and (len(values) != size or not all(values)):
            raise FormulaError(
                f"{family}: theta takes {size} numbers, positive to fix it or negative to start it."
            )
        return cls(values if any(values) else ())

    def __str__(self) -> str:
        return str(list(self.values) if len(self.values) > 1 else self.values[0] if self.values else None)

    @property
    def is_fixed(self) -> bool:
        return bool(self.values) and min(self.values) > 0

    def start(self, default: Any) -> Floats:
        """The natural values from which to start; empty if they are fixed."""
        return np.zeros(0) if self.is_fixed else np.abs(np.array(self.values or default, dtype=float))

    def or_else(self, estimated: Array) -> Array:
        return np.array(self.values) if self.is_fixed else estimated


def class_codes(column: Column, name: str, family: str, first: int, count: int) -> Floats:
    """Codes from 0, of a factor or of the numbers from `first` on."""
    if isinstance(column, Factor):
        if len(column.levels) != count:
            raise DataError(
                f"{family} has {count} classes, but the response {name} has {len(column.levels)} levels."
            )
        return column.codes.astype(float)
    y = numeric_response(column, name, family)
    classes = np.arange(first, first + count)
    check_support(y, np.isin(y, classes), name, family, f"whole numbers from {first} to {classes[-1]}")
    return y - first
