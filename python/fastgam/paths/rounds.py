"""Fits in rounds, for rows that come in chunks and for fREML (Wood, Goude and Shaw 2015).

A round is one pass over the rows, which expands the likelihood about the present estimates, and then the
usual outer iteration on that expansion. Its fixed point is the fREML estimate. If the pass also finds how
the curvature changes with the estimates, the fixed point is the optimum of the true criterion.
"""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np

from fastgam.data import Floats
from fastgam.design.design import Design
from fastgam.design.matrices.assemble import Assembled
from fastgam.engine.criteria.evaluation import EXACT
from fastgam.engine.driver import iterate
from fastgam.engine.inner import RELATIVE_MOVE, step_tolerance
from fastgam.engine.likelihoods.base import LocalLikelihood, QuadraticLikelihood, RowLikelihood
from fastgam.engine.outer import State
from fastgam.engine.problem import Problem
from fastgam.engine.taylor import Expansion, Taylor
from fastgam.paths.chunks import Chunks
from fastgam.paths.estimates import Solution
from fastgam.paths.in_memory import Outcome, in_lowest_basin, no_valid_start
from fastgam.paths.passes import Point, Sums, one_pass
from fastgam.paths.problems.building import Start, first_state, pose
from fastgam.paths.problems.objective import Objective
from fastgam.paths.problems.reading import read_solution
from fastgam.paths.problems.spaces import space_of
from fastgam.paths.problems.strategy import choose_strategy
from fastgam.paths.rows.observed import Observed
from fastgam.runtime.progress import Progress, ProgressOption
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


@dataclass(frozen=True, eq=False)
class _Rounds:
    objective: Objective
    design: Design
    problem: Problem  # on the pilot's rows, whose likelihood has the tether
    chunks: Chunks
    valid: Floats
    progress: Progress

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

    def _posed(self, visit: _Visit, damping: float) -> tuple[Problem, Expansion]:
        (at, sums), pilot = visit, self.problem.likelihood
        assert sums is not None and isinstance(pilot, RowLikelihood) and pilot.tether is not None
        p, size, tether = len(at.beta), len(at.beta) + len(at.theta), pilot.tether.expand(at.beta)
        loss = sums.squares if at.is_least_squares else sums.loss
        if self.objective.rho and not at.is_least_squares:  # θ is then estimated given β, as if uncorrelated
            hessian = padded(sums.squares.hessian, size, size)
            hessian[p:, p:] = loss.hessian[p:, p:]
            loss = Taylor(loss.value, np.append(sums.squares.gradient, loss.gradient[p:]), hessian)
        extra = padded(tether.hessian + damping * self.problem.metric, size, size)
        loss = loss.plus(Taylor(tether.value, padded(tether.gradient, size), extra))
        expansion = Expansion(at.beta, loss.value, loss.gradient[:p], loss.hessian[:p, :p])
        if at.is_least_squares:
            return replace(
                self.problem, likelihood=QuadraticLikelihood(self.problem.n_rows), has_exact_hessian=True
            ), expansion
        third_order, expected = (
            padded(sums.trace_gradient, size),
            sums.expected + tether.hessian if sums.expected.size else None,
        )
        local = LocalLikelihood(at.beta, at.theta, at.log_scale, loss, sums.saturation, third_order, expected)
        return replace(self.problem, likelihood=local, has_exact_hessian=True), expansion

    def optimum(self, visit: _Visit, z: Floats, held: bool) -> tuple[Problem, State, Floats, bool] | None:
        """The outer iteration on the visit's expansion, and whether it was free to move.

        An indefinite expansion is damped, and then only the coefficients move.
        """
        slots = len(self.problem.penalties.free)
        for damping in (0, *4.0 ** np.arange(-3, 14)):
            problem, expansion = self._posed(visit, damping)
            is_local, is_free = isinstance(problem.likelihood, LocalLikelihood), not (held or damping)
            reach = np.where(is_local & (np.arange(len(z)) >= slots), _TRUSTED, np.inf) if is_free else 0
            problem = replace(
                problem,
                lower=np.maximum(problem.lower, z - reach),
                upper=np.minimum(problem.upper, z + reach),
            )
            state, history = iterate(problem, first_state(z, expansion, EXACT, 0, is_local), self.progress)
            if np.isfinite(state.evaluation.value):
                return problem, state, history, is_free
        return None

    def lowest(self, problem: Problem, state: State, trials: Floats) -> State:
        """The optimum of one round, or a clearly lower one of the same expansion."""
        return in_lowest_basin(problem, Outcome(state, trials), self.progress).state

    def step_size(self, at: Point, state: State) -> float:
        """In squared standard errors."""
        found, slots = state.evaluation, len(self.problem.penalties.free) + 1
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


def _first_points(
    objective: Objective, model: Assembled, pilot: Observed, start: Start, z: Floats, stand_in: Expansion
) -> tuple[Point, Point]:
    """A constant fit, and the Newton step from there on the pilot's stand-in expansion."""
    space, valid = space_of(model.design, stand_in.curvature), stand_in.beta
    lambdas = np.exp(z[: len(model.log_lambda)])
    gradient = stand_in.gradient + space.penalty_gradient(lambdas, valid)
    beta = valid - space.solver(stand_in.curvature, lambdas, 1.0)(gradient)
    scale = objective.scale
    if scale is None:
        constant = np.repeat(start.constant[:, None], pilot.frame.n_rows, axis=1)
        scale = 2 * objective.family.host_loss(constant, pilot.response, start.theta).mean() or 1.0
    along = None if objective.fast else np.zeros_like(stand_in.curvature)
    at = Point(
        beta,
        start.theta,
        np.log(np.float64(scale)),
        along,
        objective.is_least_squares,
        objective.criterion == "GCV",
    )
    return replace(at, beta=valid), at


def solve_in_rounds(
    objective: Objective,
    model: Assembled,
    pilot: Observed,
    start: Start,
    chunks: Chunks,
    progress: ProgressOption,
) -> Solution:
    """`model` and `start` are of the pilot's rows, with weights that stand for all the rows."""
    design, several = model.design, len(start.constant) > 1
    strategy = choose_strategy(objective, design, len(start.theta), in_rounds=True)
    problem, z, stand_in = pose(objective, model, pilot, start, strategy)
    fallback, at = _first_points(objective, model, pilot, start, z, stand_in)
    before, held, history, size = _Visit(fallback, None), several and start.eta is None, [], 0.0
    last: State | None = None
    first_optimum: State | None = None
    failure: str | None = f"the estimates were still moving after {MAX_ROUNDS} rounds"
    with contextlib.closing(Progress(progress)) as bar:
        rounds = _Rounds(objective, design, problem, chunks, start.constant, Progress(False))
        for count in range(MAX_ROUNDS):
            if visited := rounds.visit(at, before, z):
                at = visited[0].at
                z = np.append(z[: len(z) - len(at.theta)], at.theta)
            if not (visited and (found := rounds.optimum(visited[0], z, held))):
                failure = "no step from the last estimates is valid and improves on them"
                break
            posed, state, trials, was_free = found
            last = state
            history.append([state.evaluation.value, trials[0, 1], np.abs(state.z - z).max(), visited[1], 1])
            bar.show(count + 1, trials[0, 1])
            size, size_before = rounds.step_size(at, state), size
            is_over = (
                was_free and (count or objective.fast) and rounds.has_settled(at, state, size, size_before)
            )
            if all(objective.hosts.gather(bool(is_over))):
                lowest = state if first_optimum else rounds.lowest(posed, state, trials)
                if not all(objective.hosts.gather(lowest is not state)):
                    failure = None
                    break
                first_optimum, state = state, lowest  # the rounds go on, once, from another basin
            held = several and size > _FAR * objective.n_rows
            at, before, z = (
                _next_point(at, before.at if count else at, state, problem.metric),
                visited[0],
                state.z,
            )
    if last is None:
        raise no_valid_start(objective)
    if first_optimum and (failure or _is_higher(objective, last, first_optimum)):
        last, failure = first_optimum, None
    # The tether is taken out of the curvature again by the pilot's problem, which also has the true bounds.
    solution = read_solution(objective, design, strategy, problem, last, np.array(history))
    return replace(solution, failure=failure or solution.failure, hessian_is_exact=objective.fast)
