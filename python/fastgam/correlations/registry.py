"""Reads a correlation structure from nlme's spelling."""

from dataclasses import fields
from typing import Any

from fastgam.correlations.base import Correlation
from fastgam.correlations.serial import AR1, ARMA, CAR1, CompoundSymmetry
from fastgam.correlations.spatial import Exponential, Gaussian, Matern, Spherical
from fastgam.errors import FormulaError, suggest
from fastgam.formula.syntax import parse_call

_STRUCTURES = (AR1, CAR1, ARMA, CompoundSymmetry, Exponential, Gaussian, Spherical, Matern)
_KINDS = {kind.name: kind for kind in _STRUCTURES}


def as_correlation(given: object) -> Correlation:
    if isinstance(given, Correlation) and type(given) in _STRUCTURES:
        return given
    if not isinstance(given, str):
        raise FormulaError(
            "correlation must be a structure from fastgam.correlations, or a string such as "
            f"'corAR1(form=~time|group)', not a {type(given).__name__}."
        )
    name, positional, named = parse_call(given)
    if name not in _KINDS:
        raise FormulaError(
            f"There is no correlation {name!r}. Use one of {', '.join(_KINDS)}.{suggest(name, _KINDS)}"
        )
    known = [field.name for field in fields(_KINDS[name])]
    arguments: dict[str, Any] = dict(zip(known[:2], positional, strict=False))
    if len(positional) > 2 or arguments.keys() & named.keys():
        raise FormulaError(f"In {name}: only value and form can go without their names, and in that order.")
    if unknown := named.keys() - known:
        raise FormulaError(f"{name} has no argument {min(unknown)!r}. They are {', '.join(known)}.")
    arguments.update(named)
    return _KINDS[name](**arguments)
