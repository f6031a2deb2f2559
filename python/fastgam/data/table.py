"""One view of the user's data, whichever library holds it."""

import os
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fastgam.data.alignment import in_order_of, labels_of
from fastgam.data.columns import Column
from fastgam.data.convert import library_of, to_vector
from fastgam.data.files.paths import are_paths
from fastgam.data.levels import listing
from fastgam.data.vector import Vector
from fastgam.errors import DataError, suggest, warn


class HasColumns(Protocol):
    """A pandas, polars or Arrow table."""

    @property
    def columns(self) -> object: ...


# What users may pass: a table or a dict of arrays; and for a fit, files too.
TableLike: TypeAlias = HasColumns | Mapping[str, ArrayLike]
TableOrFiles: TypeAlias = TableLike | str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
RowValues: TypeAlias = str | ArrayLike | None  # a column's name, or a value for each row

# The keys of a table's columns, its number of rows, and a function that fetches a column by its key.
_Opened: TypeAlias = tuple[Sequence[Hashable], int, Callable[..., object]]


class Table:
    """A pandas, polars or Arrow table, or a dict of arrays, whose columns are converted when first asked for.

    In a dict, a 2-D array is a matrix column and a single value stands for every row. Its rows are those
    of its first Series, to which any others are matched by label.

    Attributes:
        index: The rows' labels, or None if the data have none.

    >>> Table({"g": ["b", "a"], "x": [1, None]})["g"].levels
    ('a', 'b')
    """

    def __init__(self, data: object) -> None:
        keys, n_rows, fetch = _open(data)
        self.names: tuple[str, ...] = tuple(map(str, keys))
        self.n_rows: int = n_rows
        self.index: pd.Index | None = index_of(data, n_rows)
        self._fetch = fetch
        self._keys = dict(zip(self.names, keys, strict=True))
        self._converted: dict[str, Vector] = {}

    def __contains__(self, name: object) -> bool:
        return name in self._keys

    def __getitem__(self, name: str) -> Column:
        return self.vector(name).data

    def vector(self, name: str) -> Vector:
        """The column together with its kind."""
        if name not in self._converted:
            self._converted[name] = self._read(name)
        return self._converted[name]

    def missing_column(self, name: str, other_names: Iterable[str] = ()) -> DataError:
        nearest = suggest(name, [*self.names, *other_names])
        advice = nearest or f" Its columns are {listing(self.names) or 'none'}."
        return DataError(f"The data have no column {name!r}.{advice}")

    def _read(self, name: str) -> Vector:
        if name not in self:
            raise self.missing_column(name)
        if len(self._keys) < len(self.names) and self.names.count(name) > 1:
            raise DataError(f"The data have several columns named {name!r}. Rename or drop all but one.")
        values = self._fetch(self._keys[name])
        vector = to_vector(values, f"The column {name!r}")
        if len(vector) == self.n_rows:
            return vector
        if _length(values) is None:
            return vector.take(np.zeros(self.n_rows, dtype=np.intp))
        raise DataError(
            f"The column {name!r} has {len(vector):,} rows but others have {self.n_rows:,}; the lengths must "
            "agree. Pass what is not a column in context=."
        )


def _open(data: Any) -> _Opened:
    if isinstance(data, Table):
        return list(data.names), data.n_rows, lambda name: data._fetch(data._keys[name])
    if isinstance(data, Mapping):
        return _open_dict(data)
    if isinstance(data, np.ndarray) and data.dtype.names and data.ndim == 1:
        return list(data.dtype.names), len(data), data.__getitem__
    library = library_of(data)
    if library == "pandas" and hasattr(data, "columns"):
        return _open_pandas(data)
    if library == "pyarrow" and hasattr(data, "column_names"):  # narwhals takes no record batches
        return data.column_names, data.num_rows, data.column
    return _open_with_narwhals(data)


def _open_pandas(data: Any) -> _Opened:
    keys = data.columns.tolist()
    places = {key: place for place, key in enumerate(keys) if type(key) is str}
    # Making a Series of each column would take a twentieth of a small fit. pandas' shortcut past that is
    # private, so any frame that lacks it, or whose class may read columns in its own way, is indexed.
    array_at = getattr(data, "_get_column_array", None) if type(data) is pd.DataFrame else None

    def fetch(key: Hashable) -> object:
        if array_at and key in places and type(values := array_at(places[key])) is np.ndarray:
            return values
        return data[key]

    return keys, len(data), fetch


def index_of(data: object, n_rows: int) -> pd.Index | None:
    """The labels of a table's rows, if it has any."""
    if isinstance(data, Table):
        return data.index
    candidates = map(labels_of, data.values() if isinstance(data, Mapping) else [data])
    return next((index for index in candidates if index is not None and len(index) == n_rows), None)


def _open_dict(columns: Mapping[Hashable, object]) -> _Opened:
    n_rows = _usual_length(columns)
    index = index_of(columns, n_rows)
    has_arrays = any(labels_of(values) is None and _length(values) == n_rows for values in columns.values())

    def fetch(key: Hashable) -> object:
        given = columns[key]
        values = in_order_of(index, given, f"the column {key!r}")
        if has_arrays and values is not given and _length(given) == n_rows:
            warn(
                f"The Series {key!r} is not in the order of the dict's first. It was matched by label, and "
                "the arrays were taken to be in the first's order. Put the columns in one DataFrame."
            )
        return values

    return list(columns), n_rows, fetch


def _open_with_narwhals(data: Any) -> _Opened:
    import narwhals as nw

    try:
        frame = nw.from_native(data, eager_only=True)
    except TypeError:
        advice = " Call .collect() on it first." if hasattr(type(data), "collect") else ""
        if are_paths(data):
            advice = " Only fitting and update() take files. Read them into a table first."
        raise DataError(
            "The data must be a pandas, polars or Arrow table, or a dict of columns, "
            f"not {type(data).__name__}.{advice}"
        ) from None
    return frame.columns, len(frame), frame.get_column


def _length(values: Any) -> int | None:
    """The number of rows, or None for a single value."""
    if isinstance(values, str | bytes):
        return None
    try:
        return len(values)
    except TypeError:
        return None


def _usual_length(columns: Mapping[Hashable, object]) -> int:
    """The commonest length, so that an odd entry matters only to a formula that uses it."""
    lengths = Counter(length for length in map(_length, columns.values()) if length is not None)
    return lengths.most_common(1)[0][0] if lengths else min(len(columns), 1)
