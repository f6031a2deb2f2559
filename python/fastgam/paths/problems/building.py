"""Pads a model into a `Problem` and finds the state from which the iteration starts. All of it is NumPy."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastgam.data import Floats
from fastgam.design.design import Design
from fastgam.design.matrices.assemble import Assembled
from fastgam.engine.criteria.evaluation import Evaluation
from fastgam.engine.likelihoods.base import Likelihood, QuadraticLikelihood, RowLikelihood, Tether
from fastgam.engine.likelihoods.least_squares import rounding_floor
from fastgam.engine.outer import RUNNING, State
from fastgam.engine.problem import LOG_RANGE, Problem
from fastgam.engine.taylor import Expansion
from fastgam.families.base import Family, Response
from fastgam.mixed.likelihood import MixedLikelihood
from fastgam.ops.bordered import Bordered
from fastgam.paths.chunks import Matrix, in_program, without_large_means
from fastgam.paths.footprint import affords_exact_hessian
from fastgam.paths.problems.objective import Objective
from fastgam.paths.problems.spaces import SparseSpace, space_of
from fastgam.paths.problems.strategy import Strategy
from fastgam.paths.problems.tether import tether_curvature
from fastgam.paths.rows.observed import Observed
from fastgam.runtime import sizes
from fastgam.runtime.sizes import padded

_MOST_REFINEMENTS = 12


@dataclass(frozen=True, eq=False)
class Start:
    """A family's working response and weights, and what an earlier fit can add."""

    working: Floats  # (K, n)
    weights: Floats  # (K, n)
    constant: Floats  # (K), a linear predictor that is valid in every row
    theta: Floats
    log_lambda: Floats | None = None  # NaN where the earlier fit has no counterpart
    eta: Floats | None = None  # (K, n)

    @classmethod
    def of(cls, family: Family, response: Response) -> Start:
        theta = np.array(family.initial_theta(response.y), dtype=float, ndmin=1)
        return cls(*family.start(response, theta), theta)


def least_squares_start(model: Assembled, offset: Floats, start: Start) -> Expansion:
    """The sum of squares about a nearly unpenalised fit, so that no digits are lost however small it gets."""
    X, weights, target, lambdas = (
        model.matrix,
        start.weights,
        start.working - offset,
        np.exp(model.log_lambda),
    )
    floor = rounding_floor(np.vdot(weights * target, target))
    beta, residuals = np.zeros(len(model.gram)), -target
    space = space_of(model.design, model.gram)
    solve, is_settled = space.solver(model.gram, lambdas, 1e-4), False
    for attempt in range(_MOST_REFINEMENTS):
        loss, gradient = (np.vdot(weights * residuals, residuals) + floor) / 2, X.rmatvec(weights * residuals)
        # First the penalty clears the directions that the data leave open; then it is left out.
        if not is_settled:
            pull = 1e-4 * space.penalty_gradient(lambdas, beta)
            step = solve(gradient + pull)
            is_settled = (gradient + pull) @ step <= loss + pull @ beta / 2
        if is_settled:
            step = solve(gradient)
        if (is_settled and gradient @ step <= loss) or attempt == _MOST_REFINEMENTS - 1:  # it would not halve
            break
        beta = beta - step
        residuals = X.matvec(beta) - target
    if isinstance(model.gram, Bordered):
        return Expansion(beta, loss, gradient, model.gram)
    size = sizes.coefficient_class(model.design.size)
    return Expansion(padded(beta, size), loss, padded(gradient, size), padded(model.gram, size, size))


def row_likelihood(
    family: Family, X: Matrix, response: Response, offset: Floats, valid: Floats
) -> RowLikelihood:
    """Padded as X is, and with no tether. The padding rows take the linear predictors `valid` (K)."""
    n = X.shape[0]
    if n > offset.shape[1]:
        offset = padded(offset, len(offset), n, fill=valid[:, None])
    return RowLikelihood(in_program(X), family.padded(response, n), offset, None, family)


def _by_rows(
    family: Family, model: Assembled, response: Response, offset: Floats, start: Start, lambdas: Floats
) -> tuple[RowLikelihood, Expansion]:
    """The likelihood, and a stand-in expansion whose Newton step leads from a valid point to a first fit."""
    X, space = model.matrix, space_of(model.design, model.gram)
    n, K = X.shape[0], len(offset)
    targets = np.stack([start.working, np.broadcast_to(start.constant[:, None], start.working.shape)])
    projected = X.rmatvec(padded(start.weights * (targets - offset), 2, K, n))
    anchor, valid = space.solver(model.gram, lambdas, 1.0)(projected)
    pull = projected[0]
    if start.eta is not None:
        earlier = space.solver(model.gram, lambdas, 1e-8)(
            X.rmatvec(padded(start.weights * (start.eta - offset), K, n))
        )
        pull = model.gram @ earlier + space.penalty_gradient(lambdas, earlier)
    tether = Tether(anchor, tether_curvature(family, model, start.weights))
    if not family.has_intercept:
        X = without_large_means(X)
    likelihood = replace(row_likelihood(family, X, response, offset, start.constant), tether=tether)
    return likelihood, Expansion(valid, np.float64(np.inf), model.gram @ valid - pull, model.gram)


def first_log_lambda(model: Assembled, start: Start) -> Floats:
    if start.log_lambda is None:
        return model.log_lambda
    return np.where(np.isfinite(start.log_lambda), start.log_lambda, model.log_lambda)


def pose(
    objective: Objective, model: Assembled, observed: Observed, start: Start, strategy: Strategy
) -> tuple[Problem, Floats, Expansion]:
    """The problem, with the outer parameters and the expansion from which to start."""
    log_lambda, offset = first_log_lambda(model, start), model.design.offset(observed.frame)
    likelihood: Likelihood
    if objective.family.is_quadratic:
        likelihood = QuadraticLikelihood(np.float64(objective.n_rows))
        expansion = least_squares_start(model, offset, start)
    else:
        likelihood, expansion = _by_rows(
            objective.family, model, observed.response, offset, start, np.exp(log_lambda)
        )
    problem, z = framed(
        objective, model.design, model.log_lambda, start.theta, likelihood, expansion.curvature, strategy
    )
    z[: len(log_lambda)] = log_lambda
    return problem, z, expansion


def framed(
    objective: Objective,
    design: Design,
    log_lambda: Floats,
    theta: Floats,
    likelihood: Likelihood | MixedLikelihood,
    metric: Any,
    strategy: Strategy,
) -> tuple[Problem, Floats]:
    """The problem, with bounds about the given outer parameters; and those parameters as its z."""
    m = len(log_lambda)
    space, slots = space_of(design, metric), sizes.parameter_class(m)
    centre, reach = np.zeros((2, slots + 1 + len(theta)))
    centre[:m], centre[slots + 1 :] = log_lambda, theta
    reach[:m] = reach[slots + 1 :] = LOG_RANGE
    reach[slots] = LOG_RANGE * (objective.scale is None and objective.criterion != "GCV")
    upper = centre + reach
    if isinstance(space, SparseSpace):
        upper[:m] = np.minimum(upper[:m], -np.log(space.stiffness(metric)[1 : m + 1] + 1e-300))
    null_dimension = objective.null_dimension(design)
    problem = Problem(
        likelihood,
        space.penalties,
        identified=space.identified,
        metric=metric,
        n_rows=np.float64(objective.n_rows),
        residual_count=np.float64(objective.n_rows - objective.gamma * null_dimension),
        null_dimension=np.float64(null_dimension),
        gamma=np.float64(objective.gamma),
        scale=np.float64(objective.scale or 0),
        lower=centre - reach,
        upper=upper,
        fellner_schall=np.bool_(strategy.name == "efs"),
        criterion=objective.criterion,
        has_exact_hessian=strategy.has_exact_hessian
        and design.groups is None
        and affords_exact_hessian(likelihood, len(centre)),
    )
    return problem, centre


def first_state(z: Floats, expansion: Expansion, order: int, warm_ups: int, is_local: bool = False) -> State:
    zero, size, square = np.zeros_like(z), len(expansion.beta), expansion.curvature
    hessian, slopes = np.zeros((len(z), len(z))), np.zeros((size, len(z)))
    root, correction = (square.corner, hessian) if isinstance(square, Bordered) else (square, None)
    nothing = Evaluation(
        value=np.float64(np.inf),
        gradient=zero,
        hessian=hessian,
        wiggliness=zero,
        log_scale=np.float64(0),
        scale_slopes=zero,
        slopes=slopes,
        multiplier=np.zeros(size),
        inverse_root=root,
        along_curvature=square if is_local else None,
    )
    counters = np.int64(order), np.int64(warm_ups), np.int64(RUNNING)
    return State(z, expansion.beta, expansion, nothing, np.False_, zero, zero, *counters, correction)
