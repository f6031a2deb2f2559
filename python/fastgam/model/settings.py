"""The checked arguments of a model."""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from fastgam.columns import Floats
from fastgam.design.options import SmoothRequest
from fastgam.design.para_pen import ParametricPenalty
from fastgam.errors import ArgumentError, DataError, FormulaError, suggest
from fastgam.families.base import Family
from fastgam.fit.memory import parse_bytes
from fastgam.fit.placement import Placement
from fastgam.fit.problem import Criterion
from fastgam.fit.progress import ProgressOption
from fastgam.formula import Formula, Kind, parse_formula
from fastgam.formula.convert import to_vector
from fastgam.model.context import Context
from fastgam.model.mixed_settings import MixedSettings
from fastgam.ops.discrete import MAX_BINS

P = ParamSpec("P")
R = TypeVar("R")

_METHODS: dict[str, Criterion] = {
    "REML": "REML",
    "ML": "ML",
    "GCV.Cp": "GCV",
    "GCV": "GCV",
    "UBRE": "GCV",
    "EFS": "REML",
    "fREML": "REML",
}


class ChunkSize(NamedTuple):
    """In rows, or else in bytes of the model matrix."""

    n_rows: int = 0
    n_bytes: int = 0

    def rows(self, p: int) -> int:
        return self.n_rows or max(self.n_bytes // (8 * p), 1)


@dataclass(frozen=True, eq=False)
class Settings:
    formulas: tuple[Formula, ...]
    requests: Sequence[Sequence[SmoothRequest]]
    family: Family
    criterion: Criterion
    fellner_schall: bool
    fast: bool  # fREML
    select: bool
    gamma: float
    scale: float | None
    sp: Floats | pd.Series | None
    para_pen: Sequence[ParametricPenalty]
    context: Context
    execution_path: str
    discrete: bool | int | None
    rho: float
    chunk_size: ChunkSize | None
    progress: ProgressOption
    mixed: MixedSettings | None
    placement: Placement

    @property
    def bins(self) -> int | None:
        return None if isinstance(self.discrete, bool) else self.discrete


def naming_unknown_keywords(function: Callable[P, R]) -> Callable[P, R]:
    """People bring mgcv's names, such as paraPen and nthreads."""
    known = [name for name in inspect.signature(function).parameters if name != "self"]

    @functools.wraps(function)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> R:
        for name in (name for name in keywords if name not in known):
            raise ArgumentError(
                f"There is no argument {name!r}.{suggest(name, known)} They are {', '.join(known)}."
            )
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
        limits = [
            f" {word} {limit:g}"
            for word, limit in (("above", above), ("below", below))
            if math.isfinite(limit)
        ]
        raise FormulaError(f"{name} must be a finite number{' and'.join(limits)}, not {value!r}.")
    return float(value)


def level(value: object) -> float:
    return number("level", value, above=0, below=1)


def count(name: str, value: Any, least: int, most: float = math.inf) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or not least <= int(value) <= most:
        limits = f"from {least} to {most:,}" if math.isfinite(most) else f"of {least} or more"
        raise FormulaError(f"{name} must be a whole number {limits}, not {value!r}.")
    return int(value)


def seed(value: object) -> int | None:
    return None if value is None else count("seed", value, 0)


def numbers(name: str, values: Any) -> Floats:
    try:
        array = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        array = np.array([np.nan])
    if array.ndim != 1 or not np.isfinite(array).all():
        raise FormulaError(f"{name} must be a list of finite numbers.")
    return array


def read_formulas(
    formula: object, family: Family, context: Mapping[str, object] | None
) -> tuple[Formula, ...]:
    texts: list[Any] = list(formula) if isinstance(formula, list | tuple) else [formula]
    if not all(isinstance(text, str) for text in texts):
        raise FormulaError(
            f"The formula must be a string such as 'y ~ s(x)', not a {type(formula).__name__}."
        )
    if len(texts) != family.predictors:
        wanted = "one formula" if family.predictors == 1 else f"a list of {family.predictors} formulas"
        raise FormulaError(f"{family!r} takes {wanted}, but {len(texts)} were given.")
    formulas = tuple(parse_formula(text, context) for text in texts)
    for index, parsed in enumerate(formulas):
        if (index == 0 or family.is_multivariate) and parsed.response is None:
            raise FormulaError(f"{parsed.text!r} has no response. Write it as 'y ~ ...'.")
        if index > 0 and not family.is_multivariate and parsed.response is not None:
            raise FormulaError(f"Only the first formula has a left side. Write {parsed.text!r} as '~ ...'.")
    # The intercept is there while the terms are coded, and is then left out.
    return formulas if family.has_intercept else tuple(replace(parsed, intercept=True) for parsed in formulas)


def read_sp(sp: object) -> Floats | pd.Series | None:
    """A Series that is labelled by text keeps its labels, to be matched to the parameters' names."""
    if sp is None:
        return None
    if isinstance(sp, pd.Series) and sp.index.inferred_type == "string":
        return pd.Series(numbers("sp", sp), sp.index)
    return numbers("sp", sp)


def read_knots(knots: object) -> dict[str, Floats]:
    if knots is None:
        return {}
    if not hasattr(knots, "items"):
        raise FormulaError("knots must map covariates to their knots, as in {'month': [0.5, 12.5]}.")
    return {str(name): numbers(f"The knots of {name}", _in_days(values)) for name, values in knots.items()}


def _in_days(values: object) -> object:
    """Dates and durations count in days, as they do in a column. Other values stay as they are."""
    try:
        vector = to_vector(values, "knots")
    except DataError:
        return values
    return vector.data if vector.kind in (Kind.DATE, Kind.DURATION) else values


def read_criterion(method: object, family: Family, scale: object) -> tuple[Criterion, float | None]:
    """The criterion, and the scale if known. As in mgcv, 0 leaves it to the family and -1 estimates it."""
    name = choice("method", method, _METHODS)
    given = 0.0 if scale is None else number("scale", scale)
    known = given if given > 0 else None if given < 0 or family.has_scale else 1.0
    if _METHODS[name] == "GCV" and not family.is_standard:
        raise FormulaError(f"method={name!r} cannot fit {family!r}. Use 'REML', 'ML' or 'EFS'.")
    if not family.has_scale and known != 1 and _METHODS[name] != "GCV":
        raise FormulaError(
            f"The scale of {family!r} is 1 under {name}. Leave scale out, or use a quasi family."
        )
    if name == "UBRE" and known is None:
        raise FormulaError("method='UBRE' needs a known scale. Give scale=, or use method='GCV'.")
    return _METHODS[name], known


def _is_count(value: object) -> bool:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    return is_number and float(value).is_integer() and float(value) > 0  # type: ignore[arg-type]


def read_chunk_size(value: Any, path: str) -> ChunkSize | None:
    if value is None:
        return None
    if path in ("dense", "sparse"):
        raise FormulaError(f"The {path} path has no chunks. Leave out chunk_size, or execution_path.")
    if _is_count(value):
        return ChunkSize(n_rows=int(value))
    if isinstance(value, str) and (size := parse_bytes(value)):
        return ChunkSize(n_bytes=size)
    raise FormulaError(
        f"chunk_size must be a positive number of rows, or a size such as '512MB', not {value!r}."
    )


def read_discrete(value: Any, path: str) -> bool | int | None:
    if value is None or isinstance(value, bool | np.bool_):
        discrete: bool | int | None = None if value is None else bool(value)
    elif _is_count(value) and 3 <= value <= MAX_BINS:
        discrete = int(value)
    else:
        raise FormulaError(
            f"discrete must be True, False, or a number of bins from 3 to {MAX_BINS:,}, not {value!r}."
        )
    # True is bam's default, so it gives way to any path.
    if (
        discrete is not None
        and discrete is not True
        and path != "auto"
        and (path == "discrete") != bool(discrete)
    ):
        raise FormulaError(f"discrete={discrete} contradicts execution_path={path!r}. Leave one of them out.")
    return discrete


def read_rho(value: object, family: Family, is_fast: bool) -> float:
    rho = number("rho", value, above=-1, below=1)
    if rho and (family.predictors > 1 or not family.is_separable):
        raise FormulaError(
            f"rho needs a family with one residual for each row, unlike {family!r}. Leave it out."
        )
    if rho and not (family.is_quadratic or is_fast):
        raise FormulaError(f"With {family!r}, rho applies to the working model. Use method='fREML'.")
    return rho
