"""Runs the fit's program until it ends, and reads the solution out of its padded state."""

from __future__ import annotations

import contextlib
import time
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from fastgam.columns import Floats
from fastgam.design.assemble import Assembled
from fastgam.design.design import Design
from fastgam.errors import FitError
from fastgam.fit import programs
from fastgam.fit.criterion import EXACT, EXACT_GRADIENT
from fastgam.fit.likelihood import RowLikelihood
from fastgam.fit.mixed_likelihood import MixedLikelihood
from fastgam.fit.objective import Objective
from fastgam.fit.outer import CONVERGED, HISTORY_COLUMNS, MAX_TRIALS_PER_CALL, RUNNING, State
from fastgam.fit.problem import Problem
from fastgam.fit.progress import Progress, ProgressOption
from fastgam.fit.rows import Observed
from fastgam.fit.setup import Start, first_state, pose
from fastgam.fit.spaces import space_of
from fastgam.fit.strategy import Strategy, choose_strategy
from fastgam.ops.arrays import namespace
from fastgam.ops.bordered import Bordered

MAX_TRIALS = 400
_CHEAP_TRIALS = 16  # after so many, the cheap Hessian has shown itself too poor
_WARM_UP_ROUNDS, _WARM_UP_TRIALS = 8, 150
_DIFFERENCE = 2e-3
CLEARLY = 0.01  # in units of log-likelihood
_FEW_ROWS = 2000
_FLOPS_PER_CALL = 3e10
_FLOPS_TO_POLL = 1e8  # a cheaper trial is over before anyone could want to stop it


@dataclass(frozen=True, eq=False)
class Solution:
    """In working coefficients. The outer parameters are log λ for the estimated λ, then ψ, then θ."""

    beta: Floats
    curvature: Any  # XᵀWX with the observed weights; on the sparse path, a `Bordered` in its own space
    inverse_root: Floats  # P, with P Pᵀ = (curvature + S)⁻¹, or its dense corner
    log_lambda: Floats
    theta: Floats
    criterion: float
    criterion_scale: float
    scale_slopes: Floats  # of its logarithm, along the outer parameters
    gradient: Floats
    hessian: Floats
    slopes: Floats  # ∂β/∂(outer parameters)
    hessian_is_exact: bool
    strategy: Strategy
    failure: str | None
    history: Floats  # a row for each trial, with HISTORY_COLUMNS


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
        results = programs.run(problem, state, per_call)
        while flops > _FLOPS_TO_POLL and not results[2].is_ready():
            time.sleep(0.001)  # Ctrl-C interrupts this wait, but not XLA's own
            progress.show(steps, None)
        state, records, count = jax.tree.map(np.asarray, results)
        records, steps = records[:count], steps + int(count)
        history = np.concatenate([history, records[records[:, -1] == 0, :-1]])
        progress.show(steps, records[-1, HISTORY_COLUMNS.index("gradient")])
    return state, history


def reported(objective: Objective, design: Design, values: Any) -> Any:
    """mgcv's criterion, from the values that the engine minimises."""
    n, gamma = objective.n_rows, objective.gamma
    if objective.criterion == "GCV":
        return (
            namespace(values).exp(2 * values / n)
            if objective.scale is None
            else objective.scale * (2 * values / n - 1)
        )
    constant = -objective.criterion_constant / gamma
    # mgcv integrates out a family's constant predictors too, but leaves out their share of the constant.
    counted = max(objective.null_dimension(design) - len(objective.family.constant_names), 0)
    constant -= counted / 2 * np.log(2 * np.pi / gamma)
    if objective.criterion == "REML":
        constant -= sum(mixing.log_jacobian for mixing in design.mixings)
    return values + constant


def _failure(state: State) -> str | None:
    if not state.inner_converged:
        return "the coefficients did not settle, as when the fitted means reach the edge of their range"
    if state.status == RUNNING:
        return f"the smoothing parameters were still moving after {MAX_TRIALS} steps"
    if state.status != CONVERGED:
        return "no step lowers the criterion, though its gradient is not small"
    return None


def read_solution(
    objective: Objective,
    design: Design,
    strategy: Strategy,
    problem: Problem,
    state: State,
    history: Floats,
) -> Solution:
    space, m, found = space_of(design, problem.metric), int(design.smoothing.free.sum()), state.evaluation
    curvature = state.expansion.curvature
    if isinstance(problem.likelihood, RowLikelihood) and problem.likelihood.tether is not None:
        curvature = curvature + -1.0 * problem.likelihood.tether.curvature
    estimated = problem.lower < problem.upper
    values = reported(objective, design, np.append(history[:, 0], found.value))
    return Solution(
        beta=space.read(state.beta),
        curvature=space.read_curvature(curvature),
        inverse_root=space.read_root(found.inverse_root),
        log_lambda=state.z[:m].copy(),
        theta=problem.split(state.z)[2].copy(),
        criterion=float(values[-1]),
        criterion_scale=float(np.exp(found.log_scale)),
        scale_slopes=found.scale_slopes[estimated],
        gradient=found.gradient[estimated],
        hessian=found.hessian[np.ix_(estimated, estimated)],
        slopes=space.read(found.slopes[:, estimated]),
        hessian_is_exact=bool(state.order == EXACT),
        strategy=strategy,
        failure=_failure(state),
        history=np.column_stack([values[:-1], history[:, 1:]]),
    )


def _with_differenced_hessian(problem: Problem, state: State) -> State:
    """By central differences of the exact gradient."""
    hessian, found = np.zeros_like(state.evaluation.hessian), state.evaluation
    afresh = state._replace(evaluation=found._replace(value=np.float64(np.inf)), status=np.int64(RUNNING))
    for j in np.flatnonzero(problem.lower < problem.upper):
        for move in (_DIFFERENCE, -_DIFFERENCE):
            moved = programs.run(problem, afresh._replace(step=move * (np.arange(len(hessian)) == j)), 1)[0]
            hessian[j] += np.asarray(moved.evaluation.gradient) / (2 * move)
    return state._replace(evaluation=found._replace(hessian=(hessian + hessian.T) / 2), order=np.int64(EXACT))


def _is_better(state: State, other: State) -> bool:
    if _failure(state) or _failure(other):
        return not _failure(state)
    return bool(state.evaluation.value < other.evaluation.value - CLEARLY)


def minimise(
    objective: Objective,
    design: Design,
    strategy: Strategy,
    problem: Problem,
    first: State,
    progress: ProgressOption,
    differenced: bool = False,
    twice: bool = False,
) -> Solution:
    """Start again without a warm-up that leads astray, and from other smoothing parameters after a failure.

    If `twice`, it does so after a success too, and keeps a clearly better optimum.
    """
    is_log_lambda, best = np.arange(len(first.z)) < design.smoothing.free.sum(), None
    shifts = (0, -4, 4, 8, 12) if is_log_lambda.any() else (0,)
    with contextlib.closing(Progress(progress)) as bar:
        for shift, rounds in [(0, first.warm_ups)] * bool(first.warm_ups) + [(shift, 0) for shift in shifts]:
            start = first._replace(z=first.z + shift * is_log_lambda, warm_ups=np.int64(rounds))
            state, history = iterate(problem, start, bar)
            if np.isfinite(state.evaluation.value) and (best is None or _is_better(state, best[0])):
                best = state, history
            if best and ((not _failure(best[0]) and (shift or not twice)) or shift > 0):
                break
    if best is None:
        raise no_valid_start(objective)
    state = _with_differenced_hessian(problem, best[0]) if differenced else best[0]
    return read_solution(objective, design, strategy, problem, state, best[1])


def no_valid_start(objective: Objective) -> FitError:
    return FitError(
        f"No valid fit of {objective.family!r} was found to start from. Use a link that keeps the mean in "
        "its range, such as log or logit, check the offset, or simplify the model."
    )


def solve(
    objective: Objective,
    model: Assembled,
    observed: Observed,
    start: Start,
    progress: ProgressOption = False,
    exact: bool = False,
) -> Solution:
    """Estimate the coefficients and the outer parameters. `exact` asks for the whole Hessian."""
    strategy = choose_strategy(objective, model.design, len(start.theta))
    warm_ups = _WARM_UP_ROUNDS * (strategy.warms_up and start.eta is None)  # an earlier fit is warm already
    problem, z, expansion = pose(objective, model, observed, start, strategy)
    order = EXACT if problem.has_exact_hessian and (strategy.starts_exact or exact) else EXACT_GRADIENT
    first = first_state(z, expansion, order, warm_ups)
    # With several predictors and few rows, one can take over another's pattern, which makes two optima.
    twice = objective.family.predictors > 1 and objective.n_rows < _FEW_ROWS and start.log_lambda is None
    return minimise(
        objective, model.design, strategy, problem, first, progress, exact and order != EXACT, twice
    )
