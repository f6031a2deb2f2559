"""Matches the rows of a pandas Series or DataFrame to those of the data, by their labels."""

from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastgam.errors import DataError, warn

_Values = TypeVar("_Values")
_BY_POSITION = "To match by position, pass its .to_numpy()."


def labels_of(values: object) -> pd.Index | None:
    """The index of a pandas Series or DataFrame. Nothing else labels its rows."""
    return values.index if isinstance(values, pd.Series | pd.DataFrame) else None


def in_order_of(index: pd.Index | None, values: _Values, name: str) -> _Values:
    """The values with a row for each of the data's rows, whose labels are `index`.

    Values that cannot be matched by label come back as they are, for the caller to check their length.
    `name` is what a message calls them.

    >>> in_order_of(pd.Index(["b", "a"]), pd.Series({"a": 1, "b": 2, "c": 3}), "weights").tolist()
    [2, 1]
    """
    if index is None or not isinstance(values, pd.Series | pd.DataFrame):
        return values
    labels = _with_levels_of(index, values.index)
    if labels.equals(index):
        return values
    has_same_length = len(labels) == len(index)
    if not has_same_length and _is_numbered(index):
        # The data may be the first of those rows, or any of them after reset_index().
        return values
    places = _places(index, labels, name)
    if places is None:
        if has_same_length and not _has_no_order_of_its_own(labels, index):
            warn(
                f"The index of {name} differs from the data's, so it was matched by position. {_BY_POSITION}"
            )
        return values
    if has_same_length and _is_numbered(labels) and not index.is_unique:
        # After concat() the position is right, and after sampling with replacement the label is.
        warn(
            f"The data's index has duplicates and that of {name} counts from 0, so it was matched by "
            f"position. {_BY_POSITION} To match by label, pass its .loc[data.index]."
        )
        return values
    return values.take(places)


def _is_numbered(index: pd.Index) -> bool:
    """Whether it counts from 0, as the index of a new Series does."""
    return bool(pd.api.types.is_integer_dtype(index.dtype) and index.equals(pd.RangeIndex(len(index))))


def _has_no_order_of_its_own(labels: pd.Index, index: pd.Index) -> bool:
    """Whether the labels are those of a new Series, or of a filtered one beside renumbered data."""
    return _is_numbered(labels) or (_is_numbered(index) and labels.is_monotonic_increasing)


def _with_levels_of(index: pd.Index, labels: pd.Index) -> pd.Index:
    """The labels with their named levels in the data's order, if both are a MultiIndex."""
    names = list(index.names)
    has_distinct_levels = labels.nlevels == len(set(names)) == len(names) > 1
    return labels.reorder_levels(names) if has_distinct_levels and set(labels.names) == set(names) else labels


def _places(index: pd.Index, labels: pd.Index, name: str) -> NDArray[np.intp] | None:
    """Where each of the data's labels is among `labels`; None if any of them is not there."""
    if index.nlevels != labels.nlevels:
        return None
    if labels.is_unique and not isinstance(labels, pd.IntervalIndex):  # which would match what it contains
        places = labels.get_indexer(index)
        return places if (places >= 0).all() else None
    if not index.isin(labels).all():
        return None
    shared = np.flatnonzero(labels.isin(index))
    if labels[shared].equals(index):
        return shared
    if labels[shared].is_unique:
        return shared[labels[shared].astype(object).get_indexer(index.astype(object))]
    raise DataError(
        f"The index of {name} has duplicates and is not in the data's order, so its rows cannot be matched. "
        f"Make it a column of the data, or give both a unique index. {_BY_POSITION}"
    )
