"""The two kinds of column that every layer above the data understands: numbers and factors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]  # of float64, which NumPy's own annotations lose track of in linear algebra

GOLDEN_RATIO = (1 + 5**0.5) / 2


@dataclass(frozen=True, eq=False)
class Factor:
    """A categorical column: row i has the level `levels[codes[i]]`, or none where its code is -1."""

    codes: NDArray[np.int32]
    levels: tuple[str, ...]
    ordered: bool = False

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: slice | NDArray[np.integer] | NDArray[np.bool_]) -> Factor:
        return replace(self, codes=self.codes[rows])


# Numbers are C-contiguous float64: a vector, or a matrix with a row for each observation.
Column: TypeAlias = Floats | Factor


def joined(columns: Sequence[Column]) -> Column:
    """Numbers, or factors with the same levels, end to end."""
    values = np.concatenate([column.codes if isinstance(column, Factor) else column for column in columns])
    return replace(columns[0], codes=values) if isinstance(columns[0], Factor) else values


def evenly_spread(n: int, size: int) -> NDArray[np.intp]:
    """One of n rows from each of `size` equal runs. Its place in the run keeps out of step with any cycle."""
    edges = np.arange(size + 1) * n // size
    return edges[:-1] + (np.arange(size) * GOLDEN_RATIO % 1 * np.diff(edges)).astype(np.intp)


def as_float(label: str) -> float:
    """The number that a string spells, or NaN."""
    try:
        return float(label)
    except ValueError:
        return np.nan


def text_hint(factor: Factor) -> str:
    """A sentence, with a leading space, for a column that seems to be numbers read as text; or ''."""
    sample = factor.levels[:: max(1, len(factor.levels) // 100)]
    odd = [level for level in sample if np.isnan(as_float(level))]
    if sample and not odd:
        return " It looks like numbers stored as text or categories: convert it with .astype(float)."
    if odd and not any(np.isnan(as_float(level.replace(".", "").replace(",", "."))) for level in odd):
        return f" It looks like numbers with decimal commas ({odd[0]!r}): read the file with decimal=','."
    if len(odd) < len(sample) / 2:
        return (
            f" It is mostly numbers, but for {odd[0]!r}: convert it with pandas.to_numeric(errors='coerce')."
        )
    return ""


def number_combinations(codes: Sequence[NDArray[np.integer]], n: int) -> NDArray[np.intp]:
    """Numbers the combinations that occur from zero, in their sorted order."""
    numbers = np.zeros(n, np.intp)
    for own in codes:
        numbers = np.unique(numbers * (int(own.max(initial=0)) + 2) + own, return_inverse=True)[1]
    return numbers
