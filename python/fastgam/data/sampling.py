"""Chooses rows to stand for a large table: an even spread, and witnesses to whatever that could miss."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from itertools import chain

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastgam.data.columns import Column, Factor, Floats, distinct_values, evenly_spread
from fastgam.data.frame import Frame

SAMPLE_ROWS = 2**17  # enough to decide side constraints
_FEW_VALUES = 4096
_BLOCK = 2**16  # values that stay in cache


def _places_of_extremes(values: Floats) -> tuple[int, int] | None:
    """Where the least and the greatest number first occur; or None if all the values are NaN.

    It goes block by block, since NumPy's `argmin` would copy the whole of a read-only array.
    """
    blocks = [values[start : start + _BLOCK] for start in range(0, len(values), _BLOCK)]
    lows, highs = np.array([(np.fmin.reduce(block), np.fmax.reduce(block)) for block in blocks]).T
    if np.isnan(lows).all():
        return None

    def place_of(extremes: Floats, value: float) -> int:
        j = int((extremes == value).argmax())
        return j * _BLOCK + int((blocks[j] == value).argmax())

    return place_of(lows, np.fmin.reduce(lows)), place_of(highs, np.fmax.reduce(highs))


class Witnesses:
    """Finds, in one chunk after another, the rows that show a new level or a new extreme.

    For the numeric columns in `listed` a new value counts too, for as long as they have few.
    """

    def __init__(self, listed: Collection[str] = ()) -> None:
        self._listed = set(listed)
        self._seen: dict[str, set[object]] = defaultdict(set)
        self._ranges: dict[str, tuple[float, float]] = defaultdict(lambda: (np.inf, -np.inf))

    def _unseen(self, name: str, codes: NDArray[np.integer], keys: Collection[object]) -> Iterator[int]:
        rows = np.full(len(keys) + 1, -1)  # the last place takes the missing values
        rows[codes] = np.arange(len(codes))
        for key, row in zip(keys, rows.tolist(), strict=False):
            if row >= 0 and key not in self._seen[name]:
                self._seen[name].add(key)
                yield row

    def _extremes(self, name: str, values: Floats) -> Iterator[int]:
        flat, (low, high) = values.ravel(), self._ranges[name]
        if not len(flat):  # a matrix with no columns
            return
        if (places := _places_of_extremes(flat)) is None:
            return
        first, last = places
        self._ranges[name] = min(flat[first], low), max(flat[last], high)
        for place, is_new in ((first, flat[first] < low), (last, flat[last] > high)):
            if is_new:
                yield place // (flat.size // len(values))

    def _in_column(self, name: str, column: Column) -> Iterator[int]:
        if isinstance(column, Factor):
            yield from self._unseen(name, column.codes, column.levels)
            return
        yield from self._extremes(name, column)
        if name in self._listed and column.ndim == 1:
            codes, distinct = pd.factorize(column)
            if len(distinct) > _FEW_VALUES or len(self._seen[name]) > _FEW_VALUES:
                self._listed.remove(name)
            else:
                yield from self._unseen(name, codes, distinct.tolist())

    def find(self, columns: Mapping[str, Column]) -> NDArray[np.intp]:
        found = (self._in_column(name, column) for name, column in columns.items() if len(column))
        return np.fromiter(chain.from_iterable(found), np.intp)


def thinned(frame: Frame, size: int, listed: Collection[str] = ()) -> Frame:
    """About `size` rows, with every level and extreme, and every value of the columns in `listed`."""
    if frame.n_rows <= size:
        return frame
    witnesses = Witnesses(listed).find(frame.extras | frame.columns)
    return frame.take(distinct_values(np.append(evenly_spread(frame.n_rows, size), witnesses)))
