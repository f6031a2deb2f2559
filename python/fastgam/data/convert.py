"""Converts a column of any library and dtype to a Vector.

An array that needs no conversion comes back as a read-only view, so `flags.owndata` tells whether the
memory is ours or the user's.
"""

import datetime
import decimal
import numbers
from collections.abc import Sequence
from types import UnionType
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastgam.data.columns import Factor, Floats
from fastgam.data.levels import label_of, labelled, sorted_text
from fastgam.data.vector import Kind, Vector
from fastgam.errors import DataError

_SCALAR_KINDS: tuple[tuple[UnionType | type, Kind], ...] = (
    (str | bytes, Kind.TEXT),
    (bool | np.bool_, Kind.LOGICAL),
    (datetime.date | np.datetime64, Kind.DATE),
    (datetime.timedelta | np.timedelta64, Kind.DURATION),
    (numbers.Real | decimal.Decimal, Kind.NUMBER),
)


def to_vector(values: object, description: str) -> Vector:
    """Read a series, array, list or scalar. `description` names it in an error."""
    try:
        return values if isinstance(values, Vector) else _convert(values)
    except (TypeError, ValueError, OverflowError, NotImplementedError) as error:
        raise DataError(f"{description} cannot be used: {error}") from error


def days_from_iso(labels: Sequence[str]) -> Floats:
    """The days since 1970 of ISO 8601 dates, in UTC unless they give an offset; NaN for any other text."""
    return _from_pandas(pd.to_datetime(list(labels), format="ISO8601", utc=True, errors="coerce")).numbers()


def library_of(value: object) -> str:
    """The table library that defines the value's class or a base of it, or ''. This imports nothing."""
    packages = [base.__module__.partition(".")[0] for base in type(value).__mro__]
    return next((name for name in packages if name in ("pandas", "polars", "pyarrow", "narwhals")), "")


def _convert(values: Any) -> Vector:
    if type(values) is np.ndarray:
        return _from_array(values)
    library = library_of(values)
    if library == "pyarrow":
        return _from_pandas(values.to_pandas())
    if library == "pandas" and hasattr(values, "dtype"):
        return _from_pandas(values)
    if library in ("polars", "narwhals") and hasattr(values, "dtype"):
        return _from_narwhals(values)
    if isinstance(values, np.ma.MaskedArray):
        return _from_array(np.where(np.ma.getmaskarray(values), np.array(None), values.data))
    array = np.asarray(values)
    if array.dtype.kind in "US" and not isinstance(values, np.ndarray):
        array = np.asarray(values, dtype=object)  # NumPy would have spelt a NaN among strings "nan"
    return _from_array(array)


def _from_array(array: NDArray) -> Vector:
    array = np.atleast_1d(array)
    if array.ndim > 2 or 0 in array.shape[1:]:
        raise ValueError(f"it has the shape {array.shape}, and must be a vector or a matrix.")
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    code = array.dtype.kind
    if code in "fiub":
        floats = np.ascontiguousarray(array, dtype=np.float64)
        if floats is array or not floats.flags.owndata:
            floats = floats.view()
            floats.flags.writeable = False
        return Vector(floats, Kind.LOGICAL if code == "b" else Kind.NUMBER)
    if code in "Mm":
        return Vector(_days(array), Kind.DATE if code == "M" else Kind.DURATION)
    if code in "OUST":
        return _from_objects(array.astype(object, copy=False))
    raise TypeError(f"its type is {array.dtype}. Convert it to real numbers, strings or dates.")


def _days(times: NDArray) -> Floats:
    """Days since 1970. Whole days are split off first, so that every unit rounds to the same float."""
    unit, multiple = np.datetime_data(times.dtype)
    if unit not in ("s", "ms", "us", "ns") or multiple != 1:
        unit = "ns" if unit in ("ns", "ps", "fs", "as") else "us"
        times = times.astype(f"{times.dtype.kind}8[{unit}]")
    ticks_a_day = np.timedelta64(1, "D") // np.timedelta64(1, unit)  # type: ignore[call-overload]
    whole, rest = np.divmod(times.astype(np.int64), ticks_a_day)
    return np.ascontiguousarray(np.where(np.isnat(times), np.nan, whole + rest / ticks_a_day))


def _from_objects(array: NDArray[np.object_]) -> Vector:
    missing = pd.isna(array)
    present = array[~missing]
    types = set(map(type, present))
    if types and types <= {list, tuple, np.ndarray} and array.ndim == 1:
        rows = np.array(present.tolist(), dtype=np.float64)
        matrix = np.full((len(array), *rows.shape[1:]), np.nan)
        matrix[~missing] = rows
        return _from_array(matrix)
    kind = _common_kind(types, present)
    if kind is Kind.TEXT:
        if array.ndim != 1:
            raise TypeError("it is a matrix of text. A matrix must hold numbers.")
        return _from_strings(array)
    values = np.full(array.shape, np.nan)
    if kind is Kind.DATE:
        values[~missing] = _days(pd.to_datetime(present, utc=True).tz_convert(None).to_numpy())
    elif kind is Kind.DURATION:
        values[~missing] = _days(pd.to_timedelta(present).to_numpy())
    else:
        values[~missing] = present.astype(np.float64)
    return Vector(values, kind)


def _kind_of(scalar_type: type) -> Kind:
    for classes, kind in _SCALAR_KINDS:
        if issubclass(scalar_type, classes):
            return kind
    raise TypeError(f"it holds {scalar_type.__name__} objects. Convert them to numbers, strings or dates.")


def _common_kind(types: set[type], present: NDArray[np.object_]) -> Kind:
    kinds = set(map(_kind_of, types))
    if len(kinds) == 1:
        return kinds.pop()
    if kinds <= {Kind.NUMBER, Kind.LOGICAL}:
        return Kind.NUMBER
    examples = {_kind_of(type(value)): value for value in present[::-1]}
    mixture = " and ".join(f"{kind} ({value!r})" for kind, value in sorted(examples.items()))
    raise TypeError(f"it mixes {mixture}. Convert it with pandas.to_numeric() or .astype(str).")


def _from_strings(strings: NDArray | pd.api.extensions.ExtensionArray) -> Vector:
    codes, distinct = pd.factorize(strings)
    labels = [label.decode() if isinstance(label, bytes) else str(label) for label in distinct]
    return sorted_text(codes, labels)


def _from_pandas(series: pd.Series | pd.Index) -> Vector:
    dtype = series.dtype
    if isinstance(dtype, np.dtype):
        return _from_array(np.asarray(series.to_numpy()))
    array = getattr(series, "array", series)
    if isinstance(dtype, pd.CategoricalDtype):
        factor = labelled(array.codes, _category_labels(dtype.categories), bool(dtype.ordered))
        return Vector(factor, Kind.FACTOR)
    if isinstance(dtype, pd.StringDtype):
        return _from_strings(array)
    if isinstance(dtype, pd.ArrowDtype):
        return _convert(array.__arrow_array__())
    if isinstance(dtype, pd.DatetimeTZDtype):
        return _from_array(array.tz_convert(None).to_numpy())
    if isinstance(dtype, pd.PeriodDtype):
        return _from_array(array.to_timestamp().to_numpy())
    if dtype.kind in "fiub" and not isinstance(dtype, pd.SparseDtype):
        values = _from_array(array.to_numpy(dtype=np.float64, na_value=np.nan)).data
        return Vector(values, Kind.LOGICAL if dtype.kind == "b" else Kind.NUMBER)
    return _from_array(np.asarray(array))


def _category_labels(categories: pd.Index) -> list[str]:
    """Categories read as the same values would in a plain column, so that the two match."""
    if categories.dtype.kind in "fMm":
        vector = _from_pandas(categories)
        return [label_of(value, vector.kind) for value in vector.numbers().tolist()]
    return [str(category) for category in categories.tolist()]


def _from_narwhals(native: Any) -> Vector:
    import narwhals as nw

    series = nw.from_native(native, series_only=True)
    dtype = series.dtype
    if dtype.is_numeric() or dtype == nw.Boolean:
        values = _from_array(series.cast(nw.Float64).to_numpy()).data
        return Vector(values, Kind.LOGICAL if dtype == nw.Boolean else Kind.NUMBER)
    if isinstance(dtype, nw.Datetime) and dtype.time_zone:
        series = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    if isinstance(dtype, nw.Enum):
        codes = pd.Index(dtype.categories).get_indexer(series.to_numpy())
        return Vector(Factor(codes.astype(np.int32), tuple(dtype.categories), ordered=True), Kind.FACTOR)
    if dtype == nw.Categorical:
        return Vector(_from_strings(series.to_numpy()).data, Kind.FACTOR)
    return _from_array(series.to_numpy())
