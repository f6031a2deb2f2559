"""Pads a model into a `Problem`, has the engine solve it, and reads the solution back. All of it is NumPy."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastgam.design.design import Design, PenalisedParametricBlock, SmoothBlock
from fastgam.engine.criteria.registry import CRITERIA
from fastgam.engine.driver import Outcome, iterate, with_differenced_hessian
from fastgam.engine.likelihoods.base import Likelihood
from fastgam.engine.problem import LOG_RANGE, Problem
from fastgam.engine.search import Outline, minimise
from fastgam.engine.solution import Solution, Strategy
from fastgam.engine.state import EXACT, EXACT_GRADIENT, State, first_state
from fastgam.engine.taylor import Expansion
from fastgam.errors import FitError
from fastgam.ops.arrays import Array, Floats
from fastgam.paths.problems.objective import Objective
from fastgam.paths.problems.spaces import DenseSpace, SparseSpace, space_of
from fastgam.runtime import sizes
from fastgam.runtime.progress import Progress, ProgressOption

_WARM_UP_ROUNDS = 8


def no_valid_start(objective: Objective) -> FitError:
    return FitError(
        f"No valid fit of {objective.family!r} was found to start from. Use a link that keeps the mean in "
        "its range, such as log or logit; check the offset, and that the response is not constant; or "
        "simplify the model."
    )


@dataclass(frozen=True, eq=False)
class Posed:
    """A model as the engine's problem, with the outer parameters and the expansion from which to start."""

    objective: Objective
    design: Design
    strategy: Strategy
    problem: Problem
    z: Floats
    expansion: Expansion
    n_thetas: int  # without their padding

    def first_state(self, warm_ups: int = 0, is_exact: bool = True) -> State:
        """`is_exact` asks for the exact Hessian from the first trial on, if the program can compute it."""
        order = EXACT if is_exact and self.problem.has_exact_hessian else EXACT_GRADIENT
        return first_state(self.problem, self.z, self.expansion, order, warm_ups)

    def _of_terms(
        self, is_chosen: Callable[[SmoothBlock | PenalisedParametricBlock], bool]
    ) -> NDArray[np.bool_]:
        """Whether each estimated λ belongs to one of the chosen terms."""
        belongs = np.zeros(len(self.design.smoothing.names), bool)
        for block in self.design.penalised_blocks:
            belongs[list(block.owners)] = is_chosen(block)
        return belongs[self.design.smoothing.free]

    def solve(self, progress: ProgressOption, has_lambdas: bool = False, has_eta: bool = False) -> Solution:
        """The lowest optimum that the search finds. The flags say what an earlier fit gave to the start."""
        outline = Outline(
            n_coefficients=self.design.size,
            n_predictors=self.objective.family.predictors,
            is_later=self._of_terms(lambda block: block.predictor > 0),
            is_coupled=self._of_terms(lambda block: block.coordinates.have_overlapping_penalties),
            is_warm=has_lambdas,
        )
        warm_ups = _WARM_UP_ROUNDS if self.strategy.warms_up and not has_eta else 0
        first = self.first_state(warm_ups, self.strategy.starts_exact)
        with contextlib.closing(Progress(progress)) as bar:
            problem, best = minimise(self.problem, outline, first, bar)
        if not best.is_valid:
            raise no_valid_start(self.objective)
        return self.read(problem, best)

    def solve_again(self, psi: float) -> Solution | None:
        """The optimum at its start and this ψ, with the criterion's whole Hessian; None if not finite."""
        z = self.z.copy()
        z[self.problem.n_lambdas] = psi
        found = iterate(self.problem, self.first_state()._replace(z=z), Progress(False))
        if not found.is_valid:
            return None
        if not self.problem.has_exact_hessian:
            found = found._replace(state=with_differenced_hessian(self.problem, found.state))
        return self.read(self.problem, found)

    def reported(self, values: Array) -> Array:
        """mgcv's criterion, from the values that the engine minimises."""
        objective, gamma = self.objective, self.objective.gamma
        constant = -objective.criterion_constant / gamma
        # mgcv integrates out a family's constant predictors too, but leaves out their share of the constant.
        counted = max(objective.null_dimension(self.design) - len(objective.family.constant_names), 0)
        constant -= counted / 2 * np.log(2 * np.pi / gamma)
        if objective.is_restricted:
            constant -= sum(mixing.log_jacobian for mixing in self.design.mixings)
        return CRITERIA[objective.criterion].reported(values, objective.n_rows, objective.scale, constant)

    def read(self, problem: Problem, outcome: Outcome) -> Solution:
        """The solution without its padding, and without the tether of the problem that gave the outcome."""
        (state, history), found, estimated = outcome, outcome.state.evaluation, problem.is_estimated
        space, curvature = space_of(self.design, problem.metric), state.expansion.curvature
        if problem.likelihood.tether is not None:
            curvature = curvature + -1.0 * problem.likelihood.tether.curvature
        values = self.reported(np.append(history[:, 0], found.value))
        return Solution(
            beta=space.read(state.beta),
            curvature=space.read_curvature(curvature),
            inverse_root=space.read_root(found.inverse_root),
            log_lambda=state.z[: int(self.design.smoothing.free.sum())].copy(),
            theta=problem.split(state.z)[2][: self.n_thetas].copy(),
            criterion=float(values[-1]),
            criterion_scale=float(np.exp(found.log_scale)),
            scale_slopes=found.scale_slopes[estimated],
            gradient=found.gradient[estimated],
            hessian=found.hessian[np.ix_(estimated, estimated)],
            slopes=space.read(found.slopes[:, estimated]),
            hessian_is_exact=bool(state.order == EXACT),
            strategy=self.strategy,
            failure=outcome.failure,
            history=np.column_stack([values[:-1], history[:, 1:]]),
        )


class Outer(NamedTuple):
    """The outer parameters from which a fit starts."""

    centre: Floats  # the automatic start of log λ, about which its bounds lie
    log_lambda: Floats
    theta: Floats


def _integrated(objective: Objective, space: DenseSpace | SparseSpace) -> NDArray[np.bool_] | None:
    """REML needs no mask. With one it shares ML's program, for a solve that a small model can spare."""
    if objective.is_restricted:
        return space.identified if space.size == sizes.coefficient_class(1) else None
    return space.system.penalised if objective.is_marginal_likelihood else None


def build_problem(
    objective: Objective,
    design: Design,
    strategy: Strategy,
    likelihood: Likelihood,
    expansion: Expansion,
    first: Outer,
    places: sizes.Places | None = None,
    affords_exact_hessian: bool = True,
) -> Posed:
    """The problem of a likelihood. By default, `places` are those of a program that holds no rows."""
    space, criterion = space_of(design, expansion.curvature), CRITERIA[objective.criterion]
    centre, log_lambda, theta = first
    places = places or sizes.Places(space.shared_lambdas, len(theta))
    system = space.system_with(places.lambdas)
    m, slots = len(centre), len(system.free)
    z, reach = np.zeros((2, slots + 1 + places.thetas))
    of_theta = slice(slots + 1, slots + 1 + len(theta))
    z[:m], z[of_theta] = centre, theta
    reach[:m] = reach[of_theta] = LOG_RANGE
    if objective.scale is None and criterion.estimates_scale:
        reach[slots] = LOG_RANGE
    lower, upper = z - reach, z + reach
    upper[:m] = np.minimum(upper[:m], space.largest_log_lambda(expansion.curvature)[:m])
    z[:m] = log_lambda
    null_dimension = objective.null_dimension(design)
    problem = Problem(
        likelihood=likelihood,
        system=system,
        criterion=criterion,
        identified=space.identified,
        integrated=_integrated(objective, space),
        metric=expansion.curvature,
        n_rows=np.float64(objective.n_rows),
        residual_count=np.float64(objective.n_rows - objective.gamma * null_dimension),
        null_dimension=np.float64(null_dimension),
        gamma=np.float64(objective.gamma),
        scale=np.float64(objective.scale or 0),
        lower=lower,
        upper=upper,
        fellner_schall=np.bool_(strategy.name == "efs"),
        has_exact_hessian=strategy.has_exact_hessian and space.system.is_whole and affords_exact_hessian,
    )
    return Posed(objective, design, strategy, problem, z, expansion, len(theta))
