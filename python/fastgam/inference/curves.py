"""Smooths of one covariate, evaluated on a grid."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtri

from fastgam.columns import Column, Factor, Floats
from fastgam.design.design import SmoothBlock
from fastgam.formula import Frame
from fastgam.inference.fitted import Fitted
from fastgam.inference.prediction import term_values


def is_curve(fitted: Fitted, block: SmoothBlock) -> bool:
    covariates = block.term.covariates
    return len(covariates) == 1 and not isinstance(fitted.sample[covariates[0].label], Factor)


def observed_values(fitted: Fitted, block: SmoothBlock) -> Floats:
    """The covariate in the rows to which the smooth applies."""
    x = np.asarray(fitted.sample[block.term.covariates[0].label])
    multiplier = block.term.multiplier(fitted.sample)
    return x.ravel() if multiplier is None else x[multiplier != 0].ravel()


def curve(fitted: Fitted, block: SmoothBlock, points: int, level: float, covariance: Floats) -> pd.DataFrame:
    """The smooth over its covariate's range, with any `by` at 1: x, estimate, std_error, lower, upper."""
    term, label = block.term, block.term.covariates[0].label
    observed = np.asarray(fitted.sample[label])
    grid = np.linspace(observed.min(), observed.max(), points)
    columns: dict[str, Column] = {label: grid}
    if term.by is not None:
        by = fitted.sample[term.by.label]
        on = (
            Factor(np.full(points, term.level, np.int32), by.levels)
            if isinstance(by, Factor)
            else np.ones(points)
        )
        columns.setdefault(term.by.label, on)
    (estimate,), (error,) = term_values(fitted, Frame(columns, points), [block], covariance)
    margin = ndtri((1 + level) / 2) * error
    return pd.DataFrame(
        {
            "x": grid,
            "estimate": estimate,
            "std_error": error,
            "lower": estimate - margin,
            "upper": estimate + margin,
        }
    )
