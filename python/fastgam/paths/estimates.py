"""What a path finds, and the record of which path that was."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastgam.data import Floats
from fastgam.paths.problems.strategy import Strategy


class Route(NamedTuple):
    """How the model matrix was held, and why."""

    path: str
    reason: str
    bins: int | None = None  # as the discretised path was asked for them


@dataclass(frozen=True, eq=False)
class Solution:
    """In working coefficients. The outer parameters are log λ for the estimated λ, then ψ, then θ."""

    beta: Floats
    curvature: Any  # XᵀWX with the observed weights; on the sparse path, a `Bordered` in its own space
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
