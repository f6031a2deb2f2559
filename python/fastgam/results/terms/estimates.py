"""Terms, their derivatives and their differences, as tables."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from fastgam.data import Factor, Floats, Frame
from fastgam.design.design import Block
from fastgam.errors import FormulaError
from fastgam.results.fitted import Fitted
from fastgam.results.posterior.bands import Bands, Marginal, combination, pointwise, scale_df
from fastgam.results.predictions.linear import term_values
from fastgam.results.terms.grids import MOST_POINTS, as_table, with_columns

# For each order: the step as a share of the covariate's range, and the weight at each multiple of it.
_DIFFERENCES = {1: (1e-5, {-1: -0.5, 1: 0.5}), 2: (2e-4, {-1: 1.0, 0: -2.0, 1: 1.0})}


def estimates(fitted: Fitted, block: Block, frame: Frame, covariance: Floats, level: float) -> pd.DataFrame:
    """With pointwise bands, at any size."""
    (estimate,), (error,) = term_values(fitted, frame, [block], covariance)
    return as_table(fitted, frame).join(pointwise(estimate, error, level, scale_df(fitted)))


def derivatives(
    fitted: Fitted, marginal: Marginal, frame: Frame, label: str, order: int, bands: Bands
) -> pd.DataFrame:
    """By central differences."""
    share, weights = _DIFFERENCES[order]
    x, step = np.asarray(frame[label]), share * np.ptp(np.asarray(fitted.sample[label]))
    step = 2.0 ** np.floor(np.log2(step))  # so that adding it to x loses nothing
    parts = [(w / step**order, with_columns(frame, {label: x + k * step})) for k, w in weights.items()]
    return as_table(fitted, frame).join(combination(marginal, parts, bands))


def differences(
    fitted: Fitted,
    marginal: Marginal,
    frame: Frame,
    label: str,
    by_level: Frame,
    codes: Sequence[int],
    bands: Bands,
) -> pd.DataFrame:
    """For each pair of the factor's levels, the first less the second. Each pair has its own band.

    `by_level` has a row for each level, with the factor and any variables that follow from it.
    """
    factor, tables = by_level[label], []
    assert isinstance(factor, Factor)
    if (pairs := len(codes) * (len(codes) - 1) // 2) * max(frame.n_rows, 1000) > MOST_POINTS:
        raise FormulaError(
            f"{label} has {pairs:,} pairs of levels, which is too many. Choose some with levels=."
        )

    def at_level(code: int) -> Frame:
        return with_columns(frame, by_level.take(np.full(frame.n_rows, code)).columns)

    for first, second in combinations(codes, 2):
        parts = [(1.0, at_level(first)), (-1.0, at_level(second))]
        table = as_table(fitted, frame).join(combination(marginal, parts, bands))
        table.insert(0, "level_1", factor.levels[first])
        table.insert(1, "level_2", factor.levels[second])
        tables.append(table)
    return pd.concat(tables, ignore_index=True)
