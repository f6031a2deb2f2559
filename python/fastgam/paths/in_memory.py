"""The paths on which one program holds all the rows, dense or sparse, and makes the whole fit."""

from dataclasses import dataclass, replace
from typing import ClassVar

from fastgam.design import Assembled
from fastgam.engine.solution import Solution
from fastgam.paths.base import Path, Task
from fastgam.paths.estimates import Estimate
from fastgam.paths.problems.spaces import SparseSpace
from fastgam.paths.problems.starting import Start, pose_rows
from fastgam.paths.rows import Observed


def solve_in_memory(task: Task, model: Assembled, observed: Observed, start: Start) -> Solution:
    start = task.warm.improve(start, observed.frame)
    posed = pose_rows(task.ready.objective, model, observed, start)
    return posed.solve(task.progress, has_lambdas=start.log_lambda is not None, has_eta=start.eta is not None)


@dataclass(frozen=True)
class InMemoryPath(Path):
    is_set_up_matrix: bool  # if not, the matrix is that of the one chunk, which is discretised or on a device

    def estimate(self, task: Task) -> Estimate:
        model, observed, start = task.ready.model, task.ready.pilot, task.ready.start
        if not self.is_set_up_matrix:
            ((X, observed),) = task.chunks()
            start = Start.of(task.ready.objective.family, observed.response)
            model = replace(model, matrix=X, gram=X.weighted_gram(start.weights))
        return task.concluded(solve_in_memory(task, model, observed, start))


class SparsePath(Path):
    """The path for many coefficients, of which each row has only a few."""

    uses_devices: ClassVar[bool] = False

    def estimate(self, task: Task) -> Estimate:
        model, frame = task.ready.model, task.ready.pilot.frame
        solution = solve_in_memory(task, model, task.ready.pilot, task.ready.start)
        coefficients = SparseSpace.of(model.design, model.gram).placed(solution.beta)
        eta = model.matrix.matvec(coefficients)[:, : frame.n_rows] + model.design.offset(frame)
        weights = task.ready.objective.family.expected_weights(eta, task.ready.pilot.response, solution.theta)
        information = None if weights is None else model.matrix.weighted_gram(weights)
        return Estimate(solution, task.ready.plan.route, eta, information)
