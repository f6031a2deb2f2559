"""What a path is: a way from a model that has been set up, and its rows, to an estimate."""

from collections.abc import Callable
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from fastgam.data import Floats, Frame
from fastgam.engine.solution import Solution
from fastgam.mixed.estimates import Mixed
from fastgam.paths.chunks import Chunks, linear_predictor
from fastgam.paths.estimates import Estimate
from fastgam.paths.problems.starting import Start
from fastgam.paths.setting_up import SetUp
from fastgam.runtime.progress import ProgressOption


class WarmStart(NamedTuple):
    """What an earlier fit lends to a new one."""

    improve: Callable[[Start, Frame], Start]  # adds its estimates to the start for some rows
    mixed: Mixed | None


COLD = WarmStart(lambda start, frame: start, None)


class Task(NamedTuple):
    """All that a path is given."""

    ready: SetUp
    chunks: Chunks  # the model matrix of all of this host's rows
    n_held: int | None  # the number of those rows, if they are in memory
    warm: WarmStart
    progress: ProgressOption

    @property
    def pilot_start(self) -> Start:
        return self.warm.improve(self.ready.start, self.ready.pilot.frame)

    def held_eta(self, beta: Floats) -> Floats | None:
        """The linear predictors (K, n) of the rows, if those are in memory."""
        if self.n_held is None:
            return None
        design = self.ready.model.design
        eta, start = np.empty((len(design.bounds) - 1, self.n_held)), 0
        for chunk in self.chunks():
            stop = start + chunk.observed.frame.n_rows
            eta[:, start:stop] = linear_predictor(design, chunk, beta)
            start = stop
        return eta

    def information(self, solution: Solution) -> Floats | None:
        """XᵀWX with the expected weights; or None if those are the fit's own, or the family has none."""
        objective, design = self.ready.objective, self.ready.model.design
        if objective.is_least_squares or objective.rho or not objective.family.has_expected_weights:
            return None
        total = np.zeros_like(solution.curvature)
        for chunk in self.chunks():
            eta = linear_predictor(design, chunk, solution.beta)
            with np.errstate(over="ignore", invalid="ignore"):
                weights = objective.family.expected_weights(eta, chunk.observed.response, solution.theta)
            if weights is None:
                return None
            total += chunk.matrix.weighted_gram(weights)[: design.size, : design.size]
        return objective.hosts.total(total)

    def concluded(self, solution: Solution) -> Estimate:
        """The estimate, with what the last passes over the chunks give."""
        eta = self.held_eta(solution.beta)
        return Estimate(solution, self.ready.plan.route, eta, self.information(solution))


class Path(Protocol):
    uses_devices: ClassVar[bool] = True  # if not, it stays on the host's CPU, whatever the device

    def estimate(self, task: Task) -> Estimate:
        """Estimate the coefficients and the outer parameters."""
