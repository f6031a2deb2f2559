"""Tests that a smooth term is zero."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fastgam.columns import Floats
from fastgam.design.design import SmoothBlock
from fastgam.inference.chi_square import weighted_tail
from fastgam.inference.fitted import Fitted


class SmoothTest(NamedTuple):
    ref_df: float
    statistic: float  # a chi-squared statistic
    p_value: float


def smooth_test(fitted: Fitted, block: SmoothBlock) -> SmoothTest:
    if fitted.scale == 0:
        return SmoothTest(float(fitted.posterior.reference_edf[block.columns].sum()), math.inf, 0.0)
    return (_variance_test if block.coordinates.penalised.all() else _wald_test)(fitted, block)


def _residual_df(fitted: Fitted) -> float | None:
    return None if fitted.objective.scale is not None else max(1, round(fitted.residual_df))


def _wald_test(fitted: Fitted, block: SmoothBlock) -> SmoothTest:
    """Wood (2013), "On p-values for smooth components of an extended generalized additive model".

    The Wald statistic of the fitted curve, with a pseudo-inverse whose rank may be fractional.
    """
    design, posterior = fitted.design, fitted.posterior
    J = design.working_columns(block)
    values, vectors = np.linalg.eigh(J.T @ posterior.information @ J)
    R = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T  # stands in for the term's weighted columns
    axes, spreads, _ = np.linalg.svd(R @ design.to_model(posterior.root)[block.columns], full_matrices=False)
    axes = axes * np.where(R[:, 0] @ axes < 0, -1, 1)
    usable = int(np.count_nonzero(spreads > 1e-7 * spreads[0]))
    rank = min(float(posterior.reference_edf[block.columns].sum()), usable)
    if usable == 0:
        return SmoothTest(0.0, 0.0, 1.0)
    curve = R @ design.to_model(fitted.solution.beta)[block.columns]
    z = (curve @ axes)[:usable] / (spreads[:usable] * np.sqrt(fitted.scale))
    statistics, weights = _fractional_rank(z, rank)
    p_value = np.mean([weighted_tail(statistic, weights, _residual_df(fitted)) for statistic in statistics])
    return SmoothTest(rank, statistics[0], float(p_value))


def _fractional_rank(z: Floats, rank: float) -> tuple[list[float], Floats]:
    """The statistic, under each choice of an arbitrary sign, and the weights of its null distribution."""
    whole = max(math.floor(rank + 1e-9), 1)
    fraction = rank - whole
    if fraction < 1e-9:
        return [float(z[:whole] @ z[:whole])], np.ones(whole)
    squares = z[:whole] @ z[:whole] + fraction * z[whole] ** 2
    cross = math.sqrt(2 * fraction * (1 - fraction)) * z[whole - 1] * z[whole]
    larger = (1 + fraction + math.sqrt(1 - fraction**2)) / 2
    return [squares + cross, squares - cross], np.array([*np.ones(whole - 1), larger, 1 + fraction - larger])


def _spread(fitted: Fitted, random: np.ndarray) -> Floats:
    """XᵀWZ times a root of S⁻¹, for the columns Z and penalty S of the `random` coefficients."""
    table, cross = fitted.design.penalties, fitted.posterior.information[:, random]
    weights = np.sqrt(table.fixed + np.exp(fitted.solution.log_lambda) @ table.free)
    diagonal, root = weights[: len(random)][random], weights[len(random) :, None] * table.roots[:, random]
    if not root.any():
        return cross / diagonal
    R = np.asarray(np.linalg.qr(np.vstack([root, np.diag(diagonal)]), "r"))
    return np.linalg.solve(R.T, cross.T).T


def _variance_test(fitted: Fitted, block: SmoothBlock) -> SmoothTest:
    """Wood (2013), "A simple test for random effects in regression models", for a term with no null space.

    The statistic is βᵀ V⁻¹ β, and its null distribution follows from the estimate's sampling covariance.
    Both take the model's other random effects as random: they add Z S⁻¹ Zᵀ to the data's covariance.
    """
    design, P, information = fitted.design, fitted.posterior.root, fitted.posterior.information
    random = np.zeros(design.size, bool)
    for other in design.smooths:
        if other is not block and other.term.basis.random:
            random[other.columns] = other.coordinates.penalised
    spread = _spread(fitted, random)
    root = P
    if random.any():
        root = P @ np.linalg.qr(P[random].T, mode="complete")[0][:, random.sum() :]  # without those effects
        extra = root.T @ spread
        root = np.linalg.solve(np.linalg.cholesky(np.eye(len(extra)) + extra @ extra.T), root.T).T
    lengths = np.linalg.norm(root[block.columns], axis=1)
    lower = np.linalg.qr(root[block.columns].T / lengths).R.T
    z = np.linalg.solve(lower, fitted.solution.beta[block.columns] / lengths)
    whitened = np.linalg.solve(lower, fitted.posterior.inverse[block.columns] / lengths[:, None])
    values = np.linalg.eigvalsh(whitened @ (information + spread @ spread.T) @ whitened.T)
    values = values[values > np.finfo(float).eps ** 0.8 * max(values[-1], 0)]
    if len(values) == 0:
        return SmoothTest(0.0, 0.0, 1.0)
    statistic = float(z @ z / fitted.scale)
    return SmoothTest(len(values), statistic, weighted_tail(statistic, values, _residual_df(fitted)))
