"""Reads and checks the arguments of a model."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from fastgam.checks import choice, flag, number, numbers
from fastgam.data import Floats, Kind, to_vector
from fastgam.design.layout import read_smooths
from fastgam.design.penalties.para_pen import read_para_pen
from fastgam.engine.criteria.registry import CRITERIA
from fastgam.errors import DataError, FormulaError, warn
from fastgam.families.base import Family
from fastgam.families.registry import as_family
from fastgam.formula import Formula, parse_formula
from fastgam.formula.context import Context
from fastgam.mixed.request import read_mixed
from fastgam.ops.discrete import MAX_BINS
from fastgam.paths.planning import Plan
from fastgam.paths.settings import ChunkSize, Settings
from fastgam.runtime.memory import parse_bytes
from fastgam.runtime.placement import read_placement

# These methods go by the criterion of another name. Any other method is the name of its criterion.
_CRITERION_OF = {"GCV.Cp": "GCV", "UBRE": "GCV", "EFS": "REML", "fREML": "REML"}
_PATHS = "auto", "dense", "discrete", "chunked", "sparse"


def read_settings(given: Mapping[str, Any]) -> Settings:
    """Check the arguments of `GAM`, which are `given` by name as the user passed them."""
    family, method, context = as_family(given["family"]), given["method"], given["context"]
    formulas = read_formulas(given["formula"], family, context)
    criterion, scale = read_criterion(method, family, given["scale"])
    path, is_fast = choice("execution_path", given["execution_path"], _PATHS), method.upper() == "FREML"
    mixed, rho, progress = None, given["rho"], given["progress"]
    if given["random"] is not None or given["correlation"] is not None:
        mixed, path = read_mixed(given["random"], given["correlation"], family, method, path), "dense"
        if given["discrete"] is not None or rho or given["chunk_size"] is not None:
            raise FormulaError("discrete, rho and chunk_size are not for mixed models. Leave them out.")
    return Settings(
        formulas=formulas,
        requests=read_smooths(formulas, read_knots(given["knots"])),
        family=family,
        criterion=criterion,
        fellner_schall=method.upper() == "EFS",
        fast=is_fast,
        select=flag("select", given["select"]),
        gamma=number("gamma", given["gamma"], above=0),
        scale=scale,
        sp=read_sp(given["sp"]),
        para_pen=read_para_pen(given["para_pen"]),
        context=Context(context, formulas, mixed.variables if mixed else ()),
        execution_path=path,
        discrete=read_discrete(given["discrete"], path),
        rho=read_rho(0.0 if rho is None else rho, family, is_fast),
        chunk_size=read_chunk_size(given["chunk_size"], path),
        progress="auto" if progress == "auto" else flag("progress, unless it is 'auto',", progress),
        mixed=mixed,
        placement=read_placement(given["device"], given["mesh"]),
    )


def recorded(given: Mapping[str, Any], settings: Settings) -> dict[str, object]:
    """The arguments as plain values, which a saved model holds and the hosts of one fit compare."""
    mixed = settings.mixed
    return {
        "formula": [formula.text for formula in settings.formulas],
        **{name: given[name] for name in ("method", "select", "gamma", "scale")},
        "sp": settings.sp,
        "knots": read_knots(given["knots"]),
        "para_pen": given["para_pen"],
        "execution_path": mixed.path if mixed else settings.execution_path,
        "random": None if given["random"] is None else dict(given["random"]),
        "correlation": repr(mixed.correlation) if mixed and mixed.correlation else None,
        **{name: given[name] for name in ("discrete", "rho", "chunk_size", "progress")},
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


def read_criterion(method: object, family: Family, scale: object) -> tuple[str, float | None]:
    """The criterion, and the scale if known. As in mgcv, 0 leaves it to the family and -1 estimates it."""
    name = choice("method", method, [*CRITERIA, *_CRITERION_OF])
    criterion = _CRITERION_OF.get(name, name)
    given = 0.0 if scale is None else number("scale", scale)
    known = given if given > 0 else None if given < 0 or family.has_scale else 1.0
    if criterion == "GCV" and not family.is_standard:
        raise FormulaError(f"method={name!r} cannot fit {family!r}. Use 'REML', 'ML' or 'EFS'.")
    if not family.has_scale and known != 1 and criterion != "GCV":
        raise FormulaError(
            f"The scale of {family!r} is 1 under {name}. Leave scale out, or use a quasi family."
        )
    if name == "UBRE" and known is None:
        raise FormulaError("method='UBRE' needs a known scale. Give scale=, or use method='GCV'.")
    return criterion, known


def _as_count(value: object) -> int:
    """The value if it is a positive whole number, and otherwise 0."""
    if isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer():
        return max(int(float(value)), 0)
    return 0


def read_chunk_size(value: object, path: str) -> ChunkSize | None:
    if value is None:
        return None
    if path in ("dense", "sparse"):
        raise FormulaError(f"The {path} path has no chunks. Leave out chunk_size, or execution_path.")
    if n_rows := _as_count(value):
        return ChunkSize(n_rows=n_rows)
    if isinstance(value, str) and (size := parse_bytes(value)):
        return ChunkSize(n_bytes=size)
    raise FormulaError(
        f"chunk_size must be a positive number of rows, or a size such as '512MB', not {value!r}."
    )


def read_discrete(value: object, path: str) -> bool | int | None:
    if value is None:
        return None
    is_flag = isinstance(value, bool | np.bool_)
    if not (is_flag or 3 <= _as_count(value) <= MAX_BINS):
        raise FormulaError(
            f"discrete must be True, False, or a number of bins from 3 to {MAX_BINS:,}, not {value!r}."
        )
    discrete = bool(value) if is_flag else _as_count(value)
    # True is bam's default, so it gives way to any path.
    if discrete is not True and path != "auto" and (path == "discrete") != bool(discrete):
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


def check_series_starts(settings: Settings, is_rho_given: bool) -> None:
    """Warn if `ar_start` is lost on the fit. An explicit rho of 0 is one of several being compared."""
    if settings.mixed:
        warn("ar_start has no effect on a mixed model. Name the groups in the form of correlation=.")
    elif not is_rho_given:
        warn(
            "ar_start has no effect on a fit without rho. Give rho=, or rho=0 if it is for autocorrelation()."
        )


def check_chunk_size(settings: Settings, plan: Plan, n_coefficients: int) -> None:
    """Warn if a fit holds more of its model matrix than chunk_size allows, as only a dense one can."""
    asked = settings.chunk_size
    if asked and plan.route.path == "dense" and plan.chunk_rows > asked.rows(n_coefficients):
        warn("chunk_size had no effect, since a dense fit holds its whole model matrix. Use bam() instead.")
