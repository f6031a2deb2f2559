"""Draws of the response, and the intervals that follow from the linear predictors' distribution."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from fastgam.data import Floats, Frame
from fastgam.errors import FormulaError, warn
from fastgam.families.exponential.base import ExponentialFamily, LinkedFamily
from fastgam.families.exponential.gaussian import Gaussian
from fastgam.families.links import Power
from fastgam.mixed.estimates import Mixed
from fastgam.mixed.prediction import drawn_effects, transformed
from fastgam.paths.rows.observed import PIECE_ROWS
from fastgam.results.fitted import Fitted
from fastgam.results.posterior.bands import multiple_for, scale_df, scale_ratios

_DRAWS = 10_000
_MOST_VALUES = 2**20
_REDRAWS = 60


def _is_valid(fitted: Fitted, eta: Floats) -> Any:
    """Whether each row has a distribution, as it has not with a negative Poisson mean."""
    family, valid = fitted.family, np.isfinite(eta).all(axis=0)
    if not isinstance(family, ExponentialFamily):
        return valid
    with np.errstate(all="ignore"):
        mean = family.link.mean(family.link.restricted(eta[0]))
        return valid & np.isfinite(mean) & family.variance.allows(mean)


def weights_count_repeats(fitted: Fitted) -> bool:
    """Whether a weight says how often its row occurred, and not how precise it is."""
    if not fitted.has_rows:
        return fitted.family.weights_count_repeats(np.zeros(0))
    return all(
        fitted.family.weights_count_repeats(piece.response.y) for piece in fitted.rows.pieces(PIECE_ROWS)
    )


def warn_of_unused_scale(fitted: Fitted) -> None:
    if not fitted.family.has_scale and fitted.scale != 1:
        warn(
            f"No {fitted.family.name} distribution has this model's scale of {fitted.scale:.3g}, so the "
            "draws have a scale of 1. For more spread, use a family such as nb, or a random effect."
        )


def responses(fitted: Fitted, eta: Floats, weights: Floats, rng: np.random.Generator) -> Floats:
    """(responses, n), with NaN in the rows that have no distribution or no weight."""
    is_correlated = bool(fitted.objective.rho or (fitted.mixed and fitted.mixed.correlation))
    if not fitted.family.is_separable or (is_correlated and not isinstance(fitted.family, Gaussian)):
        raise FormulaError(
            f"{fitted.family!r}{' with rho or a correlation' * is_correlated} leaves the response's "
            "distribution open, so none can be drawn. Use posterior_samples()."
        )
    valid = _is_valid(fitted, eta) & (weights > 0)
    drawn = np.atleast_2d(fitted.family.sample(rng, fitted.at(eta[:, valid]), weights[valid]))
    values = np.full((len(drawn), len(valid)), np.nan)
    values[:, valid] = drawn
    return values


def in_series(fitted: Fitted, draws: Floats, eta: Floats, weights: Floats, starts: Floats) -> Floats:
    """Independent Gaussian draws (any, n) about η of that shape, with the model's correlation put in."""
    from scipy.signal import lfilter

    rho, mean = fitted.objective.rho, fitted.family.predict(fitted.at(eta))
    noise = (draws - mean) * np.sqrt(weights)
    gaps = np.flatnonzero(np.isnan(noise[0]))
    for first, end in pairwise(np.unique([0, *np.flatnonzero(starts), *gaps, *(gaps + 1), len(weights)])):
        noise[:, first + 1 : end] *= np.sqrt(1 - rho**2)
        noise[:, first:end] = lfilter([1], [1, -rho], noise[:, first:end])
    return mean + noise / np.sqrt(weights)


def of_mixed(
    fitted: Fitted,
    mixed: Mixed,
    frame: Frame,
    eta: Floats,
    weights: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Responses (size, n), with new random effects and correlated residuals, from η (size, n)."""
    eta = eta + np.sqrt(fitted.scale) * drawn_effects(mixed, frame, len(eta), rng)
    draws = np.vstack([responses(fitted, own[None], weights, rng) for own in eta])
    if mixed.correlation is None:
        return draws
    mean, root = fitted.family.predict(fitted.at(eta)), np.sqrt(np.where(weights > 0, weights, np.nan))
    noise = transformed(mixed, frame, ((draws - mean) * root).T, ~np.isnan(draws).any(axis=0), whiten=False)
    return mean + noise.T / root


def _predictor_draws(
    fitted: Fitted, eta: Floats, variances: Floats, rng: np.random.Generator
) -> Iterator[tuple[slice, Floats, Floats]]:
    """For some rows at a time, η (K, rows × draws) from its posterior, within the means' range.

    Each draw comes with the scale that it was made at, as a ratio to the estimate.
    """
    K, n = eta.shape
    values, vectors = np.linalg.eigh(np.nan_to_num(variances.T))
    roots = vectors * np.sqrt(np.maximum(values, 0))[:, None]
    for start in range(0, max(n, 1), size := max(_MOST_VALUES // (K * _DRAWS), 1)):
        rows = np.repeat(np.arange(n)[start : start + size], _DRAWS)
        draws, wanted = eta[:, rows], _is_valid(fitted, eta[:, rows])
        ratios = scale_ratios(scale_df(fitted), len(rows), rng)
        for _ in range(_REDRAWS):
            if not len(some := rows[wanted]):
                break
            noise = np.einsum("nij,nj->in", roots[some], rng.normal(size=(len(some), K)))
            draws[:, wanted] = eta[:, some] + np.sqrt(ratios[wanted]) * noise
            wanted[wanted] = ~_is_valid(fitted, draws[:, wanted])
        yield slice(start, start + size), draws, ratios


def _limits(draws: Floats, level: float) -> Floats:
    """(3, quantities, rows): the median and the two limits, each of them a value that was drawn."""
    shares = [0.5, (1 - level) / 2, (1 + level) / 2]
    return np.quantile(draws.reshape(len(draws), -1, _DRAWS), shares, axis=2, method="inverted_cdf")


def about(fitted: Fitted, centre: Floats, variances: Floats, level: float) -> Floats:
    """(3, ...): the centre and its two limits, which are those of t if the scale is estimated."""
    margin = multiple_for(level, scale_df(fitted)) * np.sqrt(np.maximum(variances, 0))
    return np.stack([centre, centre - margin, centre + margin])


def confidence(
    fitted: Fitted, eta: Floats, variances: Floats, level: float, rng: np.random.Generator
) -> Floats:
    """(3, quantities, n) for what `predict` gives: through any link, or else by simulation."""
    family = fitted.family
    estimate = family.predict(fitted.at(eta))
    if not isinstance(family, LinkedFamily):
        parts = _predictor_draws(fitted, eta, variances, rng)
        limits = [_limits(family.predict(fitted.at(draws)), level) for _, draws, _ in parts]
        return np.stack([estimate, *np.concatenate(limits, axis=2)[1:]])
    ends = about(fitted, eta, variances[0], level)[1:]
    if isinstance(family.link, Power):  # a limit stops at the pole
        ends = np.where(ends * eta < 0, np.copysign(0, eta), ends)
    with np.errstate(divide="ignore", over="ignore"):
        return np.stack([estimate, *np.sort(family.link.mean(ends), axis=0)])


def prediction(
    fitted: Fitted, eta: Floats, variances: Floats, weights: Floats, level: float, rng: np.random.Generator
) -> Floats:
    """(3, responses, n) for new responses. The estimate is their mean, or their median if there is none."""
    family = fitted.family
    if isinstance(family, Gaussian) and family.is_quadratic:
        return about(fitted, eta, variances[0] + fitted.scale / np.where(weights > 0, weights, np.nan), level)
    parts = []
    for rows, draws, ratios in _predictor_draws(fitted, eta, variances, rng):
        # The variance is φ V / weight, so a draw at another scale is one with another weight.
        precisions = np.repeat(weights[rows], _DRAWS) / (ratios if family.has_scale else 1)
        parts.append(_limits(responses(fitted, draws, precisions, rng), level))
    limits = np.concatenate(parts, axis=2)
    if (moments := family.moments(fitted.at(eta))) is not None:
        limits[0] = moments[0]
    return limits
