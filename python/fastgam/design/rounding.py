"""Rounds covariates to a few values. Each bin stands at the mean of its members, so slopes are not biased."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastgam.columns import Column, Factor, Floats, evenly_spread
from fastgam.ops import host
from fastgam.ops.discrete import MAX_BINS

# By how many covariates are smoothed together: the bins for each, and the most points that stay unrounded.
_DEFAULTS = {1: (1000, 4096), 2: (128, 128**2)}
_UNEVEN = 8  # even bins serve unless one holds this many times its share of the rows


@dataclass(frozen=True, eq=False)
class Rounded:
    """Row r is rounded to `points[index[r]]`."""

    index: NDArray[np.uint16]
    points: list[Column]  # for each covariate
    is_exact: bool


def _values(column: Column) -> NDArray:
    return column.codes if isinstance(column, Factor) else column


def members(index: NDArray[np.integer], count: int) -> NDArray[np.intp]:
    """A row in each bin; the first row, for an empty one."""
    rows = np.zeros(count, np.intp)
    rows[index] = np.arange(len(index))
    return rows


def _joint_codes(keys: Sequence[NDArray]) -> tuple[NDArray[np.intp], int]:
    """Numbers the distinct rows."""
    codes, distinct = pd.factorize(keys[0])
    for key in keys[1:]:
        own, values = pd.factorize(key)
        codes, distinct = pd.factorize(codes * len(values) + own)
    return codes, len(distinct)


def _distinct(columns: Sequence[Column], most: int) -> Rounded | None:
    """The covariates unrounded, unless they have more than `most` distinct rows."""
    keys, n = [_values(column) for column in columns], len(columns[0])
    if n > 8 * most and _joint_codes([key[evenly_spread(n, 2 * most)] for key in keys])[1] > most:
        return None
    codes, count = _joint_codes(keys)
    if count > most:
        return None
    rows = members(codes, count)
    return Rounded(codes.astype(np.uint16), [column[rows] for column in columns], is_exact=True)


def _binned(x: Floats, bins: int) -> Rounded:
    low, high = x.min(), x.max()
    index, counts, means = host.assign_bins(x, np.linspace(low, high, bins + 1)[1:-1])
    if counts.max() > _UNEVEN * len(x) / bins:
        # A long tail would take nearly all the bins, so half of them go by quantiles.
        quantiles = np.sort(x)[np.linspace(0, len(x) - 1, 16 * bins).astype(np.intp)]
        place = (np.linspace(0, 1, len(quantiles)) + (quantiles - low) / (high - low)) / 2
        edges = np.unique(np.interp(np.linspace(0, 1, bins + 1)[1:-1], place, quantiles))
        index, _, means = host.assign_bins(x, edges)
    return Rounded(index, [np.clip(means, low, high)], is_exact=False)


def rounded(columns: Sequence[Column], bins: int | None) -> Rounded:
    """Covariates that are smoothed together, on a grid with `bins` along each; None is the default."""
    first, d = columns[0], len(columns)
    if d == 1 and isinstance(first, Factor):
        every_level = Factor(np.arange(len(first.levels), dtype=np.int32), first.levels, first.ordered)
        return Rounded(first.codes.astype(np.uint16), [every_level], is_exact=True)
    finest = int(MAX_BINS ** (1 / d) + 1e-9)
    each, most = (
        _DEFAULTS.get(d, (finest, MAX_BINS)) if bins is None else (min(bins, finest), min(bins**d, MAX_BINS))
    )
    if found := _distinct(columns, most):
        return found
    if d == 1:
        return _binned(np.asarray(first), each)
    codes, count = _joint_codes([rounded([column], max(each, 2)).index for column in columns])
    rows, sizes = members(codes, count), np.bincount(codes)
    points = [c[rows] if isinstance(c, Factor) else np.bincount(codes, c) / sizes for c in columns]
    return Rounded(codes.astype(np.uint16), points, is_exact=False)
