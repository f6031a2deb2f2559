"""Calls the fit's program until the outer iteration ends."""

import time
from typing import NamedTuple

import jax
import numpy as np

from fastgam.engine.outer import MAX_TRIALS_PER_CALL, advance
from fastgam.engine.problem import Problem
from fastgam.engine.solution import HISTORY_COLUMNS
from fastgam.engine.state import CONVERGED, EXACT, RUNNING, State, first_state
from fastgam.ops.arrays import Array, Floats
from fastgam.runtime import programs
from fastgam.runtime.progress import Progress

MAX_TRIALS = 400
CLEARLY = 0.01  # the gain, in units of log-likelihood, for which one optimum is preferred to another
_CHEAP_TRIALS = 16  # after so many, the cheap Hessian has shown itself too poor
_WARM_UP_TRIALS = 150
_FLOPS_PER_CALL = 3e10
_FLOPS_TO_POLL = 1e8  # a cheaper trial is over before anyone could want to stop it
_DIFFERENCE = 2e-3


class Outcome(NamedTuple):
    """Where a run of the outer iteration ended, and the record of its trials after any warm-up."""

    state: State
    history: Floats

    @property
    def is_valid(self) -> bool:
        return bool(np.isfinite(self.state.evaluation.value))

    @property
    def failure(self) -> str | None:
        """Why the iteration did not converge; or None if it did."""
        if not self.state.inner_converged:
            return "the coefficients did not settle, as when the fitted means reach the edge of their range"
        if self.state.status == RUNNING:
            return f"the smoothing parameters were still moving after {MAX_TRIALS} steps"
        if self.state.status != CONVERGED:
            return "no step lowers the criterion, though its gradient is not small"
        return None

    @property
    def has_converged(self) -> bool:
        return self.is_valid and self.failure is None

    @property
    def steps_taken_back(self) -> int:
        return int(np.count_nonzero(self.history[:, HISTORY_COLUMNS.index("accepted")] == 0))

    def is_better_than(self, other: "Outcome") -> bool:
        if self.has_converged and other.has_converged:
            return bool(self.state.evaluation.value < other.state.evaluation.value - CLEARLY)
        return (self.has_converged, self.is_valid) > (other.has_converged, other.is_valid)

    def or_better(self, other: "Outcome") -> "Outcome":
        return other if other.is_better_than(self) else self

    def after(self, earlier: "Outcome") -> "Outcome":
        """This outcome, with the trials of the run that led to its start."""
        return Outcome(self.state, np.vstack([earlier.history, self.history]))


def run(problem: Problem, state: State, trials: int) -> tuple[State, Array, Array]:
    """One call of the compiled `advance`. It returns at once, before its results are ready."""
    likelihood, arguments = problem.likelihood, (problem, state, np.int64(trials))
    return programs.call(advance, arguments, (state, 0, 0), likelihood.changeable_parts, likelihood.mesh)


def iterate(problem: Problem, state: State, progress: Progress) -> Outcome:
    """Run the outer iteration from a state until it converges, stalls or has made too many trials."""
    flops = problem.criterion.flops(problem, state.order)
    per_call = int(np.clip(_FLOPS_PER_CALL / flops, 1, MAX_TRIALS_PER_CALL))
    history, steps = np.zeros((0, len(HISTORY_COLUMNS))), 0
    while state.status == RUNNING and len(history) < MAX_TRIALS:
        if len(history) >= _CHEAP_TRIALS and problem.has_exact_hessian and not problem.fellner_schall:
            state = state._replace(order=np.int64(EXACT))
        if state.warm_ups and steps >= _WARM_UP_TRIALS:
            state = first_state(problem, state.z, state.expansion, state.order)
        results = run(problem, state, per_call)
        while flops > _FLOPS_TO_POLL and not results[2].is_ready():
            time.sleep(0.001)  # Ctrl-C interrupts this wait, but not XLA's own
            progress.show(steps, None)
        state, records, count = jax.tree.map(np.asarray, results)
        records, steps = records[:count], steps + int(count)
        is_after_warm_up = records[:, -1] == 0
        history = np.concatenate([history, records[is_after_warm_up, :-1]])
        progress.show(steps, records[-1, HISTORY_COLUMNS.index("gradient")])
    return Outcome(state, history)


def with_differenced_hessian(problem: Problem, state: State) -> State:
    """An optimum with the criterion's whole Hessian, by central differences of the exact gradient."""
    found, hessian = state.evaluation, np.zeros_like(state.evaluation.hessian)
    afresh = state._replace(evaluation=found._replace(value=np.float64(np.inf)), status=np.int64(RUNNING))
    for j in np.flatnonzero(problem.is_estimated):
        for move in (_DIFFERENCE, -_DIFFERENCE):
            moved = run(problem, afresh._replace(step=move * np.eye(len(hessian))[j]), 1)[0]
            hessian[j] += np.asarray(moved.evaluation.gradient) / (2 * move)
    return state._replace(evaluation=found._replace(hessian=(hessian + hessian.T) / 2), order=np.int64(EXACT))
