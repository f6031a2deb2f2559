"""Finds the least loss that each row could have, for a family whose deviance has no formula."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from fastgam.families.density import Density, RowLoss, loss_after, mean_curvature, row_loss
from fastgam.families.reading import Response
from fastgam.families.taping import taped_function
from fastgam.ops.arrays import Floats
from fastgam.tapes.losses import LossTapes

_MOST_NEWTON_STEPS, _MOST_TRIALS = 30, 200


def _rounding(loss: Floats) -> Floats:
    return 1e-14 * np.abs(loss) + 1e-15


def _by_newton(expand: Callable[[Floats], Floats], eta: Floats) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """η after Newton's method on each row's first predictor, the loss there, and whether that is its least.

    `expand` gives the loss with its first two derivatives. A step is lengthened while the slope falls only
    slowly, as it does where the least loss is a limit at infinity.
    """
    eta, trial, best, length = eta.copy(), eta.copy(), expand(eta), np.ones(eta.shape[1])
    for _ in range(_MOST_NEWTON_STEPS):
        loss, slope, bend = best
        is_settled = slope * slope <= 2 * _rounding(loss) * np.abs(bend)
        if is_settled.all():
            break
        trial[0] = eta[0] - np.where(is_settled, 0, length * slope / np.abs(bend))
        found = expand(trial)
        gains = found[0] <= loss + _rounding(loss)
        is_creeping = found[1] / slope > 0.8 * np.exp(-length)
        length = np.where(gains, np.where(is_creeping, 2 * length, 1), length / 4)
        np.copyto(eta[0], trial[0], where=gains)
        np.copyto(best, found, where=gains)
    return eta, best[0], is_settled & ((best[2] >= 0) | (np.abs(best[2]) < 1e-10))


def _by_trials(loss: RowLoss, eta: Floats) -> Floats:
    """The least loss, with no derivatives. A step doubles while it gains, and else shrinks and turns."""
    eta, best = eta.copy(), loss_after(loss, eta, 0, 0.0)
    step = np.full(len(best), mean_curvature(loss, eta, 0) ** -0.5)
    smallest = 1e-7 * step[0]
    for _ in range(_MOST_TRIALS):
        values = loss_after(loss, eta, 0, step)
        gains = values < best - _rounding(best)
        eta[0] += np.where(gains, step, 0)
        best, step = np.where(gains, values, best), step * np.where(gains, 2, -0.5)
        if np.abs(step).max() < smallest:
            break
    return best


def least_loss(density: Density, response: Response, theta: Floats, eta: Floats) -> Floats:
    """Each row's least loss over its first predictor, from a start at η."""
    expand = None
    if density.is_separable and response.extra is None:
        expand = taped_function(density, response, theta, len(eta), LossTapes.along_first_predictor)
    if expand is None:
        return _by_trials(row_loss(density, response, theta), eta)
    with np.errstate(all="ignore"):
        eta, least, is_settled = _by_newton(expand, eta)
    if len(rows := np.flatnonzero(~is_settled)):  # such as those of a loss that has a corner
        least[rows] = _by_trials(row_loss(density, response[rows], theta, is_repeated=True), eta[:, rows])
    return least
