"""Predictions on the scales of the link and of the response, in the shapes that users get."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fastgam import checks
from fastgam.data import Floats, Frame, Table
from fastgam.design.design import Block, row_blocks
from fastgam.errors import FormulaError
from fastgam.families.survival.cox import CoxPH, time_and_stratum
from fastgam.formula import Variable
from fastgam.mixed.random_effects import RandomEffects
from fastgam.paths.rows.responses import as_codes, response_variables
from fastgam.results.fitted import Fitted
from fastgam.results.predictions import linear, new_data
from fastgam.results.predictions.linear import conditional_variances
from fastgam.results.predictions.survival import Baseline, held_rows


def by_row(values: Floats) -> Floats:
    """A vector for one quantity (1, n), or else a column for each."""
    return values[0] if len(values) == 1 else np.ascontiguousarray(values.T)


def _survival(
    fitted: Fitted,
    frame: Frame,
    blocks: Sequence[Block],
    covariance: Floats | None,
    times: Floats,
    strata: Floats,
) -> list[Floats]:
    """At `times` (any, n) for the frame's rows: the probabilities and, given a covariance, their errors."""
    baseline, results = Baseline(fitted, covariance), np.full((2, *times.shape), np.nan)
    for rows, some in row_blocks(frame, fitted.design.size):
        X = fitted.design.matrix(some, blocks)
        eta = (X.matvec(fitted.solution.beta) + fitted.design.offset(some, blocks))[0]
        for j, at in enumerate(times[:, rows]):
            known = np.flatnonzero(np.isfinite(at + strata[rows]))
            found = baseline.survival(eta[known], X.values[known], at[known], strata[rows][known])
            results[: len(found), j, rows.start + known] = found
    return list(results[: 1 + (covariance is not None)])


def _read(fitted: Fitted, newdata: Any, variable: Variable, frame: Frame) -> Floats:
    """A further variable in the frame's rows, with a factor as its codes, and NaN where it is missing."""
    own = frame if newdata is None else fitted.schema.frame(Table(newdata), [variable])
    return new_data.aligned(as_codes(own[variable.label]), own)[frame.kept]


def _own_times(fitted: Fitted, newdata: Any, frame: Frame) -> tuple[Floats, Floats]:
    variables = response_variables(fitted.family, fitted.formulas)
    table = np.column_stack([_read(fitted, newdata, variable, frame) for variable in variables])
    return time_and_stratum(table, variables[0].label)


def _strata(fitted: Fitted, newdata: Any, frame: Frame) -> Floats:
    variables = response_variables(fitted.family, fitted.formulas)
    if len(variables) == 2:
        return _read(fitted, newdata, variables[1], frame)
    is_stratified = held_rows(fitted)[0].y[1].any()
    return _own_times(fitted, newdata, frame)[1] if is_stratified else np.zeros(frame.n_rows)


def predictors(
    fitted: Fitted,
    frame: Frame,
    blocks: Sequence[Block],
    covariance: Floats | None,
    is_fitted_frame: bool,
    random: Sequence[RandomEffects] = (),
) -> tuple[Floats, Floats]:
    """As `linear_predictors`, with the offsets and the given random effects."""
    eta, variances = linear.linear_predictors(fitted, frame, blocks, covariance)
    if random and fitted.mixed:
        if covariance is not None:
            variances = conditional_variances(fitted, frame, blocks, random, covariance)[None, None]
        return eta + fitted.design.offset(frame, blocks) + fitted.mixed.predict(frame, random), variances
    if is_fitted_frame and len(blocks) == len(fitted.design.blocks) and fitted.held_eta is not None:
        return fitted.held_eta.copy(), variances  # which is of the rounded covariates, if the fit's were
    return eta + fitted.design.offset(frame, blocks), variances


def predict_values(
    fitted: Fitted,
    newdata: Any,
    blocks: Sequence[Block],
    offset: Any,
    covariance: Floats | None,
    on_link: bool,
    random: Sequence[RandomEffects] = (),
) -> list[Floats]:
    """The predictions and, given the coefficients' covariance, their standard errors by the delta method."""
    frame, family = new_data.predictor_frame(fitted, newdata, blocks, offset, random), fitted.family
    if isinstance(family, CoxPH) and not on_link:
        times, strata = _own_times(fitted, newdata, frame)
        results = _survival(fitted, frame, blocks, covariance, times[None], strata)
    else:
        eta, variances = predictors(fitted, frame, blocks, covariance, newdata is None, random)
        at = fitted.at(eta)
        results = [at.eta[: family.predictors] if on_link else family.predict(at)]
        if covariance is not None:
            errors = np.sqrt(np.maximum(np.einsum("kkn->kn", variances), 0))
            if not on_link:
                slopes = family.predict_slopes(at, errors)
                errors = np.sqrt(np.maximum(np.einsum("mjn,jkn,mkn->mn", slopes, variances, slopes), 0))
            results.append(errors[: len(results[0])])
    return [new_data.aligned(by_row(part), frame) for part in results]


def predict_terms(
    fitted: Fitted,
    newdata: Any,
    blocks: Sequence[Block],
    covariance: Floats | None,
    random: Sequence[RandomEffects],
) -> list[pd.DataFrame]:
    """A column for each term; and the same for their standard errors, which are zero without a covariance."""
    blocks = [block for block in blocks if block.term.variables]
    frame = new_data.terms_frame(fitted, newdata, blocks, random)
    values, errors = map(list, linear.term_values(fitted, frame, blocks, covariance))
    for term in random:
        assert fitted.mixed
        values.append(fitted.mixed.predict(frame, [term]))
        variances = 0 if covariance is None else conditional_variances(fitted, frame, [], [term], covariance)
        errors.append(np.sqrt(np.maximum(variances, np.zeros(frame.n_rows))))
    labels = [*(block.label for block in blocks), *(f"random({term.label})" for term in random)]
    parts = (np.reshape(part, (len(labels), frame.n_rows)).T for part in (values, errors))
    index = new_data.row_index(fitted, newdata)
    return [pd.DataFrame(new_data.aligned(part, frame), index.copy(), labels) for part in parts]


def survival_curves(
    fitted: Fitted, newdata: Any, times: Any, covariance: Floats | None, offset: Any
) -> list[Floats]:
    if not isinstance(fitted.family, CoxPH):
        raise FormulaError(f"survival() is for the cox.ph family, not {fitted.family!r}. Use predict().")
    grid, blocks = checks.numbers("times", times), fitted.design.blocks
    frame = new_data.predictor_frame(fitted, newdata, blocks, offset)
    strata = _strata(fitted, newdata, frame)
    results = _survival(
        fitted, frame, blocks, covariance, np.repeat(grid[:, None], frame.n_rows, axis=1), strata
    )
    return [new_data.aligned(np.ascontiguousarray(part.T), frame) for part in results]
