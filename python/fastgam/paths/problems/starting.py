"""The point from which a fit starts, and the problem of rows that one program holds. All of it is NumPy."""

from dataclasses import dataclass

import numpy as np

from fastgam.data import Floats
from fastgam.design import Assembled
from fastgam.engine.criteria.registry import CRITERIA
from fastgam.engine.likelihoods.base import Likelihood, QuadraticLikelihood, Tether
from fastgam.engine.likelihoods.least_squares import rounding_floor
from fastgam.engine.solution import Strategy
from fastgam.engine.state import EXACT, EXACT_GRADIENT
from fastgam.engine.taylor import Curvature, Expansion, Taylor
from fastgam.families.base import Family, Response
from fastgam.paths.chunks import affords_exact_hessian
from fastgam.paths.problems.likelihoods import ModelRows
from fastgam.paths.problems.objective import Objective, choose_strategy
from fastgam.paths.problems.posed import Outer, Posed, build_problem
from fastgam.paths.problems.spaces import space_of
from fastgam.paths.rows import Observed
from fastgam.runtime.sizes import Places, padded, parameter_class, shared_places

_TETHER = 1e-10  # the tether's weight in a row, relative to the row's starting weight
_HEAVIEST = 1e4  # the most that a row counts for in the tether, relative to the median
_TYPICAL_ROWS = 1000  # enough to find that median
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
    def of(cls, family: Family, response: Response) -> "Start":
        theta = np.array(family.initial_theta(response.y), dtype=float, ndmin=1)
        return cls(*family.start(response, theta), theta)


def least_squares_start(model: Assembled, offset: Floats, start: Start) -> Expansion:
    """The sum of squares about a nearly unpenalised fit, so that no digits are lost however small it gets."""
    X, weights, target = model.matrix, start.weights, start.working - offset
    lambdas = np.exp(model.log_lambda)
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
    return space.expansion(beta, Taylor(loss, gradient, model.gram))


def _tether_curvature(family: Family, model: Assembled, weights: Floats) -> Curvature:
    """A tiny multiple of XᵀWX, for the starting weights (K, n)."""
    gram, some = model.gram, weights[:, :: weights.shape[1] // _TYPICAL_ROWS + 1]
    # A response near zero can start with a vast weight that it does not keep, as under Gamma(identity).
    may_be_vast = len(weights) == 1 and weights.max() > _HEAVIEST * some.min() and some.any()
    if may_be_vast and weights.max() > (ceiling := _HEAVIEST * np.median(some[some > 0])):
        gram = model.matrix.weighted_gram(np.minimum(weights, ceiling))
    if not family.has_intercept:  # the loss ignores the level of η, and so must the tether
        sums = model.matrix.rmatvec(padded(weights, 1, model.matrix.shape[0]))
        gram = gram - np.outer(sums, sums) / weights.sum()
    return _TETHER * gram


def _tethered(
    family: Family, model: Assembled, offset: Floats, start: Start, lambdas: Floats
) -> tuple[Tether, Expansion]:
    """The tether, and a stand-in expansion whose Newton step leads from a valid point to a first fit."""
    X, space = model.matrix, space_of(model.design, model.gram)
    n, K = X.shape[0], len(offset)
    targets = np.stack([start.working, np.broadcast_to(start.constant[:, None], start.working.shape)])
    projected = X.rmatvec(padded(start.weights * (targets - offset), 2, K, n))
    anchor, valid = space.solver(model.gram, lambdas, 1.0)(projected)
    pull = projected[0]
    if start.eta is not None:
        projected = X.rmatvec(padded(start.weights * (start.eta - offset), K, n))
        earlier = space.solver(model.gram, lambdas, 1e-8)(projected)
        pull = model.gram @ earlier + space.penalty_gradient(lambdas, earlier)
    tether = Tether(anchor, _tether_curvature(family, model, start.weights))
    return tether, Expansion(valid, np.float64(np.inf), model.gram @ valid - pull, model.gram)


def first_log_lambda(model: Assembled, start: Start) -> Floats:
    if start.log_lambda is None:
        return model.log_lambda
    return np.where(np.isfinite(start.log_lambda), start.log_lambda, model.log_lambda)


def _likelihood(
    objective: Objective, rows: ModelRows, n_thetas: int, has_exact_hessian: bool, may_tape: bool
) -> tuple[Likelihood, Places]:
    """The rows' likelihood, with the places that its outer parameters are to have."""
    if may_tape:
        places = shared_places(rows.matrix.shape[1], n_thetas)
        order = EXACT if has_exact_hessian else EXACT_GRADIENT
        uses_information = CRITERIA[objective.criterion].uses_information
        if taped := rows.taped(n_thetas, places.thetas, order, uses_information):
            return taped, places
    return rows.traced(), Places(0, n_thetas)  # traced rows would do all their work for each spare place


def pose_pilot(
    objective: Objective, model: Assembled, pilot: Observed, start: Start, strategy: Strategy
) -> Posed:
    """The problem that a fit in rounds starts from. Each round gives it a likelihood that holds no rows."""
    family, design, log_lambda = objective.family, model.design, first_log_lambda(model, start)
    rows = ModelRows(family, model.matrix, pilot.response, design.offset(pilot.frame), start.constant)
    tether, expansion = _tethered(family, model, rows.offset, start, np.exp(log_lambda))
    first = Outer(model.log_lambda, log_lambda, start.theta)
    return build_problem(objective, design, strategy, rows.traced().with_tether(tether), expansion, first)


def pose_rows(
    objective: Objective,
    model: Assembled,
    observed: Observed,
    start: Start,
    strategy: Strategy | None = None,
    may_tape: bool = True,
) -> Posed:
    """The problem of the rows whose matrix the model holds. A quadratic loss leaves only its expansion."""
    family, design, log_lambda = objective.family, model.design, first_log_lambda(model, start)
    offset, n_thetas = design.offset(observed.frame), len(start.theta)
    strategy = strategy or choose_strategy(objective, design, n_thetas)
    likelihood: Likelihood
    if objective.is_quadratic:
        likelihood, is_affordable = QuadraticLikelihood(np.float64(objective.n_rows)), True
        expansion, places = least_squares_start(model, offset, start), None
    else:
        tether, expansion = _tethered(family, model, offset, start, np.exp(log_lambda))
        # If the loss ignores the level of η, the columns' means cancel in its Hessian, and take its digits.
        X = model.matrix if family.has_intercept else model.matrix.without_large_means()
        n_outer = parameter_class(len(log_lambda)) + 1 + n_thetas
        is_affordable = strategy.has_exact_hessian and affords_exact_hessian(family, X, n_outer)
        rows = ModelRows(family, X, observed.response, offset, start.constant)
        likelihood, places = _likelihood(objective, rows, n_thetas, is_affordable, may_tape)
        likelihood = likelihood.with_tether(tether)
    first = Outer(model.log_lambda, log_lambda, start.theta)
    return build_problem(objective, design, strategy, likelihood, expansion, first, places, is_affordable)
