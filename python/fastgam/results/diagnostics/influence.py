"""How much each row decides its own fitted value."""

from __future__ import annotations

import jax
import numpy as np

from fastgam.data import Floats
from fastgam.errors import FormulaError
from fastgam.families.base import Response
from fastgam.results.diagnostics.residuals import residuals
from fastgam.results.fitted import Fitted
from fastgam.results.predictions.linear import linear_predictors
from fastgam.runtime.backend import host_device
from fastgam.runtime.jax_settings import own_settings


def _weights(fitted: Fitted, eta: Floats, response: Response) -> Floats:
    """The working weights (K, K, n) from which the posterior's information was made."""
    family, theta = fitted.family, fitted.solution.theta
    if (expected := family.expected_weights(eta, response, theta)) is not None:
        return expected
    if (glm := family.capabilities.glm) is not None:  # with its canonical link
        return glm.canonical_weights(fitted.at(eta), response)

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
