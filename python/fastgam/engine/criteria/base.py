"""What the engine asks of a criterion for the smoothing parameters."""

from typing import Protocol, TypeVar

import numpy as np

from fastgam.engine.inner import Mode
from fastgam.engine.likelihoods.base import Likelihood
from fastgam.engine.problem import Problem
from fastgam.engine.profiles import Line
from fastgam.engine.state import EXACT, Evaluation, State
from fastgam.ops.arrays import Array, Floats

ItsLikelihood = TypeVar("ItsLikelihood", bound=Likelihood, contravariant=True)


class Criterion(Protocol[ItsLikelihood]):
    """A function of the outer parameters z, to be minimised. It is hashable, since it chooses the program."""

    def evaluate(self, problem: Problem[ItsLikelihood], z: Array, state: State) -> tuple[Mode, Evaluation]:
        """The inner optimum at z, and the criterion there. `state` has the best point so far."""

    def profile(self, line: Line) -> Floats:
        """About how much the criterion changes at each t of the line. The default shows no other minimum."""
        return np.zeros(len(line.factors))

    def flops(self, problem: Problem[ItsLikelihood], order: int) -> float:
        """About how many operations take as long as one evaluation."""
        rows = problem.n_rows if problem.likelihood.holds_rows else 0
        passes = 4 + problem.n_lambdas if order == EXACT else 4
        return problem.system.flops(rows, passes)
