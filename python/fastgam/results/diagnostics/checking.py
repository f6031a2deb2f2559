"""The tables of `GAM.check`: a test of each basis's size, and the residuals' expected quantiles.

A smooth with too few basis functions leaves a pattern in the residuals. To find it, their variance from
differences between neighbours is compared with the usual one (Wood 2017, §5.9).
"""

import numpy as np
import pandas as pd
from numpy.random import Generator

from fastgam.data import Factor, Floats, Frame
from fastgam.design import SmoothBlock
from fastgam.errors import FastGAMError, only_once
from fastgam.paths.rows import Observed
from fastgam.results.diagnostics.residuals import residuals_of
from fastgam.results.fitted import Fitted
from fastgam.results.posterior.dense import Indices
from fastgam.results.predictions.draw_weights import weights_count_repeats
from fastgam.results.predictions.linear import term_values
from fastgam.results.terms.grids import with_columns

_NEIGHBOURS, _SHUFFLES = 3, 400
_REPLICATES = 100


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


def _simulated(fitted: Fitted, eta: Floats, weights: Floats, kind: str, rng: Generator) -> Floats | None:
    """The residuals (replicates, any) of drawn responses, or None if the family cannot be drawn from."""
    family, eta, weights = fitted.family, np.tile(eta, _REPLICATES), np.tile(weights, _REPLICATES)
    if kind == "quantile" or not family.is_separable:
        return None
    try:
        with only_once(None):
            precisions = np.ones_like(weights) if weights_count_repeats(fitted) else weights
            response = family.response(family.sample(rng, fitted.at(eta), precisions).T, weights, "a draw")
    except FastGAMError:
        return None
    values = residuals_of(fitted, Observed(Frame({}, len(weights)), response), eta, kind, rng)
    return values.T.reshape(_REPLICATES, -1)


def quantile_table(
    fitted: Fitted, residuals: Floats, eta: Floats, weights: Floats, kind: str, level: float, rng: Generator
) -> tuple[pd.DataFrame, bool]:
    """The sorted residuals with their expected values and band; and whether the model itself gave those."""
    observed, draws = np.sort(residuals.ravel()), _simulated(fitted, eta, weights, kind, rng)
    is_simulated = draws is not None
    if draws is None:
        centre, spread = (0, 1) if kind == "quantile" else (observed.mean(), observed.std())
        draws = rng.normal(centre, spread, (_REPLICATES, len(observed)))
    draws = np.sort(draws, axis=1)
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
    columns = {"expected": draws.mean(axis=0), "observed": observed, "lower": lower, "upper": upper}
    return pd.DataFrame(columns), is_simulated
