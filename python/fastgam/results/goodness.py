"""Measures of how well a model fits, and of how much of the response it explains."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fastgam.data import Floats
from fastgam.families.base import Family, Response
from fastgam.introspection import has_users
from fastgam.paths.rows import pieces_for
from fastgam.results.fitted import Fitted
from fastgam.results.minimum import least_value
from fastgam.results.totals import weighted_means

_ROUNDING = 1e-14  # in a fitted value, relative to the response
_ITERATION_ERROR = 1e-9  # likewise, where the fit is iterated


def is_exact_fit(fitted: Fitted) -> bool:
    """Whether an estimated scale measures only rounding error, against which nothing can be tested.

    It does if the response is constant, or a function of the covariates that the model holds exactly.
    """
    if fitted.is_scale_known and not len(fitted.solution.theta):  # scat's scale is one of its θ
        return False
    y, residuals = fitted.totals.response, fitted.totals.residuals
    if not residuals.weight:
        return fitted.scale == 0
    is_constant = y.squares_about(y.mean) == 0
    if fitted.is_scale_known and not is_constant:
        return False
    error = _ITERATION_ERROR if is_constant else _ROUNDING
    return bool(residuals.squares_about(0) <= error**2 * y.squares_about(0))


def has_normal_likelihood(family: Family) -> bool:
    """Whether the log-likelihood follows from the sum of squares."""
    return family.capabilities.is_normal and not has_users(family, "loss", "saturated", "log_likelihood")


def log_likelihood(fitted: Fitted) -> float:
    family, objective = fitted.family, fitted.objective
    known = fitted.is_scale_known or not family.has_scale
    scale = fitted.solution.criterion_scale if objective.is_marginal_likelihood else fitted.scale
    if not fitted.has_likelihood:
        return math.nan
    n, constant = objective.n_rows, objective.census.saturated_constant
    if mixed := fitted.mixed:  # its random effects are integrated out
        scale = objective.scale or max(mixed.squares / n, 1e-300)
        return constant - (n * math.log(scale) + mixed.squares / scale + mixed.log_det) / 2
    if has_normal_likelihood(family):
        squares = fitted.totals.pearson
        scale = scale if known else max(squares / n, 1e-300)  # as in R, its maximum likelihood estimate
        return constant + objective.whitening_constant - (n * math.log(scale) + squares / scale) / 2
    total = 0.0
    for piece, eta in fitted.pieces():
        at = replace(fitted.at(eta), scale=scale if family.has_scale else 1.0)
        loss = float(family.host_loss(eta, piece.response, at.theta).sum())
        total += family.log_likelihood(piece.response, at, loss, known)
    return float(objective.hosts.total(total))


def _null_rows(fitted: Fitted) -> Iterator[tuple[Response, Floats]]:
    """Each piece's response, and its η with nothing but an offset in the first predictor."""
    design = fitted.design
    if len(design.bounds) > 2:
        for piece, eta in fitted.pieces():
            yield piece.response, np.vstack([design.offset(piece.frame)[:1] * design.has_intercept, eta[1:]])
    else:  # the fitted η is not needed
        for piece in pieces_for(fitted.family, fitted.rows):
            yield piece.response, design.offset(piece.frame)[:1] * design.has_intercept


def _null_loss(fitted: Fitted, intercept: float) -> float:
    total = 0.0
    for response, eta in _null_rows(fitted):
        eta[0] += intercept
        total += float(fitted.family.host_loss(eta, response, fitted.solution.theta).sum())
    total = float(fitted.objective.hosts.total(total))
    return total if np.isfinite(total) else np.inf


def has_simple_null(fitted: Fitted) -> bool:
    """Whether the null deviance needs no search."""
    has_offset = fitted.design.has_intercept and fitted.design.offset(fitted.sample)[0].any()
    return fitted.products is not None or (fitted.family.capabilities.glm is not None and not has_offset)


def _searched_null_loss(fitted: Fitted) -> float:
    terms = []
    for piece, eta in fitted.pieces():
        offset = fitted.design.offset(piece.frame)[0] * fitted.design.has_intercept
        net = eta[0] - offset
        terms.append([net.mean(), net.min(), net.max(), net.std(), offset.std()])
    means, lows, highs, spreads, offsets = np.vstack(fitted.objective.hosts.gather(terms)).T
    least, guess = min((_null_loss(fitted, c), c) for c in (means.mean(), lows.min(), highs.max()))
    if not np.isfinite(least):  # no constant has every response in its support
        return np.inf
    step = 0.1 * (spreads.max() + max(offsets)) or 1e-3 * abs(guess) or 1e-3
    return least_value(lambda c: _null_loss(fitted, c), guess, step)


def null_deviance(fitted: Fitted) -> float:
    """The deviance of a constant first predictor, plus its offset if the model has an intercept too."""
    family, glm = fitted.family, fitted.family.capabilities.glm
    if fitted.products:
        net = fitted.products.net_response if fitted.design.has_intercept else fitted.products.response
        return net.squares_about(net.mean)
    with np.errstate(all="ignore"):
        if glm is not None and has_simple_null(fitted):
            y = fitted.totals.response
            return 2 * _null_loss(fitted, glm.link(np.float64(y.mean))) if y.second else 0.0
        responses = (piece.response for piece in pieces_for(family, fitted.rows))
        means, total = weighted_means(responses, family, fitted.objective.hosts), 0.0
        for piece, eta in fitted.pieces():
            if (known := family.null_predictors(fitted.at(eta), means)) is None:
                return fitted.deviance + 2 * (_searched_null_loss(fitted) - fitted.totals.loss)
            total += float(family.deviances(fitted.at(known), piece.response).sum())
    return float(fitted.objective.hosts.total(total))


def adjusted_r_squared(fitted: Fitted) -> float:
    """The adjusted R². It is NaN unless the family has one predictor and a mean, or if a mean ran away."""
    y, residuals, n = fitted.totals.response, fitted.totals.residuals, fitted.objective.n_rows
    if not residuals.weight:
        return np.nan
    total = (y.squares_about(y.mean) - y.root_sum_about(y.mean) ** 2 / n) * fitted.residual_df
    unexplained = residuals.squares_about(0) - residuals.root_sum_about(0) ** 2 / n
    if total <= 0:
        return np.nan
    share = float(unexplained * (n - 1) / total)
    return 1 - share if share < 1e12 else np.nan
