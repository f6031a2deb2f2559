"""Predictions on the scales of the link and of the response, in the shapes that users get."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fastgam.data import Floats, Frame
from fastgam.errors import warn
from fastgam.mixed.estimates import effect_variances
from fastgam.results.fitted import Fitted
from fastgam.results.posterior.covariance import Covariance
from fastgam.results.predictions import linear, new_data, survival
from fastgam.results.predictions.new_data import Request
from fastgam.runtime.memory import check_matrix


def _by_row(values: Floats) -> Floats:
    """A vector for one quantity (1, n), or else a column for each."""
    return values[0] if len(values) == 1 else np.ascontiguousarray(values.T)


def fitted_values(fitted: Fitted) -> Floats:
    if not fitted.family.has_intercept:  # the baseline that it leaves out must be estimated
        return predict_values(Request(fitted, None, fitted.design.blocks), None, on_link=False)[0]
    if fitted.held_eta is None:
        return _by_row(np.hstack([fitted.family.predict(fitted.at(eta)) for _, eta in fitted.pieces()]))
    # The number of rows is known, so the pieces need not all be held beside the whole.
    values, start = np.empty((0, 0)), 0
    for _, eta in fitted.pieces():
        piece = fitted.family.predict(fitted.at(eta))
        if start == 0:
            values = np.empty((len(piece), fitted.held_eta.shape[1]), piece.dtype)
        values[:, start : start + piece.shape[1]] = piece
        start += piece.shape[1]
    return _by_row(values)


def fitted_predictors(fitted: Fitted) -> Floats:
    return _by_row(np.hstack([eta[: fitted.family.predictors] for _, eta in fitted.pieces()]))


def model_matrix(fitted: Fitted, newdata: new_data.NewData) -> Floats:
    frame = Request(fitted, newdata, fitted.design.blocks).terms_frame()
    check_matrix(frame.n_rows, fitted.design.size)
    return new_data.aligned(fitted.design.model_matrix(frame), frame)


def _with_effects(
    request: Request, frame: Frame, covariance: Covariance | None
) -> tuple[Floats, Floats | None]:
    """What the random effects add to η (n), and the variance of their sum with the request's other terms."""
    fitted, mixed = request.fitted, request.fitted.mixed
    assert mixed and mixed.effects
    effects = mixed.predict(frame, request.random)
    if covariance is None:
        return effects, None
    others, rows = (fitted.design, frame, request.blocks), mixed.rows(frame, request.random)
    return effects, effect_variances(mixed.effects, fitted.scale, covariance.matrix, others, *rows)


def predictors(request: Request, frame: Frame, covariance: Covariance | None) -> tuple[Floats, Floats]:
    """η (K, n) with the offsets and any random effects, and its covariance (K, K, n) if β's is given."""
    fitted, blocks = request.fitted, request.blocks
    eta, variances = linear.linear_predictors(fitted, frame, blocks, covariance and covariance.ordinary)
    for move in covariance.vast_root.T if covariance else ():
        change = fitted.posterior.predict(fitted.design, move, fitted.scale, frame, blocks, None)[0]
        variances += change[:, None] * change
    if request.random:
        effects, joint = _with_effects(request, frame, covariance)
        variances = variances if joint is None else joint[None, None]
        return eta + fitted.design.offset(frame, blocks) + effects, variances
    if request.newdata is None and len(blocks) == len(fitted.design.blocks) and fitted.held_eta is not None:
        return fitted.held_eta.copy(), variances  # which is of the rounded covariates, if the fit's were
    return eta + fitted.design.offset(frame, blocks), variances


def predict_values(request: Request, covariance: Covariance | None, on_link: bool) -> list[Floats]:
    """The predictions and, given the coefficients' covariance, their standard errors by the delta method."""
    frame, family = request.predictor_frame(), request.fitted.family
    if family.capabilities.is_survival and not on_link:
        results = survival.at_observed_times(request, frame, covariance and covariance.matrix)
    else:
        eta, variances = predictors(request, frame, covariance)
        at = request.fitted.at(eta)
        results = [at.eta[: family.predictors] if on_link else family.predict(at)]
        if covariance is not None:
            errors = np.sqrt(np.maximum(np.einsum("kkn->kn", variances), 0))
            if not on_link:
                slopes = family.predict_slopes(at, errors)
                errors = np.sqrt(np.maximum(np.einsum("mjn,jkn,mkn->mn", slopes, variances, slopes), 0))
            results.append(errors[: len(results[0])])
    return [new_data.aligned(_by_row(part), frame) for part in results]


def predict_terms(request: Request, covariance: Covariance | None) -> list[pd.DataFrame]:
    """A table with a column for each term, and one of standard errors, which are 0 without a covariance."""
    if request.offset is not None:
        warn("offset has no effect with pred_type='terms', since no term holds an offset.")
    fitted, blocks = request.fitted, [block for block in request.blocks if block.term.variables]
    frame = replace(request, blocks=blocks, offset=None).terms_frame()
    values, errors = map(list, linear.term_values(fitted, frame, blocks, covariance and covariance.matrix))
    for term in request.random:
        effects, variances = _with_effects(replace(request, blocks=[], random=[term]), frame, covariance)
        values.append(effects)
        errors.append(np.zeros(frame.n_rows) if variances is None else np.sqrt(np.maximum(variances, 0)))
    labels = [*(block.label for block in blocks), *(f"random({term.label})" for term in request.random)]
    parts = (np.reshape(part, (len(labels), frame.n_rows)).T for part in (values, errors))
    index = new_data.row_index(fitted, request.newdata)
    return [pd.DataFrame(new_data.aligned(part, frame), index.copy(), labels) for part in parts]
