"""Reads Parquet files as one table, a chunk of rows at a time."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np

from fastgam.errors import DataError

_SUFFIXES = (".parquet", ".parq", ".pq", "")
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


def names_files(data: object) -> bool:
    paths = data if isinstance(data, list | tuple) and data else [data]
    return all(isinstance(path, str | os.PathLike) for path in paths)


def _arrow() -> Any:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise DataError(
            "Reading Parquet files needs pyarrow. Install it with `pip install pyarrow`."
        ) from None
    return pyarrow


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, _arrow().ArrowException) as error:
        raise DataError(
            f"{path} cannot be read as Parquet; it may be truncated or damaged. Write it again, or leave it "
            f"out. The reader said: {error}"
        ) from error


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


@dataclass(frozen=True, eq=False)
class _File:
    path: Path
    stamp: tuple[int, int]
    n_rows: int
    types: Mapping[str, Any]
    keys: Mapping[str, str | None]  # the columns that its folders' names give, as in year=2020


def _natural_order(path: Path) -> list[Any]:
    """Puts part-2 before part-10."""
    return [int(piece) if j % 2 else piece for j, piece in enumerate(re.split(r"(\d+)", str(path)))]


def _listing(given: Path) -> list[tuple[Path, dict[str, str | None]]]:
    """The files that a path stands for, each with its partition keys."""
    if not given.exists():
        raise DataError(f"There is no file or folder {given}. The data must be a table, or Parquet files.")
    if not given.is_dir():
        return [(given, {})]
    found = []
    for path in sorted(given.rglob("*"), key=_natural_order):
        parts = path.relative_to(given).parts
        if (
            path.is_file()
            and path.suffix.lower() in _SUFFIXES
            and not any(p.startswith((".", "_")) for p in parts)
        ):
            pairs = (map(unquote, part.split("=", 1)) for part in parts[:-1] if "=" in part)
            found.append((path, {name: None if value == _HIVE_NULL else value for name, value in pairs}))
    if not found:
        raise DataError(f"The folder {given} holds no Parquet files.")
    return found


def _open(path: Path, keys: Mapping[str, str | None]) -> _File:
    with _reading(path), _arrow().parquet.ParquetFile(path) as file:
        types = {field.name: field.type for field in file.schema_arrow}
        if len(types) < len(file.schema_arrow):
            raise DataError(f"{path} has several columns of the same name. Rename all but one.")
        own_keys = {name: value for name, value in keys.items() if name not in types}
        return _File(path, _stamp(path), file.metadata.num_rows, types, own_keys)


def _plain(kind: Any) -> Any:
    """The one type for all that mean the same to a model."""
    pa = _arrow()
    if pa.types.is_dictionary(kind):
        return _plain(kind.value_type)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return pa.float64()
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return pa.timestamp("us")
    if pa.types.is_duration(kind):
        return pa.duration("us")
    if pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind):
        return pa.large_list(_plain(kind.value_type))
    return pa.large_string() if str(kind) in ("string", "string_view") else kind


class Piece(NamedTuple):
    table: Any  # of Arrow
    rows: slice  # its place among the rows of all the files
    path: Path | None


class ParquetFiles:
    """A file, a folder or a list of them. Only those `wanted` columns that they have are read."""

    def __init__(self, data: Any, wanted: Collection[str]) -> None:
        paths: Sequence[Any] = data if isinstance(data, list | tuple) else [data]
        self._files = [
            _open(*found) for path in paths for found in _listing(Path(path).expanduser().absolute())
        ]
        self.n_rows = sum(file.n_rows for file in self._files)
        self.longest = max(file.n_rows for file in self._files)
        self.names = list(dict.fromkeys(name for file in self._files for name in (*file.types, *file.keys)))
        self.read = [name for name in self.names if name in wanted]
        self.schema = _arrow().schema([(name, self._common_type(name)) for name in self.read])

    def _common_type(self, name: str) -> Any:
        pa = _arrow()
        labels = (file.keys.get(name) or "0" for file in self._files)
        key_type = pa.int64() if all(re.fullmatch(r"-?\d{1,15}", label) for label in labels) else pa.string()
        kinds = {}
        for file in self._files:
            if name not in file.types and name not in file.keys:
                raise DataError(
                    f"{file.path} has no column {name!r}, which others have. Add it, or leave the file out."
                )
            if not pa.types.is_null(kind := file.types.get(name, key_type)) and file.n_rows:
                kinds[file.path] = kind
        first_path, first = next(iter(kinds.items()), (None, pa.float64()))
        for path, kind in kinds.items():
            if _plain(kind) != _plain(first):
                raise DataError(
                    f"The column {name!r} is {kind} in {path}, but {first} in {first_path}. Write it with "
                    "one type in every file."
                )
        if kinds and all(map(pa.types.is_dictionary, kinds.values())):
            return pa.dictionary(pa.int32(), _plain(first), all(kind.ordered for kind in kinds.values()))
        return _plain(first)

    def _conformed(self, batch: Any, file: _File, n_rows: int) -> Any:
        pa = _arrow()
        columns = (
            pa.repeat(pa.scalar(file.keys[field.name], pa.string()), n_rows)
            if field.name in file.keys
            else batch[field.name]
            for field in self.schema
        )
        cast = [
            column.cast(kind, safe=False) for column, kind in zip(columns, self.schema.types, strict=True)
        ]
        return pa.Table.from_arrays(cast, schema=self.schema)

    def pieces(self, size: int) -> Iterator[Piece]:
        """Of at most `size` rows, and each from one file."""
        start = 0
        for file in self._files:
            if not file.path.exists() or _stamp(file.path) != file.stamp:
                raise DataError(f"{file.path} has changed or gone since the fit began. Fit the model again.")
            names = [name for name in self.schema.names if name in file.types]
            # With a buffer, pages are read as they are needed, however large the file's row groups are.
            with (
                _reading(file.path),
                _arrow().parquet.ParquetFile(
                    file.path, buffer_size=2**20, pre_buffer=False, page_checksum_verification=True
                ) as reader,
            ):
                for batch in reader.iter_batches(size, columns=names, use_threads=False):
                    rows = slice(start, start := start + batch.num_rows)
                    yield Piece(self._conformed(batch, file, batch.num_rows), rows, file.path)

    def gathered(self, tables: Sequence[Any], positions: Sequence[np.ndarray]) -> tuple[Any, np.ndarray]:
        """Rows taken from pieces, with their positions: in their order in the files, and without repeats."""
        rows, places = np.unique(np.concatenate([np.zeros(0, int), *positions]), return_index=True)
        return _arrow().concat_tables([self.schema.empty_table(), *tables]).take(places), rows
