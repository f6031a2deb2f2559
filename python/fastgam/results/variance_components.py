"""Smoothing parameters as standard deviations, √(φ / λ), with intervals on the log scale."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtri

from fastgam.data import Floats
from fastgam.design.design import SmoothBlock
from fastgam.mixed.tables import random_deviations
from fastgam.paths.estimates import Solution, outer_errors
from fastgam.results.fitted import Fitted


def _unscaled_lambdas(fitted: Fitted) -> Floats:
    """As multipliers of the bases' own penalties. Smooths that share a parameter go by the first."""
    design = fitted.design
    scales = np.ones(len(design.smoothing.names))
    for block, owners in zip(design.penalised_blocks[::-1], design.smoothing.all_owners[::-1], strict=True):
        if isinstance(block, SmoothBlock):
            scales[list(owners)] = block.term.penalty_scales
    return scales * design.smoothing.values(fitted.solution.log_lambda)


def _log_errors(fitted: Fitted, solution: Solution) -> Floats:
    """Of each log standard deviation, and last of the scale's."""
    free = np.append(fitted.design.smoothing.free, True)
    errors = np.full(len(free), np.nan)
    slopes = (solution.scale_slopes - np.eye(free.sum(), len(solution.hessian))) / 2
    slopes[-1] = solution.scale_slopes / 2
    errors[free] = outer_errors(solution, slopes)
    return errors


def variance_components(fitted: Fitted, solution: Solution, level: float) -> pd.DataFrame:
    """`solution` is the fit's, with the best Hessian that can be had."""
    objective, is_gcv = fitted.objective, fitted.objective.criterion == "GCV"
    scale = fitted.scale if is_gcv else fitted.solution.criterion_scale
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        deviations = np.sqrt(scale / np.append(_unscaled_lambdas(fitted), 1))
        spread = np.exp(ndtri((1 + level) / 2) * (np.nan if is_gcv else _log_errors(fitted, solution)))
        columns = {"std_dev": deviations, "lower": deviations / spread, "upper": deviations * spread}
    table = pd.DataFrame(columns, index=[*fitted.design.smoothing.names, "scale"])
    if fitted.mixed and fitted.mixed.terms:
        table = pd.concat(
            [table[:-1], random_deviations(fitted.mixed, fitted.solution, fitted.scale, level), table[-1:]]
        )
    return table if objective.scale is None else table[:-1]
