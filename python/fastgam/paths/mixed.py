"""The path of `gamm`. It runs the usual outer iteration once for a Gaussian model, and otherwise by PQL.

Penalised quasi-likelihood (Breslow and Clayton 1993) fits the Gaussian mixed model to each working response
in turn, until the linear predictor settles.
"""

import contextlib
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from fastgam.data import Floats
from fastgam.design import Assembled
from fastgam.engine.criteria.registry import CRITERIA
from fastgam.engine.driver import CLEARLY
from fastgam.engine.problem import LOG_RANGE
from fastgam.engine.solution import Solution
from fastgam.engine.taylor import Taylor
from fastgam.errors import DataError, FitError
from fastgam.families import Gaussian
from fastgam.families.functions import LOG_2PI
from fastgam.mixed.criterion import MixedCriterion
from fastgam.mixed.estimates import Mixed
from fastgam.mixed.layout import MixedLayout, integrated
from fastgam.mixed.likelihood import MixedLikelihood
from fastgam.mixed.random_effects import RandomEffects
from fastgam.mixed.request import MixedSettings
from fastgam.mixed.series import Series
from fastgam.ops.host import HostMatrix
from fastgam.paths.base import Path, Task
from fastgam.paths.estimates import Estimate, Route
from fastgam.paths.problems.objective import Objective, choose_strategy
from fastgam.paths.problems.posed import Outer, Posed, build_problem
from fastgam.paths.problems.spaces import space_of
from fastgam.paths.problems.starting import Start, first_log_lambda, least_squares_start
from fastgam.paths.setting_up import SetUp
from fastgam.runtime.memory import available_memory
from fastgam.runtime.sizes import Places

MAX_ROUNDS = 200
_SETTLED = 1e-11  # the mean squared move of η, in units of its noise


def pose_mixed(
    objective: Objective,
    model: Assembled,
    likelihood: MixedLikelihood,
    log_lambda: Floats,
    theta: Floats,
    theta_bounds: tuple[Floats | float, Floats | float],
) -> Posed:
    """A Gaussian mixed model, to be searched from the given outer parameters."""
    design, beta, strategy = model.design, likelihood.beta, choose_strategy(objective, model.design, 0)
    stand_in = space_of(design, model.gram).expansion(beta, Taylor(0.0, beta, model.gram))
    first, places = Outer(model.log_lambda, log_lambda, theta), Places(0, len(theta))
    posed = build_problem(objective, design, strategy, likelihood, stand_in, first, places)
    problem = replace(posed.problem, criterion=MixedCriterion(CRITERIA[objective.criterion]))
    of_theta = slice(problem.n_lambdas + 1, None)
    problem.lower[of_theta], problem.upper[of_theta] = theta_bounds
    return replace(posed, problem=problem)


class _Working(NamedTuple):
    """One round's weighted regression, and the estimates from which its search starts."""

    X: Floats
    target: Floats  # the working response less the offset
    weights: Floats
    beta: Floats
    log_lambda: Floats


def _solve(task: Task, layout: MixedLayout, working: _Working, mixed: Mixed) -> tuple[Solution, Mixed]:
    """The Gaussian mixed model of a working response, searched from the θ of `mixed`."""
    objective, weights, theta = task.ready.objective, working.weights, mixed.theta
    likelihood = layout.likelihood(working.X, working.target, weights, working.beta)
    constant = float((np.log(weights[weights > 0]) - LOG_2PI).sum() / 2)
    census = objective.census._replace(saturated_constant=constant)
    objective = replace(objective, family=Gaussian(), census=census)
    reach = np.where(np.arange(len(theta)) < mixed.n_estimated, LOG_RANGE, 0)
    bounds = theta - reach, theta + reach
    posed = pose_mixed(objective, task.ready.model, likelihood, working.log_lambda, theta, bounds)
    solution = posed.solve(task.progress)
    effects, squares, log_det = integrated(likelihood, solution.theta, solution.beta)
    mixed = replace(mixed, theta=solution.theta, effects=effects, squares=squares, log_det=log_det)
    return replace(solution, theta=np.zeros(0)), mixed


def _best(task: Task, layout: MixedLayout, working: _Working, starts: list[Mixed]) -> tuple[Solution, Mixed]:
    best = None
    for mixed in starts:
        with contextlib.suppress(FitError):  # a correlation matrix that is singular, to rounding
            found = _solve(task, layout, working, mixed)
            if best is None or _is_better(found[0], best[0]):
                best = found
    if best is None:
        raise FitError(
            "No valid fit of the mixed model was found to start from. If rows are very close together, "
            "give the correlation a nugget or a shorter range; otherwise simplify the model."
        )
    return best


def _is_better(solution: Solution, other: Solution) -> bool:
    return (bool(solution.failure), solution.criterion + CLEARLY) < (bool(other.failure), other.criterion)


def solve_mixed(task: Task, start: Start, layout: MixedLayout, starts: list[Mixed]) -> tuple[Solution, Mixed]:
    """`starts` have the θ from which the first round searches."""
    objective, model, observed = task.ready.objective, task.ready.model, task.ready.pilot
    frame, p, glm = observed.frame, model.design.size, objective.family.capabilities.glm
    assert glm is not None and isinstance(model.matrix, HostMatrix)  # gamm takes no other family or matrix
    X = np.ascontiguousarray(model.matrix.values[: frame.n_rows, :p])
    offset, target, weights = model.design.offset(frame)[0], start.working[0], start.weights[0]
    unpadded = replace(model, matrix=HostMatrix.whole(X), gram=model.gram[:p, :p])
    beta = least_squares_start(unpadded, offset[None], start).beta[:p]
    log_lambda = first_log_lambda(model, start)
    eta, history = np.full(frame.n_rows, start.constant[0]), []
    share, last_move = 1.0, np.zeros(frame.n_rows)
    failure: str | None = f"the working response was still moving after {MAX_ROUNDS} rounds of PQL"
    for count in range(MAX_ROUNDS):
        solution, mixed = _best(task, layout, _Working(X, target - offset, weights, beta, log_lambda), starts)
        step, beta, log_lambda, starts = solution.beta - beta, solution.beta, solution.log_lambda, [mixed]
        history.append(solution.history)
        noise = objective.n_rows * solution.criterion_scale
        if objective.family.is_quadratic:
            if count or step @ solution.curvature @ step < 100 * noise:  # or else digits were lost on the way
                failure = None
                break
            continue
        move = X @ beta + offset + mixed.predict(frame, mixed.terms) - eta
        if count and weights @ move**2 <= _SETTLED * noise:
            failure = None
            break
        # If the last move is being undone, the rounds are swinging about their limit: go part of the way.
        undone = -(weights * move) @ last_move / max(weights @ last_move**2, 1e-300) if count > 1 else 0
        share = share / (1 + min(undone, 9)) if undone > 0.3 else min(1.2 * share, 1)
        for part in share * 0.5 ** np.arange(30):
            if found := glm.working(eta + part * move, observed.response):
                eta, last_move, (target, weights) = eta + part * move, move, found
                break
        else:
            failure = "the fitted means reached the edge of their range"
            break
    return replace(solution, failure=failure or solution.failure, history=np.vstack(history)), mixed


def _check_groups(ready: SetUp, terms: tuple[RandomEffects, ...], series: Series) -> None:
    correlation = series.correlation
    if correlation and series.sizes.max() < 2:
        raise DataError(
            f"No two rows are in one group of {correlation!r}, so nothing is correlated. Name coarser groups."
        )
    has_equal_weights = np.ptp(ready.start.weights) == 0
    has_plain_residuals = has_equal_weights and ready.objective.scale is None and not correlation
    for term in terms:
        if has_plain_residuals and term.n_levels == ready.pilot.frame.n_rows and term.names == ("Intercept",):
            raise DataError(
                f"Each level of {term.label} has one row, so its effects cannot be told from the residuals. "
                "Leave it out of random."
            )


def _starts(terms: tuple[RandomEffects, ...], series: Series, earlier: Mixed | None) -> list[Mixed]:
    """The values of θ from which to search: the defaults, or those of an earlier fit's same terms."""
    correlation = series.correlation
    firsts = [term.covariance.first_theta for term in terms]
    thetas = correlation.starts(series.spacing) if correlation else [np.zeros(0)]
    spelling, largest = repr(correlation) if correlation else None, int(series.sizes.max())
    if earlier is not None:
        *parts, last = earlier.split(earlier.theta)
        keys = [(term.label, term.names, term.is_diagonal) for term in earlier.terms]
        known = dict(zip(keys, parts, strict=True))
        for j, term in enumerate(terms):
            # A variance of zero is a stationary point, whether or not it is the optimum.
            part = known.get((term.label, term.names, term.is_diagonal), firsts[j])
            firsts[j] = np.where((np.abs(part) < 0.01) & (firsts[j] > 0), 0.01, part)
        if (earlier.spelling, earlier.largest) == (spelling, largest):
            thetas = [last]
    return [Mixed(terms, spelling, largest, np.concatenate([*firsts, theta])) for theta in thetas]


def _route(layout: MixedLayout, terms: tuple[RandomEffects, ...]) -> Route:
    if not terms:
        return Route("dense", "gamm holds the model matrix in memory")
    count = sum(term.n_levels * len(term.names) for term in terms)
    path = "sparse" if layout.places else "dense"
    reason = f"the {count:,} random effects are held as a {path} matrix, and the other terms as dense"
    return Route(path, reason)


@dataclass(frozen=True)
class MixedPath(Path):
    uses_devices: ClassVar[bool] = False

    asked: MixedSettings

    def estimate(self, task: Task) -> Estimate:
        ready, start, frame = task.ready, task.pilot_start, task.ready.pilot.frame
        terms = tuple(RandomEffects.of(request, frame, start.weights[0]) for request in self.asked.random)
        series = Series.of(self.asked.correlation, frame, ready.pilot.response.weights > 0)
        _check_groups(ready, terms, series)
        starts = _starts(terms, series, task.warm.mixed)
        p = ready.model.design.size
        layout = MixedLayout.of(terms, series, frame, p, self.asked.path, available_memory())
        solution, mixed = solve_mixed(task, start, layout, starts)
        if not ready.objective.family.is_quadratic:
            reason = "PQL fits a Gaussian mixed model to each working response in turn"
            solution = replace(solution, strategy=replace(solution.strategy, reason=reason))
        return Estimate(solution, _route(layout, terms), task.held_eta(solution.beta), mixed=mixed)
