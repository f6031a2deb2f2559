"""Checks of single arguments. Each returns the value, or raises an error that names the argument."""

import functools
import inspect
import math
from collections.abc import Callable, Collection
from numbers import Integral, Real
from typing import ParamSpec, TypeVar

import numpy as np

from fastgam.data import Floats
from fastgam.errors import ArgumentError, FormulaError, suggest

P = ParamSpec("P")
R = TypeVar("R")


def naming_unknown_keywords(function: Callable[P, R]) -> Callable[P, R]:
    """Make an unknown keyword's error list the known ones, since people bring mgcv's, such as paraPen."""
    known = [name for name in inspect.signature(function).parameters if name != "self"]

    @functools.wraps(function)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> R:
        if unknown := [name for name in keywords if name not in known]:
            hint = f"{suggest(unknown[0], known)} They are {', '.join(known)}."
            raise ArgumentError(f"There is no argument {unknown[0]!r}.{hint}")
        return function(*arguments, **keywords)

    return checked


def choice(name: str, value: object, known: Collection[str]) -> str:
    """One of the known strings, whatever its letter case."""
    for candidate in known:
        if isinstance(value, str) and value.lower() == candidate.lower():
            return candidate
    raise FormulaError(
        f"{name}={value!r} is not available. Use one of {', '.join(known)}.{suggest(str(value), known)}"
    )


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise FormulaError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def number(name: str, value: object, above: float = -math.inf, below: float = math.inf) -> float:
    if not isinstance(value, Real) or not above < float(value) < below:
        bounds = {"above": above, "below": below}
        limits = [f" {word} {limit:g}" for word, limit in bounds.items() if math.isfinite(limit)]
        raise FormulaError(f"{name} must be a finite number{' and'.join(limits)}, not {value!r}.")
    return float(value)


def level(value: object) -> float:
    return number("level", value, above=0, below=1)


def count(name: str, value: object, least: int, most: float = math.inf) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or not least <= int(value) <= most:
        limits = f"from {least} to {most:,}" if math.isfinite(most) else f"of {least} or more"
        raise FormulaError(f"{name} must be a whole number {limits}, not {value!r}.")
    return int(value)


def seed(value: object) -> int | None:
    return None if value is None else count("seed", value, 0)


def numbers(name: str, values: object) -> Floats:
    try:
        array = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        array = np.array([np.nan])
    if array.ndim != 1 or not np.isfinite(array).all():
        raise FormulaError(f"{name} must be a list of finite numbers.")
    return array
