"""Residuals, and measures of how much of the response a model explains."""

from __future__ import annotations

import numpy as np

from fastgam.columns import Floats
from fastgam.errors import FormulaError, suggest
from fastgam.inference.fitted import Fitted

_KINDS = ("deviance", "pearson", "response", "working")


def residuals(fitted: Fitted, kind: str) -> Floats:
    if kind not in _KINDS:
        raise FormulaError(
            f"There are no {kind!r} residuals. Use one of {', '.join(_KINDS)}.{suggest(str(kind), _KINDS)}"
        )
    response, family = fitted.objective.response, fitted.family
    raw = response.y - fitted.mean
    if kind == "deviance":
        return np.sign(raw) * np.sqrt(fitted.row_deviances)
    if kind == "pearson":
        return raw * np.sqrt(response.weights / family.variance(fitted.mean))
    return raw if kind == "response" else raw / family.link.slope(fitted.eta[0])


def null_deviance(fitted: Fitted) -> float:
    """The deviance of a constant mean; or, if the model has an intercept and an offset, of those alone."""
    family, response, offset = fitted.family, fitted.objective.response, fitted.objective.offset

    def deviance(intercept: float) -> float:
        total = 2 * family.loss(offset + intercept, response, fitted.solution.theta).sum()
        return float(total) if np.isfinite(total) else np.inf

    with np.errstate(all="ignore"):
        if not (fitted.design.has_intercept and offset.any()):
            offset = np.zeros_like(offset)
            mean = np.average(response.y, weights=response.weights)
            return deviance(family.link(mean)) if np.ptp(response.y) else 0.0
        from scipy.optimize import minimize_scalar

        terms = fitted.eta - offset
        guess = min((terms.mean(), terms.min(), terms.max()), key=deviance)
        spread = 0.1 * (terms.std() + offset.std()) or 1e-3 * abs(guess) or 1e-3
        return float(minimize_scalar(deviance, bracket=(guess, guess + spread)).fun)


def adjusted_r_squared(fitted: Fitted) -> float:
    response, n = fitted.objective.response, fitted.objective.n_rows
    used = response.weights > 0
    y, weights = response.y[used], response.weights[used]
    total = np.var(np.sqrt(weights) * (y - np.average(y, weights=weights)))
    left = np.var(np.sqrt(weights) * (y - fitted.mean[used]))
    return (
        float(1 - left * (n - 1) / (total * fitted.residual_df)) if total * fitted.residual_df > 0 else np.nan
    )
