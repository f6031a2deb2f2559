"""Confidence and prediction intervals, which follow from the distribution of the linear predictors."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.random import Generator, default_rng

from fastgam.data import Floats, Frame, RowValues
from fastgam.results.fitted import Fitted
from fastgam.results.posterior.bands import Bands, multiple_for, scale_df, scale_ratios
from fastgam.results.posterior.covariance import Covariance
from fastgam.results.predictions import new_levels, simulation
from fastgam.results.predictions.draw_weights import draw_weights
from fastgam.results.predictions.new_data import Request, aligned, row_index
from fastgam.results.predictions.predicting import predictors

_DRAWS = 10_000
_MOST_VALUES = 2**20
_REDRAWS = 60


def _predictor_draws(
    fitted: Fitted, eta: Floats, variances: Floats, rng: Generator
) -> Iterator[tuple[slice, Floats, Floats]]:
    """Draws of η (K, rows × draws) from its posterior within the means' range, some rows at a time.

    Each draw comes with the scale that it was made at, as a ratio to the estimate.
    """
    K, n = eta.shape
    values, vectors = np.linalg.eigh(np.nan_to_num(variances.T))
    roots = vectors * np.sqrt(np.maximum(values, 0))[:, None]
    size = max(_MOST_VALUES // (K * _DRAWS), 1)
    for start in range(0, max(n, 1), size):
        rows = np.repeat(np.arange(n)[start : start + size], _DRAWS)
        draws, wanted = eta[:, rows], simulation.has_distribution(fitted, eta[:, rows])
        ratios = scale_ratios(scale_df(fitted), len(rows), rng)
        for _ in range(_REDRAWS):
            if not len(some := rows[wanted]):
                break
            noise = np.einsum("nij,nj->in", roots[some], rng.normal(size=(len(some), K)))
            draws[:, wanted] = eta[:, some] + np.sqrt(ratios[wanted]) * noise
            wanted[wanted] = ~simulation.has_distribution(fitted, draws[:, wanted])
        yield slice(start, start + size), draws, ratios


def _drawn_limits(draws: Floats, level: float) -> Floats:
    """The median and the two limits (3, quantities, rows), each of them a value that was drawn."""
    shares = [0.5, (1 - level) / 2, (1 + level) / 2]
    return np.quantile(draws.reshape(len(draws), -1, _DRAWS), shares, axis=2, method="inverted_cdf")


def _symmetric_limits(fitted: Fitted, centre: Floats, variances: Floats, bands: Bands) -> Floats:
    """The centre and its two limits (3, ...), which are those of t if the scale is estimated."""
    margin = multiple_for(bands.level, scale_df(fitted)) * np.sqrt(np.maximum(variances, 0))
    return np.stack([centre, centre - margin, centre + margin])


def _mean_limits(fitted: Fitted, eta: Floats, variances: Floats, bands: Bands) -> Floats:
    """What `predict` gives and its limits (3, quantities, n): through any link, or else by simulation."""
    family, link = fitted.family, fitted.family.capabilities.link
    estimate = family.predict(fitted.at(eta))
    if link is None:
        parts = _predictor_draws(fitted, eta, variances, default_rng(bands.seed))
        limits = [_drawn_limits(family.predict(fitted.at(draws)), bands.level) for _, draws, _ in parts]
        return np.stack([estimate, *np.concatenate(limits, axis=2)[1:]])
    ends = link.within_branch(_symmetric_limits(fitted, eta, variances[0], bands)[1:], eta)
    with np.errstate(divide="ignore", over="ignore"):
        return np.stack([estimate, *np.sort(link.mean(ends), axis=0)])


def _response_limits(fitted: Fitted, eta: Floats, variances: Floats, weights: Floats, bands: Bands) -> Floats:
    """New responses' means and limits (3, responses, n). If there is no mean, the median stands in."""
    family = fitted.family
    if family.capabilities.is_normal and family.is_quadratic:
        noise = fitted.scale / np.where(weights > 0, weights, np.nan)
        return _symmetric_limits(fitted, eta, variances[0] + noise, bands)
    parts, rng = [], default_rng(bands.seed)
    for rows, draws, ratios in _predictor_draws(fitted, eta, variances, rng):
        # The variance is φ V / weight, so a draw at another scale is one with another weight.
        precisions = np.repeat(weights[rows], _DRAWS) / (ratios if family.has_scale else 1)
        parts.append(_drawn_limits(simulation.responses(fitted, draws, precisions, rng), bands.level))
    limits = np.concatenate(parts, axis=2)
    if (moments := family.moments(fitted.at(eta))) is not None:
        limits[0] = moments[0]
    return limits


def _table(request: Request, frame: Frame, limits: Floats, names: Sequence[str]) -> pd.DataFrame:
    """Limits (3, quantities, n) as a table, which has a row for each quantity of each row of the data."""
    values, count = aligned(limits.T, frame), limits.shape[1]
    index = row_index(request.fitted, request.newdata).repeat(count)
    table = pd.DataFrame(values.reshape(-1, 3), index, ["estimate", "lower", "upper"])
    if count > 1:
        table.insert(0, "quantity", np.tile(names if len(names) == count else range(count), len(values)))
    return table


def confidence_intervals(
    request: Request, covariance: Covariance, on_link: bool, bands: Bands
) -> pd.DataFrame:
    fitted, family, frame = request.fitted, request.fitted.family, request.predictor_frame()
    eta, variances = predictors(request, frame, covariance)
    if not on_link:
        return _table(request, frame, _mean_limits(fitted, eta, variances, bands), family.response_names)
    limits = _symmetric_limits(fitted, eta, np.einsum("kkn->kn", variances), bands)[:, : family.predictors]
    return _table(request, frame, limits, [f"link.{k}" if k else "link" for k in range(family.predictors)])


def prediction_intervals(
    request: Request, covariance: Covariance, weights: RowValues, bands: Bands
) -> pd.DataFrame:
    """Intervals for new responses, which have new values of any random effects that are not predicted."""
    fitted, blocks = request.fitted, request.blocks
    # The variance of a new group's effects depends on these.
    slopes = new_levels.other_variables(fitted, [b for b in fitted.design.smooths if b not in blocks])
    slopes += [variable for term in fitted.random_terms for variable in term.slopes]
    frame = request.predictor_frame(slopes)
    eta, variances = predictors(request, frame, covariance)
    unconditional_at, each = bands.level if bands.unconditional else None, np.arange(len(eta))
    variances[each, each] += new_levels.new_group_variances(fitted, frame, blocks, unconditional_at)
    variances[0, 0] += new_levels.new_level_variances(fitted, frame, request.random, unconditional_at)
    simulation.warn_of_unused_scale(fitted)
    precisions = draw_weights(fitted, request.newdata, weights, frame)
    limits = _response_limits(fitted, eta, variances, precisions, bands)
    return _table(request, frame, limits, simulation.response_names(fitted))
