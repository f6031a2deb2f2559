"""Warnings about arguments that are valid, but can have no effect on this model or this call."""

from __future__ import annotations

from typing import Any

import numpy as np

from fastgam.data import Column, Factor, Frame, Table
from fastgam.design.design import Block, SmoothBlock
from fastgam.errors import DataError, FormulaError, only_once, warn
from fastgam.formula import Variable
from fastgam.paths.choosing import Plan
from fastgam.paths.settings import Settings
from fastgam.results.fitted import Fitted


def check_series_starts(settings: Settings, is_rho_given: bool) -> None:
    """For a fit with `ar_start`. An explicit rho of 0 is one of several that the caller is comparing."""
    if settings.mixed:
        warn("ar_start has no effect on a mixed model. Name the groups in the form of correlation=.")
    elif not is_rho_given:
        warn(
            "ar_start has no effect on a fit without rho. Give rho=, or rho=0 if it is for autocorrelation()."
        )


def check_chunk_size(settings: Settings, plan: Plan, n_coefficients: int) -> None:
    """It limits how much of the model matrix is held at once, which only the dense path can exceed."""
    asked = settings.chunk_size
    if asked and plan.route.path == "dense" and plan.chunk_rows > asked.rows(n_coefficients):
        warn("chunk_size had no effect, since a dense fit holds its whole model matrix. Use bam() instead.")


def check_unconditional(fitted: Fitted) -> None:
    if fitted.objective.criterion == "GCV" and len(fitted.solution.log_lambda):
        warn(
            "unconditional=True has no effect, since GCV and UBRE do not measure the uncertainty of the "
            "smoothing parameters. Fit the model with method='REML'."
        )


def _given_values(fitted: Fitted, variable: Variable, newdata: Any) -> Column | None:
    """The variable in the new data, or None if they cannot supply it."""
    try:
        with only_once(None):
            frame = fitted.schema.frame(Table(newdata), [variable], any_levels=[variable.label])
    except (DataError, FormulaError):
        return None
    return frame[variable.label] if frame.n_rows else None


def check_by_column(fitted: Fitted, blocks: list[Block], newdata: Any, frame: Frame) -> None:
    """A smooth is evaluated with its `by` switched on, whatever the new data say of that."""
    terms = [block.term for block in blocks if isinstance(block, SmoothBlock)]
    if newdata is None or not terms or (by := terms[0].by) is None or by.label in frame:
        return
    if by.label in fitted.schema.context or (given := _given_values(fitted, by, newdata)) is None:
        return
    if isinstance(given, Factor):
        is_ignored = not {term.level for term in terms} <= set(np.unique(given.codes).tolist())
        meaning = "every row is evaluated at each level that the term names. Name one level's smooth"
    else:
        is_ignored = bool((given != 1).any())
        meaning = "a numeric by is set to 1. Leave it out"
    if is_ignored:
        warn(
            f"The values of {by.label} in newdata have no effect: {meaning}, or use "
            "predict(newdata, 'terms') for each row's own value."
        )
