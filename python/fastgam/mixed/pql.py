"""Fits a mixed model with the usual outer iteration: once if it is Gaussian, and otherwise by PQL.

Penalised quasi-likelihood (Breslow and Clayton 1993) fits the Gaussian mixed model to each working response
in turn, until the linear predictor settles.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fastgam.data import Floats
from fastgam.design.matrices.assemble import Assembled
from fastgam.engine.criteria.evaluation import EXACT
from fastgam.engine.taylor import Expansion
from fastgam.errors import FitError
from fastgam.families.base import Parameters
from fastgam.families.exponential.base import ExponentialFamily
from fastgam.families.exponential.gaussian import Gaussian
from fastgam.families.functions import LOG_2PI
from fastgam.mixed.estimates import Mixed
from fastgam.mixed.layout import MixedLayout, integrated
from fastgam.ops.host import HostMatrix
from fastgam.paths.estimates import Solution
from fastgam.paths.in_memory import CLEARLY, minimise
from fastgam.paths.problems.building import Start, first_log_lambda, first_state, framed, least_squares_start
from fastgam.paths.problems.objective import Objective
from fastgam.paths.problems.strategy import choose_strategy
from fastgam.paths.rows.observed import Observed
from fastgam.runtime import sizes
from fastgam.runtime.progress import ProgressOption

MAX_ROUNDS = 200
_SETTLED = 1e-11  # the mean squared move of η, in units of its noise


@dataclass(frozen=True, eq=False)
class _Rounds:
    objective: Objective
    model: Assembled
    observed: Observed
    layout: MixedLayout
    progress: ProgressOption

    @property
    def X(self) -> Floats:
        assert isinstance(self.model.matrix, HostMatrix)
        return self.model.matrix.values[: self.observed.frame.n_rows, : self.model.design.size]

    def solve(
        self, target: Floats, weights: Floats, beta: Floats, log_lambda: Floats, mixed: Mixed
    ) -> tuple[Solution, Mixed]:
        """The Gaussian mixed model of a weighted target, from the given estimates."""
        design, likelihood = self.model.design, self.layout.likelihood(self.X, target, weights, beta)
        constant = float((np.log(weights[weights > 0]) - LOG_2PI).sum() / 2)
        census = self.objective.census._replace(saturated_constant=constant)
        objective = replace(self.objective, family=Gaussian(), census=census)
        strategy, size = choose_strategy(objective, design, 0), sizes.coefficient_class(design.size)
        metric = sizes.padded(self.model.gram, size, size)
        problem, z = framed(
            objective, design, self.model.log_lambda, mixed.theta, likelihood, metric, strategy
        )
        fixed = slice(len(z) - len(mixed.theta) + mixed.n_estimated, None)
        problem.lower[fixed] = problem.upper[fixed] = z[fixed]
        z[: len(log_lambda)] = log_lambda
        first = first_state(z, Expansion(likelihood.beta, np.float64(0), likelihood.beta, metric), EXACT, 0)
        solution = minimise(objective, design, strategy, problem, first, self.progress)
        effects, squares, log_det = integrated(likelihood, solution.theta, solution.beta)
        mixed = replace(mixed, theta=solution.theta, effects=effects, squares=squares, log_det=log_det)
        return replace(solution, theta=np.zeros(0)), mixed

    def best_of(
        self, starts: list[Mixed], target: Floats, weights: Floats, beta: Floats, log_lambda: Floats
    ) -> tuple[Solution, Mixed]:
        best = None
        for mixed in starts:
            try:
                found = self.solve(target, weights, beta, log_lambda, mixed)
            except FitError:  # a correlation matrix that is singular, to rounding
                continue
            if best is None or (bool(found[0].failure), found[0].criterion + CLEARLY) < (
                bool(best[0].failure),
                best[0].criterion,
            ):
                best = found
        if best is None:
            raise FitError(
                "No valid fit of the mixed model was found to start from. If rows are very close together, "
                "give the correlation a nugget or a shorter range; otherwise simplify the model."
            )
        return best

    def working(self, eta: Floats) -> tuple[Floats, Floats] | None:
        """The working response and its weights, unless η is not valid."""
        family, response = self.objective.family, self.observed.response
        assert isinstance(family, ExponentialFamily)
        with np.errstate(all="ignore"):
            mean, variance = family.moments(Parameters(family.link.restricted(eta)[None], np.zeros(0)))
            slope = family.link.slope(eta)
            target, weights = eta + (response.y - mean) / slope, response.weights * slope**2 / variance
        used = response.weights > 0
        is_valid = np.isfinite(target + weights) & (weights > 0) & family.variance.allows(mean)
        return (np.where(used, target, 0), np.where(used, weights, 0)) if is_valid[used].all() else None


def solve_mixed(
    objective: Objective,
    model: Assembled,
    observed: Observed,
    start: Start,
    layout: MixedLayout,
    starts: list[Mixed],
    progress: ProgressOption,
) -> tuple[Solution, Mixed]:
    """`starts` have the θ from which to search."""
    rounds, frame = _Rounds(objective, model, observed, layout, progress), observed.frame
    offset, target, weights = model.design.offset(frame)[0], start.working[0], start.weights[0]
    p, log_lambda = model.design.size, first_log_lambda(model, start)
    unpadded = replace(
        model, matrix=HostMatrix.whole(np.ascontiguousarray(rounds.X)), gram=model.gram[:p, :p]
    )
    beta = least_squares_start(unpadded, offset[None], start).beta[:p]
    eta, history = np.full(frame.n_rows, start.constant[0]), []
    share, last_move = 1.0, np.zeros(frame.n_rows)
    failure: str | None = f"the working response was still moving after {MAX_ROUNDS} rounds of PQL"
    for count in range(MAX_ROUNDS):
        solution, mixed = rounds.best_of(starts, target - offset, weights, beta, log_lambda)
        step, beta, log_lambda, starts = solution.beta - beta, solution.beta, solution.log_lambda, [mixed]
        history.append(solution.history)
        noise = objective.n_rows * solution.criterion_scale
        if objective.family.is_quadratic:
            if count or step @ solution.curvature @ step < 100 * noise:  # or else digits were lost on the way
                failure = None
                break
            continue
        move = rounds.X @ beta + offset + mixed.predict(frame, mixed.terms) - eta
        if count and weights @ move**2 <= _SETTLED * noise:
            failure = None
            break
        # If the last move is being undone, the rounds are swinging about their limit: go part of the way.
        undone = -(weights * move) @ last_move / max(weights @ last_move**2, 1e-300) if count > 1 else 0
        share = share / (1 + min(undone, 9)) if undone > 0.3 else min(1.2 * share, 1)
        for part in share * 0.5 ** np.arange(30):
            if found := rounds.working(eta + part * move):
                eta, last_move, (target, weights) = eta + part * move, move, found
                break
        else:
            failure = "the fitted means reached the edge of their range"
            break
    return replace(solution, failure=failure or solution.failure, history=np.vstack(history)), mixed
