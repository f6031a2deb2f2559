"""The correlation that residuals have at each lag or distance within their groups."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtri

from fastgam.correlations.serial import CompoundSymmetry
from fastgam.correlations.spatial import Spatial
from fastgam.data import Floats
from fastgam.data.columns import number_combinations
from fastgam.errors import FormulaError
from fastgam.formula.grouping import factors_of
from fastgam.formula.rows import SERIES
from fastgam.mixed.series import Indices, Series
from fastgam.results.fitted import Fitted


def _series(fitted: Fitted) -> Series:
    """The correlation's; or else the data's order, within the finest random grouping or any `ar_start`."""
    frame, mixed = fitted.frame, fitted.mixed
    used = np.concatenate([piece.response.weights > 0 for piece, _ in fitted.pieces()])
    if mixed and mixed.correlation:
        return Series.of(mixed.correlation, frame, used)
    codes: list[np.ndarray] = [np.cumsum(frame.extras.get(SERIES, np.zeros(frame.n_rows)), dtype=np.intp)]
    if mixed and mixed.terms:
        codes = [f.codes for f in factors_of(max(mixed.terms, key=lambda term: term.n_levels).groups, frame)]
    groups = number_combinations([own[used] for own in codes], int(used.sum()))
    order = np.argsort(groups, kind="stable")
    return Series(None, np.flatnonzero(used)[order], groups[order], np.zeros((len(order), 0)))


def _pairs(series: Series, most: int) -> Iterator[tuple[int, Indices]]:
    """For each number of rows apart, the later rows of the pairs within groups."""
    for apart in range(1, min(most, int(series.sizes.max()) - 1) + 1):
        yield apart, np.flatnonzero(series.before >= apart)


def autocorrelation(fitted: Fitted, residuals: Floats, lags: int, level: float) -> pd.DataFrame:
    if residuals.ndim > 1:
        raise FormulaError(f"{fitted.family!r} has several residuals in a row. Use residuals().")
    series = _series(fitted)
    correlation, values, sums = series.correlation, residuals[series.order], np.zeros((3, lags + 2))
    is_spatial = isinstance(correlation, Spatial) and not correlation.is_markov
    in_steps = correlation and correlation.needs_whole_gaps and not isinstance(correlation, CompoundSymmetry)
    width = series.extent / (2 * lags) if is_spatial else 1
    for apart, later in _pairs(series, len(values) if is_spatial else lags):
        distances = np.full(len(later), 1.0 * apart)
        if is_spatial or in_steps:
            distances = series.norms(series.positions[later] - series.positions[later - apart])
        bins = np.minimum(np.ceil(distances / width - 1e-6), lags + 1).astype(np.intp)
        parts = None, distances, values[later] * values[later - apart]
        sums += [np.bincount(bins, part, lags + 2) for part in parts]
    pairs, distances, products = sums[:, :-1][:, sums[0, :-1] > 0]
    columns = {
        "distance" if is_spatial else "lag": distances / pairs
        if is_spatial
        else np.rint(distances / pairs).astype(int),
        "autocorrelation": products / pairs / (np.mean(values**2) or 1),
        "pairs": pairs.astype(int),
        "limit": ndtri((1 + level) / 2) / np.sqrt(pairs),
    }
    return pd.DataFrame(columns)
