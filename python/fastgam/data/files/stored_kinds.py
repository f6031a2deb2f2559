"""Recovers the kind that a column had before it was written to Parquet.

Parquet itself keeps categories only if they are text, and a partition key only as a folder's name. The
rest is in the notes that Arrow, pandas and polars leave in a file. This module needs pyarrow, which is
optional, so it is imported only when files are read.
"""

import base64
import contextlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from fastgam.data.columns import Factor
from fastgam.data.convert import to_vector
from fastgam.data.levels import extend, merged_levels
from fastgam.data.vector import Kind, Vector
from fastgam.errors import DataError

PandasNote: TypeAlias = Mapping[str, Any]  # what pandas recorded of a column, as JSON

_KEY_TYPES = (pa.int64(), pa.float64(), pa.bool_(), pa.timestamp("ns"), pa.timestamp("ns", "UTC"))
_PADDED = r"^-?0[\dxX]"
# Arrow would read these as numbers, but never writes a number so.
_NOT_AS_ARROW_WRITES = _PADDED + r"|^\+|^\d+(\.\d*0|[eE]\d+)$|^(nan|NaN)$"


@dataclass(frozen=True)
class StoredKind:
    """A column's Arrow type as it is read, and whether its values stand for categories."""

    type: pa.DataType
    is_categorical: bool = False
    ordered: bool = False

    def vector(self, name: str, column: pa.ChunkedArray) -> Vector:
        """The column as the model sees it."""
        description = f"The column {name!r}"
        if not self.is_categorical:
            return to_vector(column, description)
        if pa.types.is_dictionary(self.type):
            return Vector(self._in_stored_order(name, column), Kind.FACTOR)
        distinct = pc.unique(column)
        categories = distinct.filter(pc.invert(pc.is_null(distinct, nan_is_null=True))).sort()
        codes = pc.index_in(column, categories).combine_chunks()
        return to_vector(pa.DictionaryArray.from_arrays(codes, categories, ordered=self.ordered), description)

    def _in_stored_order(self, name: str, column: pa.ChunkedArray) -> Factor:
        """The categories in an order that keeps every file's, each of which may list only some of them."""
        vector = to_vector(column, f"The column {name!r}")
        assert isinstance(vector.data, Factor)
        levels: tuple[str, ...] | None = vector.data.levels
        if column.num_chunks > 1 and not pa.types.is_binary(self.type.value_type):
            levels = merged_levels([tuple(chunk.dictionary.to_pylist()) for chunk in column.chunks])
        if levels is None and self.ordered:
            raise DataError(f"The files order the categories of {name!r} differently. Give them one order.")
        return extend(vector, levels or vector.data.levels, ordered=self.ordered)


def pandas_notes(schema: pa.Schema) -> dict[str, PandasNote]:
    """What pandas recorded of each column, including those that became partition keys."""
    return {note.get("field_name"): note for note in (schema.pandas_metadata or {}).get("columns", ())}


def _noted_categories(type_: pa.DataType, note: PandasNote) -> StoredKind:
    if note.get("pandas_type") != "categorical":
        return StoredKind(type_)
    return StoredKind(type_, is_categorical=True, ordered=bool((note.get("metadata") or {}).get("ordered")))


def column_kinds(file: pq.ParquetFile) -> dict[str, StoredKind]:
    """The kind of each column of an open ParquetFile."""
    schema = file.schema_arrow
    encoded = (file.metadata.metadata or {}).get(b"ARROW:schema")
    if encoded is None:  # fastparquet leaves only pandas' notes
        notes = pandas_notes(schema)
        return {field.name: _noted_categories(field.type, notes.get(field.name, {})) for field in schema}
    written = {field.name: field for field in pa.ipc.read_schema(pa.py_buffer(base64.b64decode(encoded)))}
    return {field.name: _written_kind(field.type, written.get(field.name, field)) for field in schema}


def _written_kind(type_: pa.DataType, written: pa.Field) -> StoredKind:
    if not pa.types.is_dictionary(written.type):
        return StoredKind(type_)
    if pa.types.is_duration(written.type.value_type):  # these come back as bare integers
        type_ = written.type.value_type
    marks = list(written.metadata or {})
    if any(mark.startswith(b"_PL_CATEGORICAL") for mark in marks):  # polars gives these no order of their own
        return StoredKind(pa.large_string(), is_categorical=True)
    is_enum = any(mark.startswith(b"_PL_ENUM") for mark in marks)
    return StoredKind(type_, is_categorical=True, ordered=written.type.ordered or is_enum)


def _first_cast(labels: pa.Array, types: Sequence[pa.DataType]) -> pa.Array:
    """The labels as the first type that reads all of them and keeps them apart, or else as text."""
    for type_ in types:
        with contextlib.suppress(pa.ArrowInvalid):
            values = labels.cast(type_)
            if len(values.unique()) == len(labels.unique()):
                return values
    return labels


def _any_match(pattern: str, labels: pa.Array) -> bool:
    return bool(pc.any(pc.match_substring_regex(labels, pattern)).as_py())


def partition_values(labels: Sequence[str | None], note: PandasNote) -> tuple[pa.Array, StoredKind, str]:
    """A partition key's value in each file, its kind, and a sentence on whatever had to be assumed."""
    text = pa.array(labels, pa.string())
    doubt = ""
    if not note:
        is_long = _any_match(r"^-?\d{16,}$", text)
        values = text if is_long or _any_match(r"^\d+[eE]\d+$", text) else _first_cast(text, _KEY_TYPES[:3])
        if _any_match(_PADDED, text) and values.type != text.type:
            doubt = "was read as numbers, though it has leading zeros. Write factor({0}), or float({0})."
        elif values.type == text.type and _first_cast(text, _KEY_TYPES[3:]).type != text.type:
            doubt = "was read as text, though it looks like dates. Write as.Date({0}), or factor({0})."
    elif unit := re.fullmatch(r"timedelta64\[(\w+)\]", str(note.get("numpy_type"))):
        values = text.cast(pa.int64()).cast(pa.duration(unit[1]))
    elif note.get("pandas_type") in ("unicode", "bytes", "object") or (
        note.get("pandas_type") == "categorical" and _any_match(_NOT_AS_ARROW_WRITES, text)
    ):
        values = text
    else:
        values = _first_cast(text, _KEY_TYPES)
    kind = _noted_categories(values.type, note)
    if kind.ordered and values.type == text.type:
        doubt = (
            "was ordered, but the names of folders keep no order, so its levels were sorted by the alphabet. "
            "Write ordered({0}, levels=c(...)), or factor({0}, ordered=FALSE)."
        )
    return values, kind, doubt


def _canonical(type_: pa.DataType) -> pa.DataType:
    """The one type for all that mean the same to a model."""
    if pa.types.is_dictionary(type_):
        return _canonical(type_.value_type)
    if pa.types.is_integer(type_) or pa.types.is_floating(type_) or pa.types.is_decimal(type_):
        return pa.float64()
    if pa.types.is_timestamp(type_) or pa.types.is_date(type_):
        return pa.timestamp("us")
    if pa.types.is_duration(type_):
        return pa.duration("us")
    if pa.types.is_list(type_) or pa.types.is_large_list(type_) or pa.types.is_fixed_size_list(type_):
        return pa.large_list(_canonical(type_.value_type))
    return pa.large_string() if str(type_) in ("string", "string_view") else type_


def common_kind(name: str, kinds: Mapping[Path, StoredKind]) -> StoredKind:
    """The kind to which a column is cast in every file. Numbers are categories if any file says so."""
    first_path, first = next(iter(kinds.items()), (None, StoredKind(pa.float64())))
    type_ = _canonical(first.type)
    for path, kind in kinds.items():
        if _canonical(kind.type) != type_:
            raise DataError(
                f"The column {name!r} is {kind.type} in {path}, but {first.type} in {first_path}. Write it "
                "with one type in every file."
            )
    categorical = [kind for kind in kinds.values() if kind.is_categorical]
    if not categorical:
        return StoredKind(type_)
    if any(pa.types.is_dictionary(kind.type) for kind in categorical):
        if not all(pa.types.is_dictionary(kind.type) for kind in kinds.values()):
            return StoredKind(type_)  # plain text in some files leaves the levels with no order
        type_ = pa.dictionary(pa.int32(), type_)
    elif all(pa.types.is_integer(kind.type) for kind in kinds.values()):
        # Floats would merge long identifiers.
        type_ = pa.uint64() if first.type == pa.uint64() else pa.int64()
    return StoredKind(type_, is_categorical=True, ordered=all(kind.ordered for kind in categorical))
