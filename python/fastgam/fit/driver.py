"""Runs the fit's program until it ends, and reads the solution out of its padded state."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from fastgam.columns import Floats
from fastgam.design.design import Design
from fastgam.fit import programs
from fastgam.fit.criterion import EXACT
from fastgam.fit.likelihood import RowLikelihood
from fastgam.fit.mixed_likelihood import MixedLikelihood
from fastgam.fit.objective import Objective
from fastgam.fit.outer import CONVERGED, HISTORY_COLUMNS, MAX_TRIALS_PER_CALL, RUNNING, State
from fastgam.fit.problem import Problem
from fastgam.fit.progress import Progress
from fastgam.fit.setup import first_state
from fastgam.fit.spaces import space_of
from fastgam.fit.strategy import Strategy
from fastgam.ops.arrays import namespace
from fastgam.ops.bordered import Bordered

MAX_TRIALS = 400
_CHEAP_TRIALS = 16  # after so many, the cheap Hessian has shown itself too poor
_WARM_UP_TRIALS = 150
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


def failure_of(state: State) -> str | None:
    """Why the iteration that ended in this state did not converge; or None if it did."""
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
        failure=failure_of(state),
        history=np.column_stack([values[:-1], history[:, 1:]]),
    )
