"""The correlation that residuals have at each lag or distance within their groups."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from fastgam.data.columns import number_combinations
from fastgam.errors import FormulaError
from fastgam.formula.grouping import factors_of
from fastgam.formula.rows import SERIES
from fastgam.mixed.series import Series
from fastgam.results.diagnostics.residuals import residuals
from fastgam.results.fitted import Fitted


def _series(fitted: Fitted) -> Series:
    """The correlation's series; or else the data's order, within the finest grouping or any `ar_start`."""
    frame, used = fitted.frame, fitted.has_weight()
    if fitted.correlation:
        return Series.of(fitted.correlation, frame, used)
    codes: list[np.ndarray] = [np.cumsum(frame.extras.get(SERIES, np.zeros(frame.n_rows)), dtype=np.intp)]
    if fitted.random_terms:
        finest = max(fitted.random_terms, key=lambda term: term.n_levels)
        codes = [factor.codes for factor in factors_of(finest.groups, frame)]
    groups = number_combinations([column[used] for column in codes], int(used.sum()))
    order = np.argsort(groups, kind="stable")
    return Series(None, np.flatnonzero(used)[order], groups[order], np.zeros((len(order), 0)))


def autocorrelation(fitted: Fitted, kind: str, lags: int, level: float) -> pd.DataFrame:
    values = residuals(fitted.conditional, kind, 0)
    if values.ndim > 1:
        raise FormulaError(f"{fitted.family!r} has several residuals in a row. Use residuals().")
    series = _series(fitted)
    correlation, values, sums = series.correlation, values[series.order], np.zeros((3, lags + 2))
    is_spatial = correlation is not None and correlation.is_spatial and not correlation.is_markov
    in_steps = correlation is not None and correlation.needs_whole_gaps
    width = series.extent / (2 * lags) if is_spatial else 1
    most_apart = min(len(values) if is_spatial else lags, int(series.sizes.max()) - 1)
    for apart in range(1, most_apart + 1):
        later = np.flatnonzero(series.before >= apart)  # the later row of each pair within a group
        distances = np.full(len(later), 1.0 * apart)
        if is_spatial or in_steps:
            distances = series.norms(series.positions[later] - series.positions[later - apart])
        bins = np.minimum(np.ceil(distances / width - 1e-6), lags + 1).astype(np.intp)
        parts = None, distances, values[later] * values[later - apart]
        sums += [np.bincount(bins, part, lags + 2) for part in parts]
    pairs, distances, products = sums[:, :-1][:, sums[0, :-1] > 0]
    means = distances / pairs
    columns = {
        "distance" if is_spatial else "lag": means if is_spatial else np.rint(means).astype(int),
        "autocorrelation": products / pairs / (np.mean(values**2) or 1),
        "pairs": pairs.astype(int),
        "limit": ndtri((1 + level) / 2) / np.sqrt(pairs),
    }
    return pd.DataFrame(columns)
