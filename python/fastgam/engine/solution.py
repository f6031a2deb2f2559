"""What a fit has found, and how it stepped there."""

from dataclasses import dataclass

import numpy as np

from fastgam.engine.taylor import Curvature
from fastgam.ops.arrays import Floats

HISTORY_COLUMNS = ("criterion", "gradient", "step", "inner_iterations", "accepted")


@dataclass(frozen=True)
class Strategy:
    """How the outer iteration steps. The criterion and its gradient are exact whatever the choice."""

    name: str  # "newton", "approximate-newton", "quasi-newton", "efs" or "fixed"
    reason: str
    starts_exact: bool  # whether the first steps already use the exact Hessian
    has_exact_hessian: bool
    warms_up: bool


@dataclass(frozen=True, eq=False)
class Solution:
    """The optimum in working coefficients. The outer parameters are the estimated ones of log λ, ψ and θ."""

    beta: Floats
    curvature: Curvature  # XᵀWX with the observed weights; on the sparse path, a `Bordered` in its own space
    inverse_root: Floats  # P, with P Pᵀ = (curvature + S)⁻¹, or its dense corner
    log_lambda: Floats
    theta: Floats
    criterion: float
    criterion_scale: float
    scale_slopes: Floats  # of its logarithm, along the outer parameters
    gradient: Floats
    hessian: Floats
    slopes: Floats  # ∂β/∂(outer parameters)
    hessian_is_exact: bool
    strategy: Strategy
    failure: str | None
    history: Floats  # a row for each trial, with HISTORY_COLUMNS


def outer_errors(solution: Solution, slopes: Floats) -> Floats:
    """The standard errors of functions that have these slopes (any, outer parameters)."""
    if not len(solution.hessian):
        return np.full(len(slopes), np.nan)
    unit = np.maximum(np.abs(solution.hessian.diagonal()), 1e-30) ** -0.5
    values, vectors = np.linalg.eigh(unit * solution.hessian * unit[:, None])
    return np.sqrt(((slopes * unit) @ vectors) ** 2 @ (1 / np.maximum(np.abs(values), 1e-12)))
