"""Rounds covariates to a few values. Each bin stands at the mean of its members, so slopes are not biased."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from fastgam.data import Column, Factor, Floats
from fastgam.data.columns import (
    distinct_values,
    evenly_spread,
    joined,
    number_rows,
    representatives,
    values_of,
)
from fastgam.data.levels import all_levels
from fastgam.ops import host
from fastgam.ops.discrete import MAX_BINS
from fastgam.runtime.hosts import ALONE, Hosts

# By how many covariates are smoothed together: the bins for each, and the most points that stay unrounded.
_DEFAULTS = {1: (1000, 4096), 2: (128, 128**2)}
_MOST_SHARED = 2**20  # values that a host receives from the others, to find quantiles
_UNEVEN = 8  # even bins serve unless one holds this many times its share of the rows


@dataclass(frozen=True, eq=False)
class Rounded:
    """Row r is rounded to `points[index[r]]`."""

    index: NDArray[np.uint16]
    points: list[Column]  # for each covariate
    is_exact: bool


def _distinct(columns: Sequence[Column], most: int) -> Rounded | None:
    """The covariates unrounded, unless they have more than `most` distinct rows."""
    keys, n = [values_of(column) for column in columns], len(columns[0])
    if any(len(distinct_values(key[: 2 * most])) > most for key in keys):  # which is far quicker than hashing
        return None
    if n > 8 * most and number_rows([key[evenly_spread(n, 2 * most)] for key in keys])[1] > most:
        return None
    index, count = number_rows(keys)
    if count > most:
        return None
    rows = representatives(index, count)
    return Rounded(index.astype(np.uint16), [column[rows] for column in columns], is_exact=True)


def _distinct_on_all(columns: Sequence[Column], most: int, hosts: Hosts) -> Rounded | None:
    """This host's covariates unrounded, unless all the hosts together have more than `most` distinct rows."""
    found = _distinct(columns, most)
    points = hosts.gather(found.points if found else [])
    is_few = all(points) and _distinct([joined(parts) for parts in zip(*points, strict=True)], most)
    return found if is_few else None


def _assigned(x: Floats, edges: Floats, hosts: Hosts) -> tuple[NDArray[np.uint16], Floats, Floats]:
    """The bin of each x; and each bin's count and mean, over all the hosts."""
    index, counts, means = host.assign_bins(x, edges)
    counts, sums = hosts.total((counts, counts * (means - edges[0])))
    return index, counts, np.where(counts > 0, edges[0] + sums / np.maximum(counts, 1), means)


def _merged(first: Floats, second: Floats) -> Floats:
    return np.sort(np.append(first, second), kind="stable")  # which merges two sorted runs in linear time


def _binned(x: Floats, bins: int, hosts: Hosts) -> Rounded:
    """One covariate, in bins whose edges all the hosts share."""
    lows, highs, lengths = np.transpose(hosts.gather((x.min(), x.max(), len(x))))
    low, high, n = lows.min(), highs.max(), lengths.sum()
    index, counts, means = _assigned(x, np.linspace(low, high, bins + 1)[1:-1], hosts)
    if counts.max() > _UNEVEN * n / bins:
        # A long tail would take nearly all the bins, so half of them go by quantiles.
        stride = max(math.ceil((n - lengths.min()) / _MOST_SHARED), 1)
        ordered = reduce(_merged, hosts.gather(np.sort(x)[::stride]))
        quantiles = ordered[np.linspace(0, len(ordered) - 1, 16 * bins).astype(np.intp)]
        place = (np.linspace(0, 1, len(quantiles)) + (quantiles - low) / (high - low)) / 2
        edges = np.unique(np.interp(np.linspace(0, 1, bins + 1)[1:-1], place, quantiles))
        index, _, means = _assigned(x, edges, hosts)
    return Rounded(index, [np.clip(means, low, high)], is_exact=False)


def _cells(columns: Sequence[Column], bins: int, hosts: Hosts) -> Rounded:
    """Several covariates, in the occupied cells of a grid. A cell stands at its mean over all the hosts."""
    axes = [rounded([column], bins, hosts) for column in columns]
    index, count = number_rows([axis.index for axis in axes])
    rows = representatives(index, count)
    pairs = zip(columns, axes, strict=True)
    # The hosts number an axis's bins alike, but not its unrounded values, which therefore name themselves.
    keys = np.array([values_of(x[rows]) if axis.is_exact else axis.index[rows] for x, axis in pairs], float)
    sums = np.array([np.bincount(index), *(np.bincount(index, values_of(column)) for column in columns)])
    all_keys, all_sums = map(np.hstack, zip(*hosts.gather((keys, sums)), strict=True))
    # With this host's cells in front, they keep their numbers.
    cells = number_rows(list(np.hstack([keys, all_keys])))[0][count:]
    sizes, *totals = (np.bincount(cells, row)[:count] for row in all_sums)
    points = [x[rows] if isinstance(x, Factor) else totals[j] / sizes for j, x in enumerate(columns)]
    return Rounded(index.astype(np.uint16), points, is_exact=False)


def rounded(columns: Sequence[Column], bins: int | None, hosts: Hosts = ALONE) -> Rounded:
    """Covariates that are smoothed together, on a grid with `bins` along each; None is the default."""
    first, d = columns[0], len(columns)
    if d == 1 and isinstance(first, Factor):
        every_level = all_levels(first.levels, first.ordered)
        return Rounded(first.codes.astype(np.uint16), [every_level], is_exact=True)
    finest = int(MAX_BINS ** (1 / d) + 1e-9)
    if bins is None:
        bins, most_unrounded = _DEFAULTS.get(d, (finest, MAX_BINS))
    else:
        bins, most_unrounded = min(bins, finest), min(bins**d, MAX_BINS)
    if found := _distinct_on_all(columns, most_unrounded, hosts):
        return found
    return _binned(np.asarray(first), bins, hosts) if d == 1 else _cells(columns, max(bins, 2), hosts)
