"""The kinds of residuals, and how much each row decides its own fitted value."""

import jax
import numpy as np
from scipy.special import ndtri

from fastgam.data import Floats
from fastgam.engine.likelihoods.least_squares import standardised
from fastgam.errors import FormulaError, suggest
from fastgam.families.base import Response
from fastgam.families.taping import taped_function
from fastgam.mixed.estimates import transformed
from fastgam.paths.rows import Observed
from fastgam.results.fitted import Fitted
from fastgam.results.predictions.linear import linear_predictors
from fastgam.runtime.backend import host_device
from fastgam.runtime.jax_settings import own_settings
from fastgam.tapes.losses import LossTapes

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


def _weights(fitted: Fitted, eta: Floats, response: Response) -> Floats:
    """The working weights (K, K, n) from which the posterior's information was made."""
    family, theta = fitted.family, fitted.solution.theta
    if (expected := family.expected_weights(eta, response, theta)) is not None:
        return expected
    if (glm := family.capabilities.glm) is not None:  # with its canonical link
        return glm.canonical_weights(fitted.at(eta), response)
    K = len(eta)
    if taped := taped_function(family, response, theta, K, LossTapes.observed_weights):
        return taped(eta).reshape(K, K, -1)

    @jax.jit
    def observed(eta: jax.Array, response: Response) -> jax.Array:
        along = jax.linearize(jax.grad(lambda e: family.loss(e, response, theta).sum()), eta)[1]
        return jax.lax.map(lambda unit: along(unit[:, None] + 0 * eta), np.eye(len(eta)))

    with own_settings(host_device()):
        return np.asarray(observed(eta, response))


def leverage(fitted: Fitted) -> Floats:
    """The diagonal of the influence matrix; for several predictors, the trace of each row's block."""
    if fitted.objective.rho or fitted.is_mixed or not fitted.family.is_separable:
        raise FormulaError(
            "Leverage needs rows that enter the fit one by one, as they do not with rho, gamm or cox.ph. "
            "Look at residuals() instead."
        )
    parts, covariance = [], fitted.covariance
    for piece, eta in fitted.pieces():
        variances = linear_predictors(fitted, piece.frame, fitted.design.blocks, covariance)[1]
        parts.append(np.einsum("jkn,jkn->n", _weights(fitted, eta, piece.response), variances))
    return np.concatenate(parts) / fitted.scale


def cooks_distance(fitted: Fitted) -> Floats:
    if len(fitted.design.bounds) > 2:
        raise FormulaError(f"Cook's distance needs one predictor, unlike {fitted.family!r}. Use leverage().")
    hat = leverage(fitted)
    with np.errstate(divide="ignore", invalid="ignore"):
        return (residuals(fitted, "pearson", None) / (1 - hat)) ** 2 * hat / (fitted.scale * fitted.edf_total)
