"""Looks for other local minima of the criterion, in its profile along each smoothing parameter in turn."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastgam.data import Floats
from fastgam.engine.problem import Problem
from fastgam.engine.profiles import LOG_STEPS, Optimum
from fastgam.engine.state import State

_HERE = len(LOG_STEPS) // 2
# A minimum that is this far below both the automatic start of log λ and its present value is left alone.
# There a curve follows single rows, and mgcv's search does not go there either.
_BELOW_START, _BELOW_PRESENT = 5.0, 8.0
_SAME_BASIN = 6  # places in LOG_STEPS
_RIPPLE = 1e-3  # a ridge this low, in units of log-likelihood, does not separate two minima
_FAR_OUT, _LEVEL = 10.0, 0.75  # a profile is level if it rises less than this over so many units of log λ
_PLATEAU = 0.05  # a search towards infinite λ starts where this much is left to gain


class Basin(NamedTuple):
    """A point near another minimum. `rise` is the criterion there, less its present value."""

    rise: float
    parameter: int
    log_lambda: float


def _near_edge(values: Floats, first: int, least: int) -> int:
    """The first place from `first` on that is nearly as low as `least`, which may be far out on a plateau."""
    tolerance = min(_PLATEAU, (values[first : least + 1].max() - values[least]) / 4)
    return first + int(np.argmax(values[first : least + 1] <= values[least] + tolerance))


def _next_minimum(values: Floats) -> int | None:
    """The place of another minimum, in a profile that runs away from the present one."""
    values = values[: np.argmin(np.append(np.isfinite(values), False))]
    # A profile that is only a guide can fall at first. A short or shallow fall is still the present basin.
    foot = int(np.argmax(np.append(np.diff(values) > 0, True)))
    if values[foot] < -2 * _PLATEAU and (edge := _near_edge(values, 0, foot)) > _SAME_BASIN:
        return edge
    ridge = np.maximum.accumulate(values[foot:])
    beyond = foot + np.flatnonzero(values[foot:] < ridge - _RIPPLE)
    if not len(beyond):
        return None
    least = int(beyond[values[beyond].argmin()])
    return _near_edge(values, foot + int(values[foot:least].argmax()), least)


def roughest_allowed(problem: Problem, state: State) -> Floats:
    """The least value of each log λ at which another minimum is preferred to the one in `state`."""
    return np.minimum(problem.centre - _BELOW_START, state.z - _BELOW_PRESENT)


def other_basins(problem: Problem, state: State) -> list[Basin]:
    """The minima that lie along one log λ from the optimum in `state`, with the lowest first."""
    optimum, found = Optimum(problem, state), []
    roughest = roughest_allowed(problem, state)
    for j in optimum.parameters:
        points = state.z[j] + LOG_STEPS
        values = optimum.profile(j)
        values[(points < problem.lower[j]) | (points > problem.upper[j])] = np.nan
        for side in (slice(_HERE, None), slice(_HERE, None, -1)):
            place = _next_minimum(values[side])
            if place is not None and points[side][place] >= roughest[j]:
                found.append(Basin(float(values[side][place]), j, float(points[side][place])))
    return sorted(found)


def has_level_profile(problem: Problem, state: State, is_wanted: NDArray[np.bool_]) -> bool:
    """Whether a wanted λ ran far up from its start and gained little, so that a ripple could be lower."""
    optimum, moves = Optimum(problem, state), state.z - problem.centre
    far_out = (j for j in optimum.parameters if is_wanted[j] and moves[j] > _FAR_OUT)
    return any(np.interp(-moves[j], LOG_STEPS, optimum.profile(j)) < _LEVEL for j in far_out)
