"""Whether a smooth has left a pattern in the residuals, as one with too few basis functions does.

The residual variance from differences between neighbours is compared with the usual one (Wood 2017, §5.9).
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from fastgam.data import Factor, Floats, Frame
from fastgam.design.design import SmoothBlock
from fastgam.results.fitted import Fitted
from fastgam.results.posterior.dense import Indices
from fastgam.results.predictions.linear import term_values
from fastgam.results.terms.grids import with_columns

_NEIGHBOURS, _SHUFFLES = 3, 400


def _by_steepness(fitted: Fitted, block: SmoothBlock, frame: Frame, label: str) -> Floats:
    """A tensor product's covariates have no common unit, so each counts by the term's mean slope in it."""
    x = np.asarray(frame[label])
    if not (width := np.ptp(x)):
        return x
    moved = with_columns(frame, {label: x + width / 1000})
    before, after = (term_values(fitted, rows, [block], None)[0][0] for rows in (frame, moved))
    return (x - x.min()) / width * np.nanmean(np.abs(after - before)) / (width / 1000)


def _neighbours(fitted: Fitted, block: SmoothBlock, frame: Frame) -> tuple[Indices, Indices]:
    """The first and the second rows of the pairs that are neighbours in the term's covariates."""
    from scipy.spatial import KDTree

    labels = block.term.labels
    if len(labels) == 1:
        order = np.argsort(np.asarray(frame[labels[0]]), kind="stable")
        return order[:-1], order[1:]
    is_isotropic = block.term.basis.covariate_space.is_isotropic
    axes = [np.asarray(frame[j]) if is_isotropic else _by_steepness(fitted, block, frame, j) for j in labels]
    points = np.column_stack(axes)
    count, rows = min(_NEIGHBOURS, len(points) - 1), np.arange(len(points))
    nearest = KDTree(points).query(points, count + 1)[1]
    # Ties may displace a row from the first place among its own neighbours.
    others = np.argsort(nearest == rows[:, None], axis=1, kind="stable")[:, :count]
    return np.repeat(rows, count), np.take_along_axis(nearest, others, axis=1).ravel()


def basis_table(fitted: Fitted, frame: Frame, residuals: Floats, rng: np.random.Generator) -> pd.DataFrame:
    """The test of each smooth, given the residuals (n, responses) of the frame's rows."""
    rows, n = [], frame.n_rows
    orders = np.vstack([np.arange(n), rng.permuted(np.tile(np.arange(n), (_SHUFFLES, 1)), axis=1)])
    for block in fitted.design.smooths:
        values, test = residuals[:, min(block.predictor, residuals.shape[1] - 1)], [np.nan, np.nan]
        # Factors and matrices have no neighbours.
        has_factor = any(isinstance(frame[variable.label], Factor) for variable in block.term.covariates)
        has_neighbours = not (has_factor or block.term.width(frame) or block.term.basis.open_levels)
        if n > 2 and values.any() and has_neighbours:
            first, second = _neighbours(fitted, block, frame)
            spreads = np.array([np.mean((moved[first] - moved[second]) ** 2) / 2 for moved in values[orders]])
            test = [spreads[0] / np.mean(values**2), np.mean(spreads <= spreads[0])]
        rows.append([block.term.size, fitted.edf_of(block), *test])
    labels = [block.label for block in fitted.design.smooths]
    return pd.DataFrame(rows, labels, ["k", "edf", "k_index", "p_value"], dtype=float).astype({"k": int})
