"""Whether a smooth has left a pattern in the residuals, as one with too few basis functions does.

The residual variance from differences between neighbours is compared with the usual one (Wood 2017, §5.9).
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastgam.data import Factor, Floats, Frame
from fastgam.design.design import SmoothBlock
from fastgam.results.fitted import Fitted
from fastgam.results.predictions.linear import term_values
from fastgam.results.terms.grids import with_columns
from fastgam.smooths.products.tensor import TensorProduct

_NEIGHBOURS, _SHUFFLES = 3, 400


def _by_steepness(fitted: Fitted, block: SmoothBlock, frame: Frame, label: str) -> Floats:
    """A tensor product's covariates have no common unit, so each counts by the term's mean slope in it."""
    x = np.asarray(frame[label])
    if not (width := np.ptp(x)):
        return x
    moved = with_columns(frame, {label: x + width / 1000})
    before, after = (term_values(fitted, own, [block], None)[0][0] for own in (frame, moved))
    return (x - x.min()) / width * np.nanmean(np.abs(after - before)) / (width / 1000)


def _pairs(fitted: Fitted, block: SmoothBlock, frame: Frame) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Of rows that are neighbours."""
    from scipy.spatial import KDTree

    labels = [variable.label for variable in block.term.covariates]
    if len(labels) == 1:
        order = np.argsort(np.asarray(frame[labels[0]]), kind="stable")
        return order[:-1], order[1:]
    is_tensor = isinstance(block.term.basis, TensorProduct)
    points = np.column_stack(
        [_by_steepness(fitted, block, frame, j) if is_tensor else np.asarray(frame[j]) for j in labels]
    )
    count, rows = min(_NEIGHBOURS, len(points) - 1), np.arange(len(points))
    nearest = KDTree(points).query(points, count + 1)[1]
    others = np.argsort(nearest == rows[:, None], axis=1, kind="stable")[
        :, :count
    ]  # ties may displace the row
    return np.repeat(rows, count), np.take_along_axis(nearest, others, axis=1).ravel()


def basis_table(fitted: Fitted, frame: Frame, residuals: Floats, rng: np.random.Generator) -> pd.DataFrame:
    """`residuals` (n, responses) are those of the frame's rows. Factors and matrices have no neighbours."""
    rows, n = [], frame.n_rows
    orders = np.vstack([np.arange(n), rng.permuted(np.tile(np.arange(n), (_SHUFFLES, 1)), axis=1)])
    for block in fitted.design.smooths:
        own, test = residuals[:, min(block.predictor, residuals.shape[1] - 1)], [np.nan, np.nan]
        has_factor = any(isinstance(frame[variable.label], Factor) for variable in block.term.covariates)
        if (
            n > 2
            and own.any()
            and not (has_factor or block.term.width(frame) or block.term.basis.open_levels)
        ):
            first, second = _pairs(fitted, block, frame)
            spreads = np.array([np.mean((moved[first] - moved[second]) ** 2) / 2 for moved in own[orders]])
            test = [spreads[0] / np.mean(own**2), np.mean(spreads <= spreads[0])]
        rows.append([block.term.size, fitted.posterior.edf[block.columns].sum(), *test])
    labels = [block.label for block in fitted.design.smooths]
    return pd.DataFrame(rows, labels, ["k", "edf", "k_index", "p_value"], dtype=float).astype({"k": int})
