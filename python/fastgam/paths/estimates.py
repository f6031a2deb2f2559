"""What a path finds, and the record of which path that was."""

from typing import NamedTuple

from fastgam.data import Floats
from fastgam.engine.solution import Solution
from fastgam.engine.taylor import Curvature
from fastgam.mixed.estimates import Mixed
from fastgam.paths.products import CrossProducts


class Route(NamedTuple):
    """How the model matrix was held, and why."""

    path: str
    reason: str
    bins: int | None = None  # as the discretised path was asked for them

    def noting(self, note: str) -> "Route":
        return self._replace(reason=self.reason + note)


class Estimate(NamedTuple):
    solution: Solution
    route: Route
    eta: Floats | None  # the linear predictors (K, n) of the rows, if they are kept
    information: Curvature | None = None  # XᵀWX with the expected weights, unless those are the fit's own
    products: CrossProducts | None = None
    mixed: Mixed | None = None
