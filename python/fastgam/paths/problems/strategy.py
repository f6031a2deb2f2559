"""Chooses how the outer iteration steps. The criterion and its gradient are exact whatever the choice."""

from __future__ import annotations

from dataclasses import dataclass

from fastgam.design.design import Design
from fastgam.paths.problems.objective import Objective

# The exact Hessian takes a pass over the rows, and holds a p × p matrix, for each smoothing parameter.
MANY_PENALTIES = 31


@dataclass(frozen=True)
class Strategy:
    name: str  # "newton", "approximate-newton", "quasi-newton", "efs" or "fixed"
    reason: str
    starts_exact: bool  # whether the first steps already use the exact Hessian
    has_exact_hessian: bool
    warms_up: bool


def choose_strategy(objective: Objective, design: Design, thetas: int, in_rounds: bool = False) -> Strategy:
    family, fellner_schall, n, p = objective.family, objective.fellner_schall, objective.n_rows, design.size
    penalties = int(design.smoothing.free.sum())
    if family.is_quadratic or objective.on_working_model:  # its Hessian has no costly part
        costly, is_large = None, False
    else:
        costly = f"its derivatives are costly for {family.name}" if family.has_costly_derivatives else None
        if penalties > MANY_PENALTIES:
            costly = f"there are {penalties} smoothing parameters, and the exact one takes a pass for each"
        if in_rounds:
            costly = "the exact one would take a pass over the chunks for each smoothing parameter"
        # With many rows for each coefficient the loss is nearly quadratic, and the cheap Hessian serves.
        is_large = n >= max(2000, 30 * p)
    if not penalties:
        name, reason = "fixed", "no smoothing parameter is left to estimate"
    elif fellner_schall:
        name, reason = "efs", "method='EFS' asked for Fellner-Schall steps"
    elif design.groups is not None:
        name, reason = (
            "quasi-newton",
            "the selected inverse gives the exact gradient, but only part of the Hessian",
        )
    elif objective.on_working_model:
        name, reason = "newton", "method='fREML' minimises the criterion of each working model in turn"
    elif costly:
        name, reason = "approximate-newton", f"the steps use an approximate Hessian, because {costly}"
    elif is_large:
        name, reason = "newton", "with this many rows, the Hessian of the loss's quadratic expansion serves"
    else:
        name, reason = "newton", "the exact Hessian is cheap at this size"
    if design.groups is not None:  # its exact Hessian is taken by differences, and only on request
        return Strategy(name, reason, starts_exact=False, has_exact_hessian=True, warms_up=False)
    starts_exact = (
        family.is_quadratic or objective.on_working_model or not (costly or is_large or fellner_schall)
    )
    # The warm-up's quadratic expansion does not follow θ.
    return Strategy(
        name, reason, starts_exact, has_exact_hessian=not costly, warms_up=is_large and not thetas
    )
