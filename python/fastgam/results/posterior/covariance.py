"""The covariance that allows for uncertainty in the smoothing parameters (Wood, Pya and Säfken 2016, §4)."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from fastgam.data import Floats
from fastgam.families.base import Family
from fastgam.paths.estimates import Solution
from fastgam.results.fitted import Fitted


def _prior_precision(family: Family) -> float:
    """Of a weak prior on log λ, as mgcv sets it.

    Where λ heads for infinity the Hessian vanishes, and the second-order term would be unbounded without it.
    """
    return 0.1 if family.predictors == 1 and family.has_intercept else 0.02


def is_correctable(fitted: Fitted) -> bool:
    return fitted.objective.criterion != "GCV" and len(fitted.solution.log_lambda) > 0


def smoothing_correction(fitted: Fitted, solution: Solution) -> Floats:
    """What to add to the working coefficients' covariance: J V Jᵀ + V″ of their equation 7.

    `solution` is the fit's, with the best Hessian that can be had.
    """
    m = len(solution.log_lambda)
    values, vectors = np.linalg.eigh(solution.hessian)
    positive = values > 1e-12 * values.max()
    moves = solution.slopes @ vectors[:, positive] / np.sqrt(values[positive])
    regularised = vectors[:m] / np.sqrt(np.maximum(values, 0) + _prior_precision(fitted.family))
    return moves @ moves.T + fitted.scale * _second_order(fitted, regularised.T)


def _second_order(fitted: Fitted, directions: Floats) -> Floats:
    """The sum of dR dRᵀ over directions in log λ, where R is the covariance's triangular root.

    Which root is triangular depends on the coordinates. They are the model's here, as in mgcv.
    """
    design, P = fitted.design, fitted.dense_posterior.root
    _, Q = scipy.linalg.rq(design.to_model(P)[design.identified], mode="economic")
    R = P @ Q.T
    stacked, total = design.penalties.stacked(R), np.zeros((len(P), len(P)))
    for weights in directions * np.exp(fitted.solution.log_lambda) @ design.penalties.free:
        change = np.triu(stacked.T * weights @ stacked)
        change[np.diag_indices_from(change)] /= 2
        slope = R @ change
        total += slope @ slope.T
    return total


def corrected_edf(fitted: Fitted, correction: Floats) -> float:
    """The degrees of freedom for AIC, at most those of the bias-corrected estimate."""
    if not is_correctable(fitted):
        return fitted.edf_total
    extra = np.vdot(correction, fitted.dense_posterior.information) / max(fitted.scale, np.finfo(float).tiny)
    return float(min(fitted.edf_total + extra, fitted.dense_posterior.reference_edf()))
