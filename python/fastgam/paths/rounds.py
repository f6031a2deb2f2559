"""Fits in rounds, for rows that come in chunks and for fREML (Wood, Goude and Shaw 2015).

A round is one pass over the rows, which expands the likelihood about the present estimates, and then the
usual outer iteration on that expansion. Its fixed point is the fREML estimate. If the pass also finds how
the curvature changes with the estimates, the fixed point is the optimum of the true criterion.
"""

import contextlib
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from fastgam.data import Floats
from fastgam.engine.criteria.registry import CRITERIA
from fastgam.engine.driver import Outcome, iterate
from fastgam.engine.inner import RELATIVE_MOVE, step_tolerance
from fastgam.engine.likelihoods.base import Likelihood, QuadraticLikelihood
from fastgam.engine.likelihoods.local import LocalLikelihood
from fastgam.engine.problem import Problem
from fastgam.engine.search import in_lowest_basin
from fastgam.engine.solution import Solution
from fastgam.engine.state import EXACT, State, first_state
from fastgam.engine.taylor import Expansion, Taylor
from fastgam.paths.base import Path, Task
from fastgam.paths.chunks import Chunks
from fastgam.paths.estimates import Estimate
from fastgam.paths.passes import Point, Sums, one_pass
from fastgam.paths.problems.objective import Objective, choose_strategy
from fastgam.paths.problems.posed import Posed, no_valid_start
from fastgam.paths.problems.spaces import space_of
from fastgam.paths.problems.starting import Start, pose_pilot
from fastgam.paths.rows import Observed
from fastgam.runtime.progress import Progress
from fastgam.runtime.sizes import padded

MAX_ROUNDS = 200
_MOST_HALVINGS = 30
_MANY_ROWS = 2**19
_TRUSTED = 1.0  # how far θ and ψ may move on one expansion
_SLACK = 0.5  # the rise in log-likelihood that the criterion's own pull on θ can explain
_FAR = 0.05  # the fall in loss for each row, above which several predictors keep their smoothing parameters


class _Visit(NamedTuple):
    at: Point
    sums: Sums | None  # None for the constant fit that a first step can fall back towards


class _Optimum(NamedTuple):
    """The end of the outer iteration on one round's expansion."""

    problem: Problem
    outcome: Outcome
    was_free: bool  # whether the outer parameters were free to move


class _Rounds:
    """The steps of a round. The problem is posed on the pilot's rows, and its likelihood has the tether."""

    def __init__(self, pilot: Posed, chunks: Chunks, valid: Floats) -> None:
        self.objective, self.design, self.problem = pilot.objective, pilot.design, pilot.problem
        self.chunks, self.valid = chunks, valid

    def _penalty(self, z: Floats, beta: Floats) -> float:
        beta, lambdas = beta[: self.design.size], np.exp(z[: len(self.design.penalties.free)])
        return float(beta @ self.design.penalties.apply(lambdas, beta) / 2)

    def _merit(self, visit: _Visit, z: Floats, log_scale: float) -> float:
        """Minus the penalised log-likelihood, at the present smoothing parameters and scale."""
        at, sums = visit
        if sums is None:
            return np.inf
        merit = (sums.loss.value + self._penalty(z, at.beta)) / np.exp(log_scale)
        if at.is_least_squares:
            return merit
        return merit - sums.saturation(np.append(np.zeros_like(at.theta), log_scale - at.log_scale))

    def visit(self, at: Point, before: _Visit, z: Floats) -> tuple[_Visit, int] | None:
        """A pass at the point, which moves back until it is valid and no worse; and how many it took."""
        # With correlated residuals the steps solve estimating equations, and need not lower anything.
        ceiling = np.inf if self.objective.rho else self._merit(before, z, at.log_scale)
        for passes in range(1, _MOST_HALVINGS):
            found = _Visit(at, one_pass(self.objective, self.design, self.chunks(), at, self.valid))
            is_valid = all(np.isfinite(part).all() for part in jax.tree.leaves(found.sums))
            if is_valid and self._merit(found, z, at.log_scale) <= ceiling + _SLACK + 1e-10 * abs(ceiling):
                return found, passes
            at = replace(at, beta=(at.beta + before.at.beta) / 2, theta=(at.theta + before.at.theta) / 2)
        return None

    def _expanded(self, visit: _Visit, damping: float) -> tuple[Likelihood, Expansion]:
        """The visit's sums as a likelihood, with the tether and any damping added."""
        (at, sums), tether = visit, self.problem.likelihood.tether
        assert sums is not None and tether is not None
        p, size, pull = len(at.beta), len(at.beta) + len(at.theta), tether.expand(at.beta)
        loss = sums.squares if at.is_least_squares else sums.loss
        if self.objective.rho and not at.is_least_squares:  # θ is then estimated given β, as if uncorrelated
            hessian = padded(sums.squares.hessian, size, size)
            hessian[p:, p:] = loss.hessian[p:, p:]
            loss = Taylor(loss.value, np.append(sums.squares.gradient, loss.gradient[p:]), hessian)
        extra = padded(pull.hessian + damping * self.problem.metric, size, size)
        loss = loss.plus(Taylor(pull.value, padded(pull.gradient, size), extra))
        if at.is_least_squares:
            return QuadraticLikelihood(self.problem.n_rows), loss.in_coefficients(at.beta)
        third_order = padded(sums.trace_gradient, size)
        expected = sums.expected + pull.hessian if sums.expected.size else None
        local = LocalLikelihood(at.beta, at.theta, at.log_scale, loss, sums.saturation, third_order, expected)
        return local, loss.in_coefficients(at.beta)

    def optimum(self, visit: _Visit, z: Floats, held: bool) -> _Optimum | None:
        """The outer iteration on the visit's expansion. Only the coefficients move if the others are `held`.

        An indefinite expansion is damped, and then too only the coefficients move.
        """
        pilot, is_local = self.problem, not visit.at.is_least_squares
        for damping in (0, *4.0 ** np.arange(-3, 14)):
            (likelihood, expansion), is_free = self._expanded(visit, damping), not (held or damping)
            is_limited = is_local & (np.arange(len(z)) >= pilot.n_lambdas)
            reach = np.where(is_limited, _TRUSTED, np.inf) if is_free else 0
            lower, upper = np.maximum(pilot.lower, z - reach), np.minimum(pilot.upper, z + reach)
            problem = replace(pilot, likelihood=likelihood, lower=lower, upper=upper, has_exact_hessian=True)
            start = first_state(problem, z, expansion, EXACT, with_slope=is_local)
            if (outcome := iterate(problem, start, Progress(False))).is_valid:
                return _Optimum(problem, outcome, is_free)
        return None

    def step_size(self, at: Point, state: State) -> float:
        """The length of the step from the point to the state, in squared standard errors."""
        found, slots = state.evaluation, self.problem.n_lambdas + 1
        move, turn = state.beta - at.beta, state.z[slots:] - at.theta
        size = abs(move @ state.expansion.curvature @ move) / np.exp(found.log_scale)
        return float(size + abs(turn @ found.hessian[slots:, slots:] @ turn))

    def has_settled(self, at: Point, state: State, size: float, size_before: float) -> bool:
        n, move, log_scale = self.problem.n_rows, state.beta - at.beta, state.evaluation.log_scale
        if np.abs(move).max() <= 1e-13 * np.abs(at.beta).max() and not len(at.theta):
            return True
        # With very many rows, a pass that would only confirm a step is saved if the steps shrink fast enough.
        is_foreseen = n >= _MANY_ROWS and size <= 1e-9 * n and size * size <= step_tolerance(n) * size_before
        # Under separation the loss flattens long before the step vanishes, so both are checked.
        is_short = self.problem.metric.diagonal() @ move**2 <= RELATIVE_MOVE * n * np.exp(log_scale)
        has_scale = at.is_least_squares or abs(log_scale - at.log_scale) < 1e-4
        return bool((size <= step_tolerance(n) or is_foreseen) and is_short and has_scale)


def _is_higher(objective: Objective, state: State, other: State) -> bool:
    """The criteria of two working models cannot be compared."""
    return not objective.on_working_model and state.evaluation.value > other.evaluation.value


def _next_point(at: Point, earlier: Point, state: State, metric: Floats) -> Point:
    """If the last step is being undone, the rounds are swinging about their limit: go part of the way."""
    move, last = state.beta - at.beta, at.beta - earlier.beta
    undone = -(move @ metric @ last) / max(last @ metric @ last, 1e-300)
    share = 1 / (1 + min(undone, 9)) if undone > 0.3 else 1
    theta = state.z[len(state.z) - len(at.theta) :]
    return replace(
        at,
        beta=at.beta + share * move,
        theta=at.theta + share * (theta - at.theta),
        log_scale=state.evaluation.log_scale,
        along_curvature=None if at.along_curvature is None else state.evaluation.along_curvature,
    )


def _first_points(posed: Posed, pilot: Observed, start: Start) -> tuple[Point, Point]:
    """A constant fit, and the Newton step from there on the pilot's stand-in expansion."""
    objective, stand_in = posed.objective, posed.expansion
    space, valid = space_of(posed.design, stand_in.curvature), stand_in.beta
    lambdas = np.exp(posed.z[: len(posed.design.penalties.free)])
    gradient = stand_in.gradient + space.penalty_gradient(lambdas, valid)
    scale = objective.scale
    if scale is None:
        constant = np.repeat(start.constant[:, None], pilot.frame.n_rows, axis=1)
        scale = 2 * objective.family.host_loss(constant, pilot.response, start.theta).mean() or 1.0
    at = Point(
        beta=valid - space.solver(stand_in.curvature, lambdas, 1.0)(gradient),
        theta=start.theta,
        log_scale=np.log(np.float64(scale)),
        along_curvature=None if objective.fast else np.zeros_like(stand_in.curvature),
        is_least_squares=objective.is_least_squares,
        by_information=CRITERIA[objective.criterion].uses_information,
    )
    return replace(at, beta=valid), at


def _solve_in_rounds(task: Task, bar: Progress) -> Solution:
    """The start is that of the pilot's rows, with weights that stand for all the rows."""
    objective, start = task.ready.objective, task.pilot_start
    strategy = choose_strategy(objective, task.ready.model.design, len(start.theta), in_rounds=True)
    posed = pose_pilot(objective, task.ready.model, task.ready.pilot, start, strategy)
    rounds, has_several = _Rounds(posed, task.chunks, start.constant), len(start.constant) > 1
    fallback, at = _first_points(posed, task.ready.pilot, start)
    before, z, held = _Visit(fallback, None), posed.z, has_several and start.eta is None
    history, size = [], 0.0
    last: State | None = None
    first_optimum: State | None = None
    failure: str | None = f"the estimates were still moving after {MAX_ROUNDS} rounds"
    for count in range(MAX_ROUNDS):
        found = None
        if visited := rounds.visit(at, before, z):
            visit, passes = visited
            at, z = visit.at, np.append(z[: len(z) - len(at.theta)], visit.at.theta)
            found = rounds.optimum(visit, z, held)
        if found is None:
            failure = "no step from the last estimates is valid and improves on them"
            break
        last = state = found.outcome.state
        first_gradient = found.outcome.history[0, 1]
        history.append([state.evaluation.value, first_gradient, np.abs(state.z - z).max(), passes, 1])
        bar.show(count + 1, first_gradient)
        size, size_before = rounds.step_size(at, state), size
        may_end = found.was_free and (count > 0 or objective.fast)
        if all(objective.hosts.gather(may_end and rounds.has_settled(at, state, size, size_before))):
            lowest = state
            if not first_optimum:
                lowest = in_lowest_basin(found.problem, found.outcome, Progress(False)).state
            if not all(objective.hosts.gather(lowest is not state)):
                failure = None
                break
            first_optimum, state = state, lowest  # the rounds go on, once, from another basin
        held = has_several and size > _FAR * objective.n_rows
        at = _next_point(at, before.at if count else at, state, posed.problem.metric)
        before, z = visit, state.z
    if last is None:
        raise no_valid_start(objective)
    if first_optimum and (failure or _is_higher(objective, last, first_optimum)):
        last, failure = first_optimum, None
    # The tether is taken out of the curvature again by the pilot's problem, which also has the true bounds.
    solution = posed.read(posed.problem, Outcome(last, np.array(history)))
    # Only the criterion of a working model has no terms beyond those of its expansion.
    return replace(solution, failure=failure or solution.failure, hessian_is_exact=objective.fast)


class RoundsPath(Path):
    def estimate(self, task: Task) -> Estimate:
        with contextlib.closing(Progress(task.progress)) as bar:
            solution = _solve_in_rounds(task, bar)
        return task.concluded(solution)
