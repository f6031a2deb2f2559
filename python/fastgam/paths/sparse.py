"""The path for models with many coefficients, of which each row has only a few."""

from __future__ import annotations

from typing import ClassVar

from fastgam.paths.base import Path, Task
from fastgam.paths.estimates import Estimate
from fastgam.paths.in_memory import solve_in_memory
from fastgam.paths.problems.spaces import SparseSpace


class SparsePath(Path):
    uses_devices: ClassVar[bool] = False

    def estimate(self, task: Task) -> Estimate:
        model, frame = task.ready.model, task.ready.pilot.frame
        solution = solve_in_memory(task, model, task.ready.pilot, task.ready.start)
        coefficients = SparseSpace.of(model.design, model.gram).placed(solution.beta)
        eta = model.matrix.matvec(coefficients)[:, : frame.n_rows] + model.design.offset(frame)
        weights = task.ready.objective.family.expected_weights(eta, task.ready.pilot.response, solution.theta)
        information = None if weights is None else model.matrix.weighted_gram(weights)
        return Estimate(solution, task.ready.plan.route, eta, information)
