"""Derivative-free searches along a linear predictor, for families that give only a density."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fastgam.data import Floats

RowLoss = Callable[[Floats], Floats]


def _loss_after(loss: RowLoss, eta: Floats, k: int, step: Floats | float) -> Floats:
    moved = eta.copy()
    moved[k] += step
    with np.errstate(all="ignore"):
        values = loss(moved)
    return np.where(np.isnan(values), np.inf, values)


def mean_curvature(loss: RowLoss, eta: Floats, k: int) -> float:
    """The loss's mean absolute second derivative along predictor k, from a step tuned to its units."""
    centre, step = _loss_after(loss, eta, k, 0.0), 0.01 * (np.abs(eta[k]).max() or 1.0)
    bend = np.inf
    for _ in range(40):
        bend = float(
            np.abs(_loss_after(loss, eta, k, step) + _loss_after(loss, eta, k, -step) - 2 * centre).mean()
        )
        if 1e-5 < bend < 1e-2:
            break
        step *= np.clip(np.sqrt(1e-3 / bend), 0.01, 100) if bend > 0 else 100
    return bend / step**2 if 0 < bend < np.inf else 1.0


def least_loss(loss: RowLoss, eta: Floats) -> Floats:
    """Each row's least loss over its first predictor. A step doubles while it gains, and else shrinks."""
    eta, best = eta.copy(), _loss_after(loss, eta, 0, 0.0)
    step = np.full(len(best), mean_curvature(loss, eta, 0) ** -0.5)
    smallest = 1e-7 * step[0]
    for _ in range(200):
        values = _loss_after(loss, eta, 0, step)
        gains = values < best - 1e-14 * np.abs(best) - 1e-15
        eta[0] += np.where(gains, step, 0)
        best, step = np.where(gains, values, best), step * np.where(gains, 2, -0.5)
        if np.abs(step).max() < smallest:
            break
    return best


def falls_as_eta_rises(loss: RowLoss, eta: Floats) -> np.ndarray:
    step = 1e-4 * mean_curvature(loss, eta, 0) ** -0.5
    return _loss_after(loss, eta, 0, step) < _loss_after(loss, eta, 0, -step)
