"""Residuals, and measures of how much of the response a model explains."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from fastgam.columns import Floats
from fastgam.errors import FormulaError, suggest
from fastgam.families.exponential import ExponentialFamily, LinkedFamily
from fastgam.inference.fitted import Fitted

_KINDS = ("deviance", "pearson", "response", "working", "quantile")


def residuals(fitted: Fitted, kind: str, seed: int | None) -> Floats:
    """A value for each row used, or a column for each response if there are several."""
    if kind not in _KINDS:
        raise FormulaError(
            f"There are no {kind!r} residuals. Use one of {', '.join(_KINDS)}.{suggest(str(kind), _KINDS)}"
        )
    family, response, at = fitted.family, fitted.objective.response, fitted.parameters
    if kind == "quantile":
        # Dunn and Smyth (1996): a discrete response is spread at random over its step of the distribution.
        below, up_to = family.cdf(at, response)
        uniform = below + (up_to - below) * np.random.default_rng(seed).uniform(size=below.shape)
        return ndtri(np.clip(uniform, 1e-300, 1 - 2.0**-53)).T
    if kind == "deviance":
        return family.deviance_residuals(at, response, fitted.row_deviances).T
    moments = family.moments(at)
    if moments is None or (kind == "working" and not isinstance(family, LinkedFamily)):
        raise FormulaError(f"{family!r} has no {kind} residuals. Use 'deviance' or 'quantile'.")
    raw = response.y - moments[0]
    if kind == "working":
        return raw / family.predict_slopes(at, at.eta)[0, 0]
    return (raw * np.sqrt(response.weights / moments[1]) if kind == "pearson" else raw).T


def null_deviance(fitted: Fitted) -> float:
    """The deviance of a constant first predictor, plus its offset if the model has an intercept too."""
    family, response, at = fitted.family, fitted.objective.response, fitted.parameters
    if (known := family.null_predictors(at, response)) is not None:
        return float(family.deviances(replace(at, eta=known), response).sum())
    offset = fitted.objective.offset[0] * fitted.design.has_intercept

    def loss(intercept: float) -> float:
        total = family.host_loss(np.vstack([offset + intercept, at.eta[1:]]), response, at.theta).sum()
        return float(total) if np.isfinite(total) else np.inf

    with np.errstate(all="ignore"):
        if isinstance(family, ExponentialFamily) and not offset.any():
            mean = np.average(response.y, weights=response.weights)
            return 2 * loss(family.link(mean)) if np.ptp(response.y) else 0.0
        from scipy.optimize import minimize_scalar

        terms = at.eta[0] - offset
        guess = min((terms.mean(), terms.min(), terms.max()), key=loss)
        if not np.isfinite(loss(guess)):  # no constant has every response in its support
            return np.inf
        spread = 0.1 * (terms.std() + offset.std()) or 1e-3 * abs(guess) or 1e-3
        least = minimize_scalar(loss, bracket=(guess, guess + spread)).fun
    return float(fitted.row_deviances.sum() + 2 * (least - fitted.loss))


def adjusted_r_squared(fitted: Fitted) -> float:
    """NaN unless the family has one predictor and a mean."""
    response, n = fitted.objective.response, fitted.objective.n_rows
    if len(fitted.eta) > 1 or (moments := fitted.family.moments(fitted.parameters)) is None:
        return np.nan
    used = response.weights > 0
    y, weights = response.y[used], response.weights[used]
    total = np.var(np.sqrt(weights) * (y - np.average(y, weights=weights))) * fitted.residual_df
    return (
        float(1 - np.var(np.sqrt(weights) * (y - moments[0][used])) * (n - 1) / total)
        if total > 0
        else np.nan
    )
