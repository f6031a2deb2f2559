"""Decides from where the outer iteration runs. A well-behaved fit runs it once.

It runs again from other smoothing parameters if it failed, if its way showed signs of several optima, or if
the criterion's profile along a smoothing parameter (`basins.py`) shows another minimum that may be lower.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastgam.data import Floats
from fastgam.design.design import Design, PenalisedParametricBlock, SmoothBlock
from fastgam.design.matrices.assemble import Assembled
from fastgam.engine.basins import has_level_profile, other_basins, roughest_allowed
from fastgam.engine.criteria.evaluation import EXACT, EXACT_GRADIENT
from fastgam.engine.driver import failure_of, iterate, run
from fastgam.engine.outer import HISTORY_COLUMNS, RUNNING, State
from fastgam.engine.problem import Problem
from fastgam.engine.systems.dense import is_semi_definite
from fastgam.errors import FitError
from fastgam.paths.estimates import Solution
from fastgam.paths.problems.building import Start, first_state, pose
from fastgam.paths.problems.objective import Objective
from fastgam.paths.problems.reading import read_solution
from fastgam.paths.problems.strategy import Strategy, choose_strategy
from fastgam.paths.problems.tether import with_looser_tether
from fastgam.paths.rows.observed import Observed
from fastgam.runtime.progress import Progress, ProgressOption

CLEARLY = 0.01  # the gain, in units of log-likelihood, for which one optimum is preferred to another
_PROMISING = 0.25  # a basin whose profile is higher by less than this may be lower once all else has moved
_MOST_BASINS = 6  # the most that one fit tries
_FEW_ROWS, _FEW_ROWS_PER_COEFFICIENT = 2000, 5
_MANY_STEPS_BACK = 3
_WARM_UP_ROUNDS = 8
_DIFFERENCE = 2e-3


class Shift(NamedTuple):
    """How far each log λ starts from its automatic value, in the first linear predictor and in the others."""

    first: float
    later: float


_ROUGHER = Shift(-4, -4)
# The first of each is the usual start. Those for several predictors did best on random location-scale models.
_SHIFTS = (Shift(0, 0), _ROUGHER, Shift(4, 4), Shift(-8, -8))
_SHIFTS_FOR_SEVERAL = (Shift(0, -3), Shift(0, -6), Shift(4, 0), Shift(4, 4), Shift(-8, -8))
_LAST_SHIFTS = (Shift(8, 8), Shift(12, 12))  # for when no other start is valid


class Outcome(NamedTuple):
    """Where a run of the outer iteration ended, and the record of its trials."""

    state: State
    history: Floats

    @property
    def is_valid(self) -> bool:
        return bool(np.isfinite(self.state.evaluation.value))

    @property
    def has_converged(self) -> bool:
        return self.is_valid and failure_of(self.state) is None

    def is_better_than(self, other: Outcome) -> bool:
        if self.has_converged and other.has_converged:
            return bool(self.state.evaluation.value < other.state.evaluation.value - CLEARLY)
        return (self.has_converged, self.is_valid) > (other.has_converged, other.is_valid)

    def after(self, earlier: Outcome) -> Outcome:
        """This outcome, with the trials of the run that led to its start."""
        return Outcome(self.state, np.vstack([earlier.history, self.history]))

    def or_better(self, other: Outcome) -> Outcome:
        return other if other.is_better_than(self) else self

    @property
    def steps_taken_back(self) -> int:
        return int(np.count_nonzero(self.history[:, HISTORY_COLUMNS.index("accepted")] == 0))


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
        is_local = state.evaluation.along_curvature is not None
        found = Outcome(
            *iterate(problem, first_state(z, state.expansion, state.order, 0, is_local), progress)
        )
        if found.is_better_than(best):
            best = found.after(best)
            basins = [
                other for other in other_basins(problem, best.state) if other.parameter != basin.parameter
            ]
    return best


def _of_terms(
    design: Design, is_chosen: Callable[[SmoothBlock | PenalisedParametricBlock], bool]
) -> np.ndarray:
    """Whether each estimated λ belongs to one of the chosen terms."""
    belongs = np.zeros(len(design.smoothing.names), bool)
    for block in design.penalised_blocks:
        belongs[list(block.owners)] = is_chosen(block)
    return belongs[design.smoothing.free]


def _may_have_other_optima(objective: Objective, design: Design, found: Outcome) -> bool:
    """Whether a search shows signs that the likelihood itself has several, which no profile would reveal."""
    if not found.has_converged:
        return True
    if objective.family.is_quadratic or design.groups is not None:
        return False
    # With several predictors, one can take over another's pattern.
    is_crowded = objective.n_rows < _FEW_ROWS_PER_COEFFICIENT * design.size
    if objective.family.predictors > 1 and (found.steps_taken_back or is_crowded):
        return True
    if found.steps_taken_back >= _MANY_STEPS_BACK:
        return True
    return not is_semi_definite(found.state.expansion.curvature)


def _may_have_passed_a_minimum(
    objective: Objective, design: Design, problem: Problem, found: Outcome
) -> bool:
    """Whether a minimum may lie where two overlapping penalties move together, which no profile shows."""
    if objective.family.is_quadratic or design.groups is not None:
        return False
    is_coupled = _of_terms(design, lambda block: block.coordinates.have_overlapping_penalties)
    return bool(is_coupled.any()) and has_level_profile(problem, found.state, is_coupled)


def _search(
    objective: Objective, design: Design, problem: Problem, first: State, is_warm: bool, progress: Progress
) -> Outcome:
    """`is_warm` if an earlier fit gave the start. Only a small, cold fit goes on after it has converged."""
    is_later = _of_terms(design, lambda block: block.predictor > 0)
    is_thorough = objective.n_rows < _FEW_ROWS and not is_warm

    def run_from(shift: Shift, warm_ups: int = 0) -> Outcome:
        z = first.z.copy()
        z[: len(is_later)] += np.where(is_later, shift.later, shift.first)
        return Outcome(*iterate(problem, first._replace(z=z, warm_ups=np.int64(warm_ups)), progress))

    usual, *others = _SHIFTS_FOR_SEVERAL if is_thorough and objective.family.predictors > 1 else _SHIFTS
    best = run_from(usual, first.warm_ups)
    if first.warm_ups and not best.has_converged:  # the warm-up may have led astray
        best = best.or_better(run_from(usual))
    if not len(is_later):
        return best
    tries_all = is_thorough and _may_have_other_optima(objective, design, best)
    tries_one = is_thorough and not tries_all and _may_have_passed_a_minimum(objective, design, problem, best)
    best = in_lowest_basin(problem, best, progress)
    if tries_one:
        rougher = in_lowest_basin(problem, run_from(_ROUGHER), progress)
        if (rougher.state.z >= roughest_allowed(problem, best.state))[: len(is_later)].all():
            best = best.or_better(rougher)
    for shift in others:
        if tries_all or not best.has_converged:
            best = best.or_better(in_lowest_basin(problem, run_from(shift), progress))
    for shift in _LAST_SHIFTS:
        if not best.is_valid:
            best = run_from(shift)
    return best


def _followed_further(problem: Problem, best: Outcome, progress: Progress) -> tuple[Problem, Outcome]:
    """Under separation, the optimum with a looser tether if that can be found; or else the given one."""
    state = best.state
    if not best.has_converged or (looser := with_looser_tether(problem, state)) is None:
        return problem, best
    stand_in = state.expansion._replace(loss=np.float64(np.inf))  # it has the old tether in it
    found = Outcome(*iterate(looser, first_state(state.z, stand_in, state.order, 0), progress))
    return (looser, found.after(best)) if found.is_better_than(best) else (problem, best)


def _with_differenced_hessian(problem: Problem, state: State) -> State:
    """By central differences of the exact gradient."""
    hessian, found = np.zeros_like(state.evaluation.hessian), state.evaluation
    afresh = state._replace(evaluation=found._replace(value=np.float64(np.inf)), status=np.int64(RUNNING))
    for j in np.flatnonzero(problem.lower < problem.upper):
        for move in (_DIFFERENCE, -_DIFFERENCE):
            moved = run(problem, afresh._replace(step=move * (np.arange(len(hessian)) == j)), 1)[0]
            hessian[j] += np.asarray(moved.evaluation.gradient) / (2 * move)
    return state._replace(evaluation=found._replace(hessian=(hessian + hessian.T) / 2), order=np.int64(EXACT))


def minimise(
    objective: Objective,
    design: Design,
    strategy: Strategy,
    problem: Problem,
    first: State,
    progress: ProgressOption,
    is_warm: bool = False,
) -> Solution:
    """The lowest optimum that the searches from `first` find."""
    with contextlib.closing(Progress(progress)) as bar:
        best = _search(objective, design, problem, first, is_warm, bar)
        if design.groups is None:
            problem, best = _followed_further(problem, best, bar)
    if not best.is_valid:
        raise no_valid_start(objective)
    return read_solution(objective, design, strategy, problem, *best)


def no_valid_start(objective: Objective) -> FitError:
    return FitError(
        f"No valid fit of {objective.family!r} was found to start from. Use a link that keeps the mean in "
        "its range, such as log or logit; check the offset, and that the response is not constant; or "
        "simplify the model."
    )


def solve(
    objective: Objective, model: Assembled, observed: Observed, start: Start, progress: ProgressOption = False
) -> Solution:
    """Estimate the coefficients and the outer parameters."""
    strategy = choose_strategy(objective, model.design, len(start.theta))
    warm_ups = _WARM_UP_ROUNDS if strategy.warms_up and start.eta is None else 0  # an earlier fit is warm
    problem, z, expansion = pose(objective, model, observed, start, strategy)
    order = EXACT if problem.has_exact_hessian and strategy.starts_exact else EXACT_GRADIENT
    first, is_warm = first_state(z, expansion, order, warm_ups), start.log_lambda is not None
    return minimise(objective, model.design, strategy, problem, first, progress, is_warm)


def solve_again(objective: Objective, model: Assembled, observed: Observed, start: Start) -> Solution | None:
    """The optimum at which `start` lies, with the criterion's whole Hessian; None if that is not finite."""
    strategy = choose_strategy(objective, model.design, len(start.theta))
    problem, z, expansion = pose(objective, model, observed, start, strategy)
    first = first_state(z, expansion, EXACT if problem.has_exact_hessian else EXACT_GRADIENT, 0)
    state, history = found = Outcome(*iterate(problem, first, Progress(False)))
    if not found.is_valid:
        return None
    if not problem.has_exact_hessian:
        state = _with_differenced_hessian(problem, state)
    return read_solution(objective, model.design, strategy, problem, state, history)
