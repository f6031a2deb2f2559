"""Reads a solution out of the engine's padded state."""

from __future__ import annotations

from typing import Any

import numpy as np

from fastgam.data import Floats
from fastgam.design.design import Design
from fastgam.engine.criteria.evaluation import EXACT
from fastgam.engine.driver import (
    failure_of,
)
from fastgam.engine.likelihoods.base import RowLikelihood
from fastgam.engine.outer import State
from fastgam.engine.problem import Problem
from fastgam.ops.arrays import namespace
from fastgam.paths.estimates import Solution
from fastgam.paths.problems.objective import Objective
from fastgam.paths.problems.spaces import space_of
from fastgam.paths.problems.strategy import Strategy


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
