"""Draws of the response and of the coefficients."""

from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray

from fastgam.data import Floats, Frame, RowValues
from fastgam.errors import FormulaError, warn
from fastgam.mixed.estimates import Mixed, drawn_effects, transformed
from fastgam.paths.rows import response_variables
from fastgam.results.fitted import Fitted
from fastgam.results.posterior.bands import covariance_root
from fastgam.results.predictions import new_levels, predicting
from fastgam.results.predictions.draw_weights import draw_weights, series_starts
from fastgam.results.predictions.new_data import Request, aligned, row_index
from fastgam.runtime.memory import check_matrix


def has_distribution(fitted: Fitted, eta: Floats) -> NDArray[np.bool_]:
    """Whether each row has a distribution, as it has not with a negative Poisson mean."""
    glm, is_finite = fitted.family.capabilities.glm, np.asarray(np.isfinite(eta).all(axis=0))
    return is_finite if glm is None else is_finite & glm.has_valid_mean(eta[0])


def warn_of_unused_scale(fitted: Fitted) -> None:
    if not fitted.family.has_scale and fitted.scale != 1:
        warn(
            f"No {fitted.family.name} distribution has this model's scale of {fitted.scale:.3g}, so the "
            "draws have a scale of 1. For more spread, use a family such as nb, or a random effect."
        )


def response_names(fitted: Fitted) -> list[str]:
    return [variable.label for variable in response_variables(fitted.family, fitted.formulas)]


def responses(fitted: Fitted, eta: Floats, weights: Floats, rng: Generator) -> Floats:
    """One draw (responses, n), with NaN in the rows that have no distribution or no weight."""
    is_correlated = bool(fitted.objective.rho or fitted.correlation)
    if not fitted.family.is_separable or (is_correlated and not fitted.family.capabilities.is_normal):
        model = f"{fitted.family!r} with rho or a correlation" if is_correlated else repr(fitted.family)
        raise FormulaError(
            f"{model} leaves the response's distribution open, so none can be drawn. Use posterior_samples()."
        )
    valid = has_distribution(fitted, eta) & (weights > 0)
    drawn = np.atleast_2d(fitted.family.sample(rng, fitted.at(eta[:, valid]), weights[valid]))
    values = np.full((len(drawn), len(valid)), np.nan)
    values[:, valid] = drawn
    return values


def _in_series(fitted: Fitted, draws: Floats, eta: Floats, weights: Floats, starts: Floats) -> Floats:
    """Independent Gaussian draws (any, n) about η of that shape, with the model's correlation put in."""
    from scipy.signal import lfilter

    rho, mean = fitted.objective.rho, fitted.family.predict(fitted.at(eta))
    noise = (draws - mean) * np.sqrt(weights)
    gaps = np.flatnonzero(np.isnan(noise[0]))
    for first, end in pairwise(np.unique([0, *np.flatnonzero(starts), *gaps, *(gaps + 1), len(weights)])):
        noise[:, first + 1 : end] *= np.sqrt(1 - rho**2)
        noise[:, first:end] = lfilter([1], [1, -rho], noise[:, first:end])
    return mean + noise / np.sqrt(weights)


def _mixed_responses(
    fitted: Fitted, mixed: Mixed, frame: Frame, eta: Floats, weights: Floats, rng: Generator
) -> Floats:
    """Responses (size, n), with new random effects and correlated residuals, from η (size, n)."""
    eta = eta + np.sqrt(fitted.scale) * drawn_effects(mixed, frame, len(eta), rng)
    draws = np.vstack([responses(fitted, row[None], weights, rng) for row in eta])
    if mixed.correlation is None:
        return draws
    mean, root = fitted.family.predict(fitted.at(eta)), np.sqrt(np.where(weights > 0, weights, np.nan))
    noise = transformed(mixed, frame, ((draws - mean) * root).T, ~np.isnan(draws).any(axis=0), whiten=False)
    return mean + noise.T / root


def simulate(
    request: Request, size: int, weights: RowValues, ar_start: RowValues, rng: Generator
) -> pd.DataFrame:
    """`size` draws of each row's response, with new effects for the groups that have none predicted."""
    fitted, newdata, blocks = request.fitted, request.newdata, request.blocks
    others = [variable for term in fitted.random_terms for variable in term.slopes]
    groups = [variable for term in fitted.random_terms for variable in term.groups]
    if fitted.correlation:
        others += fitted.correlation.variables.positions
        groups += fitted.correlation.variables.groups
    groups += [factor for block in blocks for factor in new_levels.grouping_factors(fitted, block)]
    frame = request.predictor_frame(others, groups)
    check_matrix(frame.n_rows, size)
    eta = predicting.predictors(request, frame, None)[0]
    etas = new_levels.with_new_groups(fitted, frame, blocks, eta, size, rng)
    warn_of_unused_scale(fitted)
    precisions = draw_weights(fitted, newdata, weights, frame)
    starts = series_starts(fitted, newdata, ar_start, frame)
    if fitted.mixed:
        draws = _mixed_responses(fitted, fitted.mixed, frame, etas[:, 0], precisions, rng)
    else:
        draws = np.vstack([responses(fitted, eta, precisions, rng) for eta in etas])
    if fitted.objective.rho:
        draws = _in_series(fitted, draws, etas[:, 0], precisions, starts)
    names = [f"sim_{j + 1}" for j in range(size)]
    columns = names if len(draws) == size else pd.MultiIndex.from_product([names, response_names(fitted)])
    return pd.DataFrame(aligned(draws.T, frame), row_index(fitted, newdata), columns)


def posterior_samples(fitted: Fitted, covariance: Floats, size: int, rng: Generator) -> pd.DataFrame:
    """Normal draws of the model's coefficients, given the whole covariance of the working ones."""
    check_matrix(size, len(covariance))
    noise = rng.normal(size=(size, len(covariance)))
    draws = fitted.solution.beta[:, None] + covariance_root(covariance) @ noise.T
    return pd.DataFrame(fitted.design.to_model(draws).T, columns=list(fitted.design.names))
