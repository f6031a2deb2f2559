"""Runs the fit's program until it ends, and reads the solution out of its padded state."""

from __future__ import annotations

import time
from typing import Any

import jax
import numpy as np

from fastgam.data import Floats
from fastgam.engine.criteria.evaluation import EXACT
from fastgam.engine.likelihoods.base import RowLikelihood
from fastgam.engine.outer import CONVERGED, HISTORY_COLUMNS, MAX_TRIALS_PER_CALL, RUNNING, State, advance
from fastgam.engine.problem import Problem
from fastgam.mixed.likelihood import MixedLikelihood
from fastgam.ops.bordered import Bordered
from fastgam.paths.problems.building import first_state
from fastgam.runtime import programs
from fastgam.runtime.progress import Progress

MAX_TRIALS = 400
_CHEAP_TRIALS = 16  # after so many, the cheap Hessian has shown itself too poor
_WARM_UP_TRIALS = 150
_FLOPS_PER_CALL = 3e10
_FLOPS_TO_POLL = 1e8  # a cheaper trial is over before anyone could want to stop it


def _flops_per_trial(problem: Problem, order: int) -> float:
    p, passes = len(problem.identified), 4 + (order == EXACT) * len(problem.penalties.free)
    rows = problem.n_rows if isinstance(problem.likelihood, RowLikelihood) else 0
    if isinstance(problem.likelihood, MixedLikelihood):
        return (20.0 * p**3 + problem.likelihood.flops) * (len(problem.lower) - len(problem.penalties.free))
    if isinstance(G := problem.metric, Bordered):
        # In those that would take as long, since it waits on memory.
        return 1e4 * (G.solver.factor_size + rows)
    return 20.0 * p**3 + passes * rows * (p**2 + 2000)


def iterate(problem: Problem, state: State, progress: Progress) -> tuple[State, Floats]:
    """The last state, and a record of each trial after the warm-up."""
    flops = _flops_per_trial(problem, state.order)
    per_call = int(np.clip(_FLOPS_PER_CALL / flops, 1, MAX_TRIALS_PER_CALL))
    history, steps = np.zeros((0, len(HISTORY_COLUMNS))), 0
    while state.status == RUNNING and len(history) < MAX_TRIALS:
        if len(history) >= _CHEAP_TRIALS and problem.has_exact_hessian and not problem.fellner_schall:
            state = state._replace(order=np.int64(EXACT))
        if state.warm_ups and steps >= _WARM_UP_TRIALS:
            state = first_state(state.z, state.expansion, state.order, warm_ups=0)
        results = run(problem, state, per_call)
        while flops > _FLOPS_TO_POLL and not results[2].is_ready():
            time.sleep(0.001)  # Ctrl-C interrupts this wait, but not XLA's own
            progress.show(steps, None)
        state, records, count = jax.tree.map(np.asarray, results)
        records, steps = records[:count], steps + int(count)
        history = np.concatenate([history, records[records[:, -1] == 0, :-1]])
        progress.show(steps, records[-1, HISTORY_COLUMNS.index("gradient")])
    return state, history


def failure_of(state: State) -> str | None:
    """Why the iteration that ended in this state did not converge; or None if it did."""
    if not state.inner_converged:
        return "the coefficients did not settle, as when the fitted means reach the edge of their range"
    if state.status == RUNNING:
        return f"the smoothing parameters were still moving after {MAX_TRIALS} steps"
    if state.status != CONVERGED:
        return "no step lowers the criterion, though its gradient is not small"
    return None


def run(problem: Problem, state: State, trials: int) -> tuple[State, Any, Any]:
    return programs.call(advance, problem.likelihood, (problem, state, np.int64(trials)), (state, 0, 0))
