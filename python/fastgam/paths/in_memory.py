"""The path on which one program holds all the rows, and makes the whole fit."""

from __future__ import annotations

from dataclasses import dataclass, replace

from fastgam.design.matrices.assemble import Assembled
from fastgam.engine.solution import Solution
from fastgam.paths.base import Path, Task
from fastgam.paths.estimates import Estimate
from fastgam.paths.problems.starting import Start, pose_rows
from fastgam.paths.rows.observed import Observed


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
