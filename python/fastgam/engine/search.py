"""Decides from where the outer iteration runs. A well-behaved fit runs it once.

It runs again from other smoothing parameters if it failed, if its way showed signs of several optima, or if
the criterion's profile along a smoothing parameter (`profiles.py`) shows another minimum that may be lower.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastgam.engine.driver import Outcome, iterate
from fastgam.engine.problem import Problem
from fastgam.engine.profiles import has_level_profile, other_basins, roughest_allowed
from fastgam.engine.state import State, first_state
from fastgam.engine.systems.dense import is_semi_definite
from fastgam.runtime.progress import Progress

_PROMISING = 0.25  # a basin whose profile is higher by less than this may be lower once all else has moved
_MOST_BASINS = 6  # the most that one fit tries
_FEW_ROWS, _FEW_ROWS_PER_COEFFICIENT = 2000, 5
_MANY_STEPS_BACK = 3

_HELD = 0.01  # the least share of the curvature that the tether has in a direction which it alone holds
_LOOSER = 1e-7  # this takes the tether down to machine precision
# These are inflations of a variance by the other columns.
_ALONG_COLUMNS = 1e6  # below it, every separated direction is a column, which rounding cannot lose
_MOST_INFLATION = 1e11  # the most that a looser tether may cause, which leaves five digits


class Outline(NamedTuple):
    """What the search is told of the model. The masks have an entry for each estimated λ."""

    n_coefficients: int
    n_predictors: int
    is_later: NDArray[np.bool_]  # whether the λ is in a linear predictor after the first
    is_coupled: NDArray[np.bool_]  # whether its penalty overlaps another
    is_warm: bool  # whether an earlier fit gave the start


class Shift(NamedTuple):
    """How far each log λ starts from its automatic value, in the first linear predictor and in the others."""

    first: float
    later: float


_ROUGHER = Shift(-4, -4)
# The first of each is the usual start. Those for several predictors did best on random location-scale models.
_SHIFTS = (Shift(0, 0), _ROUGHER, Shift(4, 4), Shift(-8, -8))
_SHIFTS_FOR_SEVERAL = (Shift(0, -3), Shift(0, -6), Shift(4, 0), Shift(4, 4), Shift(-8, -8))
_LAST_SHIFTS = (Shift(8, 8), Shift(12, 12))  # for when no other start is valid


def in_lowest_basin(problem: Problem, best: Outcome, progress: Progress) -> Outcome:
    """The given optimum, or a clearly lower one that the criterion's profiles lead to."""
    if not best.has_converged:
        return best
    basins = other_basins(problem, best.state)
    for _ in range(_MOST_BASINS):
        if not basins or basins[0].rise > _PROMISING:
            break
        basin, state = basins.pop(0), best.state
        z = state.z.copy()
        z[basin.parameter] = basin.log_lambda
        start = first_state(problem, z, state.expansion, state.order, with_slope=state.has_slope)
        found = iterate(problem, start, progress)
        if found.is_better_than(best):
            best = found.after(best)
            basins = [new for new in other_basins(problem, best.state) if new.parameter != basin.parameter]
    return best


def _is_worth_restarting(problem: Problem) -> bool:
    """A quadratic loss has exact profiles, and a fit too large to hold whole is too dear to repeat."""
    return problem.system.is_whole and problem.likelihood.holds_rows


def _may_have_other_optima(problem: Problem, outline: Outline, found: Outcome) -> bool:
    """Whether a search shows signs that the likelihood itself has several, which no profile would reveal."""
    if not found.has_converged:
        return True
    if not _is_worth_restarting(problem):
        return False
    # With several predictors, one can take over another's pattern.
    is_crowded = problem.n_rows < _FEW_ROWS_PER_COEFFICIENT * outline.n_coefficients
    if outline.n_predictors > 1 and (found.steps_taken_back or is_crowded):
        return True
    return found.steps_taken_back >= _MANY_STEPS_BACK or not is_semi_definite(found.state.expansion.curvature)


def _may_have_passed_a_minimum(problem: Problem, outline: Outline, found: Outcome) -> bool:
    """Whether a minimum may lie where two overlapping penalties move together, which no profile shows."""
    if not (_is_worth_restarting(problem) and outline.is_coupled.any()):
        return False
    return has_level_profile(problem, found.state, outline.is_coupled)


def _search(problem: Problem, outline: Outline, first: State, progress: Progress) -> Outcome:
    """The best of the runs. Only a small fit from a cold start goes on after it has converged."""
    m, is_thorough = len(outline.is_later), problem.n_rows < _FEW_ROWS and not outline.is_warm

    def run_from(shift: Shift, warm_ups: int = 0) -> Outcome:
        z = first.z.copy()
        z[:m] += np.where(outline.is_later, shift.later, shift.first)
        return iterate(problem, first._replace(z=z, warm_ups=np.int64(warm_ups)), progress)

    usual, *others = _SHIFTS_FOR_SEVERAL if is_thorough and outline.n_predictors > 1 else _SHIFTS
    best = run_from(usual, first.warm_ups)
    if first.warm_ups and not best.has_converged:  # the warm-up may have led astray
        best = best.or_better(run_from(usual))
    if m == 0:
        return best
    tries_all = is_thorough and _may_have_other_optima(problem, outline, best)
    tries_one = is_thorough and not tries_all and _may_have_passed_a_minimum(problem, outline, best)
    best = in_lowest_basin(problem, best, progress)
    if tries_one:
        rougher = in_lowest_basin(problem, run_from(_ROUGHER), progress)
        if (rougher.state.z >= roughest_allowed(problem, best.state))[:m].all():
            best = best.or_better(rougher)
    for shift in others:
        if tries_all or not best.has_converged:
            best = best.or_better(in_lowest_basin(problem, run_from(shift), progress))
    for shift in _LAST_SHIFTS:
        if not best.is_valid:
            best = run_from(shift)
    return best


def _with_looser_tether(problem: Problem, optimum: State) -> Problem | None:
    """The problem in which separated estimates go on until their means reach machine precision.

    mgcv's go that far. A separated direction that is a difference of columns, as it is for a factor's
    reference level, goes only as far as rounding allows. The result is None if nothing can go further.
    """
    tether, P = problem.likelihood.tether, optimum.evaluation.inverse_root
    if tether is None or not problem.system.is_whole:
        return None
    inflation = (np.square(P).sum(axis=1) * optimum.expansion.curvature.diagonal()).max()
    factor = _LOOSER if inflation < _ALONG_COLUMNS else inflation / _MOST_INFLATION
    if factor > 0.1 or np.vdot(P, tether.curvature @ P) < _HELD:
        return None
    looser = tether._replace(curvature=factor * tether.curvature)
    return replace(problem, likelihood=problem.likelihood.with_tether(looser))


def minimise(problem: Problem, outline: Outline, first: State, progress: Progress) -> tuple[Problem, Outcome]:
    """The lowest optimum that the runs from `first` find, and its problem, whose tether may be looser."""
    best = _search(problem, outline, first, progress)
    state = best.state
    if not best.has_converged or (looser := _with_looser_tether(problem, state)) is None:
        return problem, best
    stand_in = state.expansion._replace(loss=np.float64(np.inf))  # it has the old tether in it
    found = iterate(looser, first_state(looser, state.z, stand_in, state.order), progress)
    return (looser, found.after(best)) if found.is_better_than(best) else (problem, best)
