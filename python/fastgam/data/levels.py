"""Makes factors, and matches the levels of one to those of another."""

import contextlib
import re
from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from heapq import heappop, heappush
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastgam.data.columns import Factor, Floats, as_float
from fastgam.data.vector import Kind, Vector
from fastgam.errors import DataError

LOGICAL_LEVELS = ("False", "True")
_MILLISECONDS_A_DAY = 86_400_000
_DATE_LABEL = re.compile(r"\d{4}-\d\d-\d\d(T[\d:.]+)?")


def remap(codes: NDArray[np.integer], new_codes: ArrayLike) -> NDArray[np.int32]:
    """Replace each code by its entry in `new_codes`, leaving -1 as it is."""
    return np.append(np.asarray(new_codes, dtype=np.int32), np.int32(-1))[codes]


def labelled(codes: NDArray[np.integer], labels: Sequence[str], ordered: bool = False) -> Factor:
    """The factor whose code i reads `labels[i]`. Codes with the same label become one level."""
    place = {label: index for index, label in enumerate(dict.fromkeys(labels))}
    return Factor(remap(codes, [place[label] for label in labels]), tuple(place), ordered)


def all_levels(levels: tuple[str, ...], ordered: bool = False) -> Factor:
    return Factor(np.arange(len(levels), dtype=np.int32), levels, ordered)


def sorted_text(codes: NDArray[np.integer], labels: Sequence[str]) -> Vector:
    place = {label: index for index, label in enumerate(sorted(set(labels)))}
    return Vector(Factor(remap(codes, [place[label] for label in labels]), tuple(place)), Kind.TEXT)


def label_of(value: float, kind: Kind) -> str:
    """How a number reads as a level: 2 and 2.0 are both "2"."""
    if kind is Kind.LOGICAL:
        return LOGICAL_LEVELS[int(value)]
    if kind is Kind.DATE:
        moment = np.datetime64(round(value * _MILLISECONDS_A_DAY), "ms")
        return str(np.datetime_as_string(moment, unit="auto"))
    return str(int(value)) if value.is_integer() else f"{value:.15g}"


def to_factor(vector: Vector) -> Factor:
    """A factor as it is, or numbers with their sorted distinct values as levels."""
    if isinstance(vector.data, Factor):
        return vector.data
    values, codes = np.unique(vector.series(), return_inverse=True)
    values = values[~np.isnan(values)]
    if (np.abs(values) >= 2.0**53).any():
        raise DataError(
            "its numbers are infinite or too large to tell apart as levels. Store them as strings."
        )
    labels = [label_of(value, vector.kind) for value in values.tolist()]
    return labelled(np.where(codes < len(values), codes, -1), labels)


def drop_unused(factor: Factor) -> Factor:
    used = factor.used_levels()
    if used.all():
        return factor
    levels = tuple(compress(factor.levels, used))
    return Factor(remap(factor.codes, np.cumsum(used) - 1), levels, factor.ordered)


def positions(labels: Sequence[str], levels: Sequence[str], *, by_value: bool) -> list[int]:
    """Where each label is among `levels`, or -1.

    With `by_value`, a label that is not there as written finds the level that spells the same number, so
    1 finds "1.0" or "01". That is for when one side was numbers: as text, "1.10" and "1.1" differ.
    """
    place = {level: index for index, level in enumerate(levels)}
    found = [place.get(label, -1) for label in labels]
    if not by_value or -1 not in found:
        return found
    by_number: dict[float, int] = {}
    for index, value in enumerate(map(_value_of, levels)):
        by_number[value] = -1 if value in by_number else index
    by_number.pop(np.nan, None)
    pairs = zip(labels, found, strict=True)
    return [index if index >= 0 else by_number.get(_value_of(label), -1) for label, index in pairs]


def _value_of(label: str) -> float:
    return {"true": 1.0, "false": 0.0}.get(label.lower(), as_float(label))


def level_values(levels: Sequence[str]) -> Floats:
    """The number that each level stands for, or NaN. True is 1, and a date is its days since 1970."""
    values = np.array([_value_of(level) for level in levels])
    for j, level in enumerate(levels):
        if _DATE_LABEL.fullmatch(level):
            with contextlib.suppress(ValueError):
                values[j] = np.datetime64(level, "ms").astype(np.int64) / _MILLISECONDS_A_DAY
    return values


def extend(vector: Vector, levels: tuple[str, ...], *, ordered: bool, by_value: bool = False) -> Factor:
    """The vector as a factor whose levels start with `levels`; any others that it has follow them."""
    factor = to_factor(vector)
    if factor.levels == levels:
        return Factor(factor.codes, levels, ordered)
    factor = drop_unused(factor)
    by_value = by_value or not isinstance(vector.data, Factor)
    places = positions(factor.levels, levels, by_value=by_value)
    extended = list(levels)
    for index, label in enumerate(factor.levels):
        if places[index] < 0:
            places[index] = len(extended)
            extended.append(label)
    return Factor(remap(factor.codes, places), tuple(extended), ordered)


def merged_levels(lists: Sequence[tuple[str, ...]]) -> tuple[str, ...] | None:
    """All the levels, sorted as far as every list's own order allows; or None if the lists disagree."""
    distinct = [levels for levels in dict.fromkeys(lists) if levels]
    if len(distinct) == 1:
        return distinct[0]
    sorter = TopologicalSorter[str]()
    for levels in distinct:
        for j, level in enumerate(levels):
            sorter.add(level, *levels[max(j - 1, 0) : j])
    try:
        sorter.prepare()
    except CycleError:
        return None
    ready: list[tuple[float, str]] = []  # a heap, in which numbers go by their values
    merged: list[str] = []
    while sorter.is_active():
        for level in sorter.get_ready():
            value = as_float(level)
            heappush(ready, (0.0 if np.isnan(value) else value, level))
        merged.append(heappop(ready)[1])
        sorter.done(merged[-1])
    return tuple(merged)


def unseen_levels(factor: Factor, n_known: int) -> list[str]:
    """The levels in use beyond the first `n_known`."""
    if len(factor.levels) == n_known:
        return []
    return [factor.levels[code] for code in np.unique(factor.codes[factor.codes >= n_known])]


def listing(levels: Sequence[str]) -> str:
    shown = ", ".join(map(repr, levels[:8]))
    return shown if len(levels) <= 8 else f"{shown} and {len(levels) - 8:,} more"
