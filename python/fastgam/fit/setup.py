"""Pads a model into a `Problem` and finds the state from which the iteration starts. All of it is NumPy."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from fastgam.columns import Floats
from fastgam.design.assemble import Assembled
from fastgam.design.design import Design
from fastgam.families.base import Family, Response
from fastgam.fit import sizes
from fastgam.fit.criterion import Evaluation
from fastgam.fit.likelihood import Expansion, Likelihood, QuadraticLikelihood, RowLikelihood
from fastgam.fit.matrices import Matrix, in_program
from fastgam.fit.objective import Objective
from fastgam.fit.outer import RUNNING, State
from fastgam.fit.penalties import Penalties
from fastgam.fit.problem import Problem
from fastgam.fit.rows import Observed
from fastgam.fit.sizes import padded
from fastgam.fit.strategy import Strategy

_LOG_RANGE = 40.0  # how far a log smoothing parameter may move from its automatic starting value
_TETHER = 1e-10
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


def _penalties(design: Design, size: int) -> Penalties:
    table, p = design.penalties, design.size
    extra = sizes.root_class(len(table.roots)) if len(table.roots) else 0
    weights = np.zeros((sizes.parameter_class(len(table.free)) + 1, size + extra))
    for rows, values in ((weights[:1], table.fixed[None]), (weights[1 : len(table.free) + 1], table.free)):
        rows[:, :p], rows[:, size : size + len(table.roots)] = values[:, :p], values[:, p:]
    roots = padded(table.roots, extra, size) if extra else None
    return Penalties(weights[0], weights[1:], roots, padded(design.penalised, size) > 0)


def penalised_solve(
    design: Design, gram: Floats, lambdas: Floats, softening: float, targets: Floats
) -> Floats:
    """(XᵀWX + softening × S)⁻¹ times each row of `targets`, in their padded shape."""
    table, p = design.penalties, design.size
    weights = softening * (table.fixed + lambdas @ table.free)
    H = gram[:p, :p] + table.roots.T * weights[p:] @ table.roots
    H[np.diag_indices(p)] = (H.diagonal() + weights[:p]) * (1 + 1e-11) + ~design.identified
    _, solution, failed = scipy.linalg.lapack.dposv(H, targets[:, :p].T)
    return padded(np.zeros((0, 0)) if failed else solution.T, *targets.shape)


def least_squares_start(model: Assembled, offset: Floats, start: Start) -> Expansion:
    """The sum of squares about a nearly unpenalised fit, so that no digits are lost however small it gets."""
    X, weights, target, lambdas = (
        model.matrix,
        start.weights,
        start.working - offset,
        np.exp(model.log_lambda),
    )
    # The floor, at the response's rounding error, keeps the scale of an exact fit above zero.
    floor = np.finfo(float).eps ** 2 * np.vdot(weights * target, target) + 1e-280
    beta, residuals = np.zeros(model.design.size), -target
    for attempt in range(_MOST_REFINEMENTS):
        loss, gradient = (np.vdot(weights * residuals, residuals) + floor) / 2, X.rmatvec(weights * residuals)
        step = penalised_solve(model.design, model.gram, lambdas, 1e-4, gradient[None])[0]
        if gradient @ step <= loss or attempt == _MOST_REFINEMENTS - 1:  # it would not halve the loss
            break
        beta = beta - step
        residuals = X.matvec(beta) - target
    size = sizes.coefficient_class(model.design.size)
    return Expansion(padded(beta, size), loss, padded(gradient, size), padded(model.gram, size, size))


def row_likelihood(
    family: Family, X: Matrix, response: Response, offset: Floats, valid: Floats
) -> RowLikelihood:
    """Padded as X is, and with no tether. The padding rows take the linear predictors `valid` (K)."""
    n, zero = X.shape[0], np.zeros(X.shape[1])
    if n > offset.shape[1]:
        offset = padded(offset, len(offset), n, fill=valid[:, None])
    return RowLikelihood(in_program(X), family.padded(response, n), offset, zero, zero, family)


def _by_rows(
    family: Family, model: Assembled, response: Response, offset: Floats, start: Start, lambdas: Floats
) -> tuple[RowLikelihood, Expansion]:
    """The likelihood, and a stand-in expansion whose Newton step leads from a valid point to a first fit."""
    X, design = model.matrix, model.design
    (n, size), K = X.shape, len(offset)
    targets = np.stack([start.working, np.broadcast_to(start.constant[:, None], start.working.shape)])
    projected = X.rmatvec(padded(start.weights * (targets - offset), 2, K, n))
    anchor, valid = penalised_solve(design, model.gram, lambdas, 1.0, projected)
    pull = projected[0]
    if start.eta is not None:
        projected = X.rmatvec(padded(start.weights * (start.eta - offset), K, n))
        earlier = penalised_solve(design, model.gram, lambdas, 1e-8, projected[None])[0]
        pull = model.gram @ earlier + padded(design.penalties.apply(lambdas, earlier[: design.size]), size)
    tether = _TETHER * model.gram.diagonal() * padded(~design.penalised, size)
    likelihood = replace(
        row_likelihood(family, X, response, offset, start.constant), anchor=anchor, tether=tether
    )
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
    likelihood: Likelihood,
    metric: Floats,
    strategy: Strategy,
) -> tuple[Problem, Floats]:
    """The problem, with bounds about the given outer parameters; and those parameters as its z."""
    m = len(log_lambda)
    size, slots = len(metric), sizes.parameter_class(m)
    centre, reach = np.zeros((2, slots + 1 + len(theta)))
    centre[:m], centre[slots + 1 :] = log_lambda, theta
    reach[:m] = reach[slots + 1 :] = _LOG_RANGE
    reach[slots] = _LOG_RANGE * (objective.scale is None and objective.criterion != "GCV")
    null_dimension = objective.null_dimension(design)
    problem = Problem(
        likelihood,
        _penalties(design, size),
        identified=padded(design.identified, size) > 0,
        metric=metric,
        n_rows=np.float64(objective.n_rows),
        residual_count=np.float64(objective.n_rows - objective.gamma * null_dimension),
        null_dimension=np.float64(null_dimension),
        gamma=np.float64(objective.gamma),
        scale=np.float64(objective.scale or 0),
        lower=centre - reach,
        upper=centre + reach,
        fellner_schall=np.bool_(strategy.name == "efs"),
        criterion=objective.criterion,
        has_exact_hessian=strategy.has_exact_hessian,
    )
    return problem, centre


def first_state(z: Floats, expansion: Expansion, order: int, warm_ups: int, is_local: bool = False) -> State:
    zero, size, square = np.zeros_like(z), len(expansion.beta), expansion.curvature
    hessian, slopes = np.zeros((len(z), len(z))), np.zeros((size, len(z)))
    nothing = Evaluation(
        np.float64(np.inf), zero, hessian, zero, np.float64(0), slopes, square, square if is_local else None
    )
    counters = np.int64(order), np.int64(warm_ups), np.int64(RUNNING)
    return State(z, expansion.beta, expansion, nothing, np.False_, zero, zero, *counters)
