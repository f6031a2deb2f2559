"""Reads and checks the arguments of a model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from fastgam.checks import choice, number, numbers
from fastgam.data import Floats, Kind
from fastgam.data.convert import to_vector
from fastgam.engine.problem import Criterion
from fastgam.errors import DataError, FormulaError
from fastgam.families.base import Family
from fastgam.formula import Formula, parse_formula
from fastgam.ops.discrete import MAX_BINS
from fastgam.paths.settings import ChunkSize
from fastgam.runtime.memory import parse_bytes

_METHODS: dict[str, Criterion] = {
    "REML": "REML",
    "ML": "ML",
    "GCV.Cp": "GCV",
    "GCV": "GCV",
    "UBRE": "GCV",
    "EFS": "REML",
    "fREML": "REML",
}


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
