"""Pads a model into a `Problem` and finds the state from which the iteration starts. All of it is NumPy."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from fastgam.columns import Floats
from fastgam.design.assemble import Assembled
from fastgam.design.design import Design
from fastgam.families.base import Family, Response
from fastgam.fit import sizes
from fastgam.fit.criterion import Evaluation
from fastgam.fit.likelihood import Expansion, QuadraticLikelihood, RowLikelihood
from fastgam.fit.outer import RUNNING, State
from fastgam.fit.penalties import Penalties
from fastgam.fit.problem import Criterion, Problem
from fastgam.fit.strategy import Strategy
from fastgam.ops.dense import DenseMatrix
from fastgam.ops.host import aligned_zeros

_LOG_RANGE = 40.0  # how far a log smoothing parameter may move from its automatic starting value
_TETHER = 1e-10
_MOST_REFINEMENTS = 12


@dataclass(frozen=True, eq=False)
class Objective:
    """What is to be fitted and by which criterion, apart from the design."""

    family: Family
    response: Response
    offset: Floats  # (K, n)
    criterion: Criterion
    gamma: float
    scale: float | None  # None if it is to be estimated
    fellner_schall: bool = False

    @cached_property
    def n_rows(self) -> int:
        """The rows that carry any weight."""
        return int(np.count_nonzero(self.response.weights))

    def null_dimension(self, design: Design) -> int:
        return int(np.count_nonzero(design.identified & ~design.penalised)) if self.criterion == "REML" else 0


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


def _padded(values: Floats, *shape: int, fill: float | Floats | None = None) -> Floats:
    out = aligned_zeros(*shape)
    if fill is not None:
        out[..., values.shape[-1] :] = fill
    out[(*map(slice, values.shape),)] = values
    return out


def _penalties(design: Design, size: int) -> Penalties:
    table, p = design.penalties, design.size
    extra = sizes.root_class(len(table.roots)) if len(table.roots) else 0
    weights = np.zeros((sizes.parameter_class(len(table.free)) + 1, size + extra))
    for rows, values in ((weights[:1], table.fixed[None]), (weights[1 : len(table.free) + 1], table.free)):
        rows[:, :p], rows[:, size : size + len(table.roots)] = values[:, :p], values[:, p:]
    roots = _padded(table.roots, extra, size) if extra else None
    return Penalties(weights[0], weights[1:], roots, _padded(design.penalised, size) > 0)


def _penalised_solve(
    design: Design, gram: Floats, lambdas: Floats, softening: float, targets: Floats
) -> Floats:
    """(XᵀWX + softening × S)⁻¹ times each row of `targets`, in their padded shape."""
    table, p = design.penalties, design.size
    weights = softening * (table.fixed + lambdas @ table.free)
    H = gram[:p, :p] + table.roots.T * weights[p:] @ table.roots
    H[np.diag_indices(p)] = (H.diagonal() + weights[:p]) * (1 + 1e-11) + ~design.identified
    _, solution, failed = scipy.linalg.lapack.dposv(H, targets[:, :p].T)
    return _padded(np.zeros((0, 0)) if failed else solution.T, *targets.shape)


def _quadratic(objective: Objective, model: Assembled, start: Start, lambdas: Floats) -> Expansion:
    """The sum of squares about a nearly unpenalised fit, so that no digits are lost however small it gets."""
    X, weights, target = model.matrix, start.weights, start.working - objective.offset
    # The floor, at the response's rounding error, keeps the scale of an exact fit above zero.
    floor = np.finfo(float).eps ** 2 * np.vdot(weights * target, target) + 1e-280
    beta, residuals = np.zeros(model.design.size), -target
    for attempt in range(_MOST_REFINEMENTS):
        loss, gradient = (np.vdot(weights * residuals, residuals) + floor) / 2, X.rmatvec(weights * residuals)
        step = _penalised_solve(model.design, model.gram, lambdas, 1e-4, gradient[None])[0]
        if gradient @ step <= loss or attempt == _MOST_REFINEMENTS - 1:  # it would not halve the loss
            break
        beta = beta - step
        residuals = X.matvec(beta) - target
    size = sizes.coefficient_class(model.design.size)
    return Expansion(_padded(beta, size), loss, _padded(gradient, size), _padded(model.gram, size, size))


def _by_rows(
    objective: Objective, model: Assembled, start: Start, lambdas: Floats
) -> tuple[RowLikelihood, Expansion]:
    """The likelihood, and a stand-in expansion whose Newton step leads from a valid point to a first fit."""
    X, design, response = model.matrix, model.design, objective.response
    (n, size), K = X.values.shape, len(objective.offset)
    targets = np.stack([start.working, np.broadcast_to(start.constant[:, None], start.working.shape)])
    projected = X.rmatvec(_padded(start.weights * (targets - objective.offset), 2, K, n))
    anchor, valid = _penalised_solve(design, model.gram, lambdas, 1.0, projected)
    pull = projected[0]
    if start.eta is not None:
        projected = X.rmatvec(_padded(start.weights * (start.eta - objective.offset), K, n))
        earlier = _penalised_solve(design, model.gram, lambdas, 1e-8, projected[None])[0]
        pull = model.gram @ earlier + _padded(design.penalties.apply(lambdas, earlier[: design.size]), size)
    likelihood = RowLikelihood(
        DenseMatrix(X.values, X.extent),
        objective.family.padded(response, n),
        _padded(objective.offset, K, n, fill=start.constant[:, None]),  # so that padding rows have a valid η
        anchor,
        _TETHER * model.gram.diagonal() * _padded(~design.penalised, size),
        objective.family,
    )
    return likelihood, Expansion(valid, np.float64(np.inf), model.gram @ valid - pull, model.gram)


def pose(
    objective: Objective, model: Assembled, start: Start, strategy: Strategy
) -> tuple[Problem, Floats, Expansion]:
    """The problem, with the outer parameters and the expansion from which to start."""
    design, m = model.design, len(model.log_lambda)
    log_lambda = model.log_lambda
    if start.log_lambda is not None:
        log_lambda = np.where(np.isfinite(start.log_lambda), start.log_lambda, log_lambda)
    likelihood: RowLikelihood | QuadraticLikelihood
    if objective.family.is_quadratic:
        likelihood = QuadraticLikelihood(np.float64(objective.n_rows))
        expansion = _quadratic(objective, model, start, np.exp(model.log_lambda))
    else:
        likelihood, expansion = _by_rows(objective, model, start, np.exp(log_lambda))
    size, slots = len(expansion.beta), sizes.parameter_class(m)
    centre, reach = np.zeros((2, slots + 1 + len(start.theta)))
    centre[:m], centre[slots + 1 :] = model.log_lambda, start.theta
    reach[:m] = reach[slots + 1 :] = _LOG_RANGE
    reach[slots] = _LOG_RANGE * (objective.scale is None and objective.criterion != "GCV")
    null_dimension = objective.null_dimension(design)
    problem = Problem(
        likelihood,
        _penalties(design, size),
        identified=_padded(design.identified, size) > 0,
        metric=expansion.curvature,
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
    return problem, np.concatenate([log_lambda, centre[m:]]), expansion


def first_state(z: Floats, expansion: Expansion, order: int, warm_ups: int) -> State:
    zero, size = np.zeros_like(z), len(expansion.beta)
    hessian, slopes = np.zeros((len(z), len(z))), np.zeros((size, len(z)))
    nothing = Evaluation(np.float64(np.inf), zero, hessian, zero, np.float64(0), slopes, expansion.curvature)
    counters = np.int64(order), np.int64(warm_ups), np.int64(RUNNING)
    return State(z, expansion.beta, expansion, nothing, np.False_, zero, zero, *counters)
