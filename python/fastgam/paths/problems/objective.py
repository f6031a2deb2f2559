"""What is to be fitted and by which criterion, and how the outer iteration is to step."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastgam.design import Design
from fastgam.engine.solution import Strategy
from fastgam.families.base import Family
from fastgam.families.functions import LOG_2PI
from fastgam.paths.rows import Census
from fastgam.runtime.hosts import ALONE, Hosts

# The exact Hessian takes a pass over the rows, and holds a p × p matrix, for each smoothing parameter.
MANY_PENALTIES = 31


@dataclass(frozen=True, eq=False)
class Objective:
    family: Family
    census: Census
    criterion: str  # a name in `CRITERIA`
    gamma: float
    scale: float | None  # None if it is to be estimated
    fellner_schall: bool = False
    fast: bool = False  # fREML
    rho: float = 0.0  # the correlation of neighbouring residuals
    hosts: Hosts = ALONE  # among which the rows are shared out

    @property
    def n_rows(self) -> int:
        return self.census.n_rows

    @cached_property
    def is_quadratic(self) -> bool:
        """The family's answer, which is slow to give. A fit's family is its own copy, so it cannot change."""
        return self.family.is_quadratic

    @property
    def on_working_model(self) -> bool:
        """Whether the criterion is that of the loss's quadratic expansion, and not of the loss itself."""
        return self.fast and not self.is_quadratic

    @cached_property
    def is_least_squares(self) -> bool:
        """Whether that expansion is Fisher scoring's weighted regression, with its own sum of squares."""
        return self.on_working_model and self.family.is_standard

    @property
    def whitening_constant(self) -> float:
        """The log-Jacobian of the map that takes the correlation out of the residuals."""
        return -self.census.n_continuing * math.log1p(-(self.rho**2)) / 2

    @property
    def criterion_constant(self) -> float:
        """The part of the criterion's log-likelihood that depends on no parameter."""
        saturated = -self.n_rows * LOG_2PI / 2 if self.is_least_squares else self.census.saturated_constant
        return saturated + self.whitening_constant

    @property
    def is_marginal_likelihood(self) -> bool:
        """Whether the criterion's Hessian measures the uncertainty of the smoothing parameters."""
        return self.criterion in ("REML", "ML")

    @property
    def is_restricted(self) -> bool:
        """Whether the criterion integrates the unpenalised coefficients out."""
        return self.criterion == "REML"

    def null_dimension(self, design: Design) -> int:
        return int(np.count_nonzero(design.identified & ~design.penalised)) if self.is_restricted else 0


def _why_exact_is_costly(objective: Objective, n_lambdas: int, in_rounds: bool) -> str | None:
    if in_rounds:
        return "the exact one would take a pass over the chunks for each smoothing parameter"
    if n_lambdas > MANY_PENALTIES:
        return f"there are {n_lambdas} smoothing parameters, and the exact one takes a pass for each"
    if objective.family.has_costly_derivatives:
        return f"its derivatives are costly for {objective.family.name}"
    return None


def choose_strategy(objective: Objective, design: Design, n_thetas: int, in_rounds: bool = False) -> Strategy:
    n_lambdas, is_sparse = int(design.smoothing.free.sum()), design.groups is not None
    # The criterion of a quadratic loss has no costly part in its Hessian.
    is_quadratic = objective.is_quadratic or objective.on_working_model
    costly = None if is_quadratic else _why_exact_is_costly(objective, n_lambdas, in_rounds)
    # With many rows for each coefficient the loss is nearly quadratic, and the cheap Hessian serves.
    # Fewer will do if there are many smoothing parameters, since the exact one takes a pass for each.
    rows_per_coefficient = min(max(150 / max(n_lambdas, 1), 10), 30)
    is_large = not is_quadratic and objective.n_rows >= max(2000, rows_per_coefficient * design.size)
    if not n_lambdas:
        name, reason = "fixed", "no smoothing parameter is left to estimate"
    elif objective.fellner_schall:
        name, reason = "efs", "method='EFS' asked for Fellner-Schall steps"
    elif is_sparse:
        name = "quasi-newton"
        reason = "the selected inverse gives the exact gradient, but only part of the Hessian"
    elif objective.on_working_model:
        name, reason = "newton", "method='fREML' minimises the criterion of each working model in turn"
    elif costly:
        name, reason = "approximate-newton", f"the steps use an approximate Hessian, because {costly}"
    elif is_large:
        name, reason = "newton", "with this many rows, the Hessian of the loss's quadratic expansion serves"
    else:
        name, reason = "newton", "the exact Hessian is cheap at this size"
    if is_sparse:  # its exact Hessian is taken by differences, and only on request
        return Strategy(name, reason, starts_exact=False, has_exact_hessian=True, warms_up=False)
    starts_exact = is_quadratic or not (costly or is_large or objective.fellner_schall)
    warms_up = is_large and not n_thetas  # the warm-up's quadratic expansion does not follow θ
    return Strategy(name, reason, starts_exact, has_exact_hessian=not costly, warms_up=warms_up)
