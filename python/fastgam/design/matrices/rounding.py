"""Rounds covariates to a few values. Each bin stands at the mean of its members, so slopes are not biased."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastgam.data import Column, Factor, Floats
from fastgam.data.columns import evenly_spread, joined
from fastgam.ops import host
from fastgam.ops.discrete import MAX_BINS
from fastgam.runtime.hosts import ALONE, Hosts

# By how many covariates are smoothed together: the bins for each, and the most points that stay unrounded.
_DEFAULTS = {1: (1000, 4096), 2: (128, 128**2)}
_MOST_SHARED = 2**20  # values that the hosts pool to find quantiles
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


def _distinct_on_all(columns: Sequence[Column], most: int, hosts: Hosts) -> Rounded | None:
    each = hosts.gather((own := _distinct(columns, most)) and own.points)
    if hosts.count == 1 or None in each:
        return None if None in each else own
    return (
        own if _distinct([joined(parts) for parts in zip(*filter(None, each), strict=True)], most) else None
    )


def _assigned(x: Floats, edges: Floats, hosts: Hosts) -> tuple[NDArray[np.uint16], Floats, Floats]:
    index, counts, means = host.assign_bins(x, edges)
    if hosts.count > 1:
        counts, sums = hosts.total((counts, counts * (means - edges[0])))
        means = np.where(counts > 0, edges[0] + sums / np.maximum(counts, 1), means)
    return index, counts, means


def _binned(x: Floats, bins: int, hosts: Hosts) -> Rounded:
    lows, highs, lengths = np.transpose(hosts.gather((x.min(), x.max(), len(x))))
    low, high, n = lows.min(), highs.max(), lengths.sum()
    index, counts, means = _assigned(x, np.linspace(low, high, bins + 1)[1:-1], hosts)
    if counts.max() > _UNEVEN * n / bins:
        # A long tail would take nearly all the bins, so half of them go by quantiles.
        shared = np.sort(x)
        if hosts.count > 1:
            shared = np.sort(np.concatenate(hosts.gather(shared[:: math.ceil(n / _MOST_SHARED)])))
        quantiles = shared[np.linspace(0, len(shared) - 1, 16 * bins).astype(np.intp)]
        place = (np.linspace(0, 1, len(quantiles)) + (quantiles - low) / (high - low)) / 2
        edges = np.unique(np.interp(np.linspace(0, 1, bins + 1)[1:-1], place, quantiles))
        index, _, means = _assigned(x, edges, hosts)
    return Rounded(index, [np.clip(means, low, high)], is_exact=False)


def _cells(columns: Sequence[Column], bins: int, hosts: Hosts) -> Rounded:
    each = [rounded([column], bins, hosts) for column in columns]
    codes, count = _joint_codes([own.index for own in each])
    rows, sizes = members(codes, count), np.bincount(codes)
    sums = [1.0 * sizes, *(np.bincount(codes, _values(column)) for column in columns)]
    if hosts.count > 1:  # a cell is known to all by the points that its margins stand at
        keys = [_values(own.points[0])[own.index[rows]] for own in each]
        table = np.hstack([np.array([*keys, *sums]), *hosts.gather(np.array([*keys, *sums]))])
        cells = _joint_codes(list(table[: len(keys)]))[0]
        sums = [np.bincount(cells[count:], own[count:])[cells[:count]] for own in table[len(keys) :]]
    points = [
        c[rows] if isinstance(c, Factor) else own / sums[0] for c, own in zip(columns, sums[1:], strict=True)
    ]
    return Rounded(codes.astype(np.uint16), points, is_exact=False)


def rounded(columns: Sequence[Column], bins: int | None, hosts: Hosts = ALONE) -> Rounded:
    """Covariates that are smoothed together, on a grid with `bins` along each; None is the default."""
    first, d = columns[0], len(columns)
    if d == 1 and isinstance(first, Factor):
        every_level = Factor(np.arange(len(first.levels), dtype=np.int32), first.levels, first.ordered)
        return Rounded(first.codes.astype(np.uint16), [every_level], is_exact=True)
    finest = int(MAX_BINS ** (1 / d) + 1e-9)
    each, most = (
        _DEFAULTS.get(d, (finest, MAX_BINS)) if bins is None else (min(bins, finest), min(bins**d, MAX_BINS))
    )
    if found := _distinct_on_all(columns, most, hosts):
        return found
    return _binned(np.asarray(first), each, hosts) if d == 1 else _cells(columns, max(each, 2), hosts)
