"""The two kinds of column that every layer above the data understands: numbers and factors."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]  # of float64, which NumPy's own annotations lose track of in linear algebra

GOLDEN_RATIO = (1 + 5**0.5) / 2
_MOST_COPIES = 2**21


@dataclass(frozen=True, eq=False)
class Factor:
    """A categorical column: row i has the level `levels[codes[i]]`, or none where its code is -1."""

    codes: NDArray[np.int32]
    levels: tuple[str, ...]
    ordered: bool = False

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: slice | NDArray[np.integer] | NDArray[np.bool_]) -> "Factor":
        return replace(self, codes=self.codes[rows])

    def used_levels(self) -> NDArray[np.bool_]:
        used = np.zeros(len(self.levels) + 1, dtype=bool)  # the last place takes the missing values
        used[self.codes] = True
        return used[:-1]


# Numbers are C-contiguous float64: a vector, or a matrix with a row for each observation.
Column: TypeAlias = Floats | Factor


def values_of(column: Column) -> NDArray:
    """A column's numbers, or a factor's codes."""
    return column.codes if isinstance(column, Factor) else column


def owned(array: NDArray) -> NDArray:
    """The array, read-only and in memory that the user cannot change; only a view needs copying."""
    if not (array.flags.owndata and array.flags.c_contiguous):
        array = array.copy()
    array.flags.writeable = False
    return array


def owned_column(column: Column) -> Column:
    return replace(column, codes=owned(column.codes)) if isinstance(column, Factor) else owned(column)


def joined(columns: Sequence[Column]) -> Column:
    """Numbers, or factors with the same levels, end to end."""
    values = np.concatenate([values_of(column) for column in columns])
    return replace(columns[0], codes=values) if isinstance(columns[0], Factor) else values


def consecutive_slices(sizes: Iterable[int]) -> list[slice]:
    """The places of parts with these sizes, when they are laid end to end."""
    return [slice(start, stop) for start, stop in pairwise(accumulate(sizes, initial=0))]


def repeated(value: float | bool, n: int) -> NDArray:
    """n copies of the value. Very many are a broadcast, which takes no memory but is slower to use."""
    return np.full(n, value) if n <= _MOST_COPIES else np.broadcast_to(value, n)


def distinct_values(x: Floats) -> Floats:
    """The sorted distinct values. Unlike `np.unique`, this makes only one copy of values that all differ."""
    ordered = np.sort(x)
    is_new = ordered[1:] != ordered[:-1]
    return ordered if is_new.all() else ordered[np.append(True, is_new)]


def evenly_spread(n: int, size: int) -> NDArray[np.intp]:
    """One of n rows from each of `size` equal runs. Its place in the run keeps out of step with any cycle.

    If there are no more than `size` rows, all are taken.
    """
    size = min(size, n)
    edges = np.arange(size + 1) * n // max(size, 1)
    return edges[:-1] + (np.arange(size) * GOLDEN_RATIO % 1 * np.diff(edges)).astype(np.intp)


def as_float(label: str) -> float:
    """The number that a string spells, or NaN."""
    try:
        return float(label)
    except ValueError:
        return np.nan


def text_hint(column: Column) -> str:
    """A sentence, with a leading space, for a column that seems to be numbers read as text; or ''."""
    levels = column.levels if isinstance(column, Factor) else ()
    sample = levels[:: max(1, len(levels) // 100)]
    odd = [level for level in sample if np.isnan(as_float(level))]
    if sample and not odd:
        return " It looks like numbers stored as text or categories: convert it with .astype(float)."
    if odd and not any(np.isnan(as_float(level.replace(".", "").replace(",", "."))) for level in odd):
        return f" It looks like numbers with decimal commas ({odd[0]!r}): read the file with decimal=','."
    if len(odd) < len(sample) / 2:
        advice = "convert it with pandas.to_numeric(errors='coerce')."
        return f" It is mostly numbers, but for {odd[0]!r}: {advice}"
    return ""


def number_rows(keys: Sequence[NDArray], *, sort: bool = False) -> tuple[NDArray[np.intp], int]:
    """A number from zero for each row of the keys, the same for equal rows; and how many rows are distinct.

    The numbers follow the order of first appearance, or with `sort` the order of the keys' values. Rows are
    hashed, so that only distinct values are ever sorted.
    """
    numbers, distinct = pd.factorize(keys[0], sort=sort)
    for key in keys[1:]:
        codes, values = pd.factorize(key, sort=sort)
        # Numbering afresh after each key keeps the product from overflowing.
        numbers, distinct = pd.factorize(numbers * len(values) + codes, sort=sort)
    return numbers, len(distinct)


def number_combinations(codes: Sequence[NDArray[np.integer]], n: int) -> NDArray[np.intp]:
    """Each of n rows' rank among the combinations of codes that occur. With no codes, all rows are alike."""
    return number_rows(codes, sort=True)[0] if codes else np.zeros(n, np.intp)


def representatives(numbers: NDArray[np.integer], count: int) -> NDArray[np.intp]:
    """A row that has each number below `count`; row 0 stands in for a number that no row has."""
    rows = np.zeros(count, np.intp)
    rows[numbers] = np.arange(len(numbers))
    return rows
