"""The kinds of residuals."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from fastgam.data import Floats
from fastgam.engine.likelihoods.least_squares import standardised
from fastgam.errors import FormulaError, suggest
from fastgam.mixed.prediction import transformed
from fastgam.paths.rows.observed import Observed
from fastgam.results.fitted import Fitted

_KINDS = ("deviance", "pearson", "response", "working", "quantile", "normalised")


def residuals_of(fitted: Fitted, piece: Observed, eta: Floats, kind: str, rng: np.random.Generator) -> Floats:
    family, response, at = fitted.family, piece.response, fitted.at(eta)
    if kind == "quantile":
        # Dunn and Smyth (1996): a discrete response is spread at random over its step of the distribution.
        below, up_to = family.cdf(at, response)
        return ndtri(np.clip(below + (up_to - below) * rng.uniform(size=below.shape), 1e-300, 1 - 2.0**-53))
    if kind == "deviance":
        return family.deviance_residuals(at, response, fitted.deviances(piece, eta))
    moments = family.moments(at)
    if moments is None or (kind == "working" and family.capabilities.link is None):
        raise FormulaError(f"{family!r} has no {kind} residuals. Use 'deviance' or 'quantile'.")
    raw = response.y - moments[0]
    if kind == "working":
        return raw / family.predict_slopes(at, at.eta)[0, 0]
    if kind == "response":
        return raw
    return raw * np.sqrt(response.weights / moments[1] / ((fitted.scale or 1) if kind == "normalised" else 1))


def residuals(fitted: Fitted, kind: str, seed: int | None) -> Floats:
    """A value for each row used, or a column for each response if there are several."""
    if kind not in _KINDS:
        raise FormulaError(
            f"There are no {kind!r} residuals. Use one of {', '.join(_KINDS)}.{suggest(str(kind), _KINDS)}"
        )
    if kind == "normalised":
        fitted = fitted.conditional
    rng, parts, last = np.random.default_rng(seed), [], None
    for piece, eta in fitted.pieces():
        values = residuals_of(fitted, piece, eta, kind, rng)
        if kind == "normalised":
            values, last = standardised(values, fitted.objective.rho, piece.starts, last), values[..., -1]
        parts.append(values)
    values = np.concatenate(parts, axis=-1).T
    if fitted.mixed and kind == "normalised":
        whitened = transformed(fitted.mixed, fitted.sample, values[:, None], fitted.has_weight(), whiten=True)
        return whitened[:, 0]
    return values
