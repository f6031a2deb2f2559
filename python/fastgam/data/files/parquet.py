"""Reads Parquet files as one table, a chunk of rows at a time."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from fastgam.data.files.paths import Part, are_paths, expanded_paths, is_meant_as_parquet, parquet_parts
from fastgam.data.vector import Vector
from fastgam.errors import DataError

if TYPE_CHECKING:
    import pyarrow as pa

    from fastgam.data.files.stored_kinds import PandasNote, StoredKind


def are_parquet_paths(data: object) -> bool:
    """Whether the data are paths of Parquet files, which are read in chunks. CSV files are read whole."""
    paths = expanded_paths(data) if are_paths(data) else []
    return any(path.is_dir() or is_meant_as_parquet(path) for path in paths)


def _arrow() -> ModuleType:
    try:
        import pyarrow.parquet
    except ImportError:
        raise DataError(
            "Reading Parquet files needs pyarrow. Install it with `pip install pyarrow`."
        ) from None
    return pyarrow


def _failure(path: Path) -> str:
    """Why a file cannot be read. One that is merely in another format is not called damaged."""
    with contextlib.suppress(OSError), open(path, "rb") as file:
        start = file.read(4)
        if start.strip(b"\0") and not b"PAR1".startswith(start):
            return "it is in another format. Convert it, or give CSV files by themselves and named .csv"
    return "it may be truncated or damaged. Write it again, or leave it out"


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, _arrow().ArrowException) as error:
        raise DataError(f"{path} cannot be read as Parquet; {_failure(path)}.") from error


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


@dataclass(frozen=True, eq=False)
class _File:
    path: Path
    stamp: tuple[int, int]
    n_rows: int
    kinds: Mapping[str, StoredKind]
    keys: Mapping[str, str | None]  # the columns that only its folders' names give
    key_notes: Mapping[str, PandasNote]


def _open(part: Part) -> _File:
    from fastgam.data.files.stored_kinds import column_kinds, pandas_notes

    with _reading(part.path), _arrow().parquet.ParquetFile(part.path) as file:
        kinds = column_kinds(file)
        if len(kinds) < len(file.schema_arrow):
            raise DataError(f"{part.path} has several columns of the same name. Rename all but one.")
        keys = {name: label for name, label in part.keys.items() if name not in kinds}
        notes = {name: note for name, note in pandas_notes(file.schema_arrow).items() if name in keys}
        return _File(part.path, _stamp(part.path), file.metadata.num_rows, kinds, keys, notes)


def _stored_index(file: _File) -> pd.Index | None:
    with _reading(file.path), _arrow().parquet.ParquetFile(file.path) as reader:
        notes = (reader.schema_arrow.pandas_metadata or {}).get("index_columns")
        if notes and isinstance(span := notes[0], dict):
            index = pd.RangeIndex(span["start"], span["stop"], span["step"])
            return index if len(index) == file.n_rows else None  # a partition has the whole table's note
        return reader.read(notes).to_pandas().index if notes else None


class Piece(NamedTuple):
    table: pa.Table
    rows: slice  # its place among the rows of all the files
    path: Path | None


class ParquetFiles:
    """A file, a folder, a pattern or a list of them. Only those `wanted` columns that they have are read.

    `doubts` holds, for each column whose kind had to be assumed, a sentence that says so.
    """

    def __init__(self, data: object, wanted: Collection[str]) -> None:
        arrow = _arrow()
        # This makes pandas tell Arrow of its own types. Otherwise periods would be read as plain integers.
        arrow.array(pd.array([], dtype="period[D]"))
        self._files = [_open(part) for part in parquet_parts(data)]
        self.n_rows = sum(file.n_rows for file in self._files)
        self.longest = max(file.n_rows for file in self._files)
        self.is_partitioned = any(file.keys for file in self._files)
        self.names = list(dict.fromkeys(name for file in self._files for name in (*file.kinds, *file.keys)))
        self.read = [name for name in self.names if name in wanted]
        self.doubts: dict[str, str] = {}
        self._key_values: dict[str, pa.Array] = {}  # each key's value in each file
        self._kinds = {name: self._common_kind(name) for name in self.read}
        self.schema = arrow.schema([(name, kind.type) for name, kind in self._kinds.items()])

    def _key_kind(self, name: str) -> StoredKind:
        from fastgam.data.files.stored_kinds import partition_values

        note = next((file.key_notes[name] for file in self._files if name in file.key_notes), {})
        labels = [file.keys.get(name) for file in self._files]
        self._key_values[name], kind, doubt = partition_values(labels, note)
        if doubt:
            self.doubts[name] = f"The partition key {name!r} {doubt.format(name)}"
        return kind

    def _common_kind(self, name: str) -> StoredKind:
        from fastgam.data.files.stored_kinds import common_kind

        keyed = [file.path for file in self._files if name in file.keys]
        kinds = dict.fromkeys(keyed, self._key_kind(name)) if keyed else {}
        for file in self._files:
            if name in file.keys or not file.n_rows:
                continue
            if name not in file.kinds:
                raise DataError(
                    f"{file.path} has no column {name!r}, which others have. Add it, or leave the file out."
                )
            if not _arrow().types.is_null(file.kinds[name].type):
                kinds[file.path] = file.kinds[name]
        return common_kind(name, kinds)

    def _conformed(self, batch: pa.RecordBatch, file_number: int) -> pa.Table:
        arrow, file, columns = _arrow(), self._files[file_number], []
        for field in self.schema:
            if field.name in file.keys:
                column = arrow.repeat(self._key_values[field.name][file_number], batch.num_rows)
            else:
                column = batch[field.name].cast(file.kinds[field.name].type)
            columns.append(column.cast(field.type, safe=False))
        return arrow.Table.from_arrays(columns, schema=self.schema)

    def pieces(self, size: int) -> Iterator[Piece]:
        """The rows in pieces of at most `size`, each of which comes from one file."""
        start = 0
        for file_number, file in enumerate(self._files):
            if not file.path.exists() or _stamp(file.path) != file.stamp:
                raise DataError(f"{file.path} has changed or gone since the fit began. Fit the model again.")
            names = [name for name in self.schema.names if name in file.kinds]
            # With a buffer, pages are read as they are needed, however large the file's row groups are.
            options = {"buffer_size": 2**20, "pre_buffer": False, "page_checksum_verification": True}
            with _reading(file.path), _arrow().parquet.ParquetFile(file.path, **options) as reader:
                for batch in reader.iter_batches(size, columns=names, use_threads=False):
                    stop = start + batch.num_rows
                    yield Piece(self._conformed(batch, file_number), slice(start, stop), file.path)
                    start = stop

    def index(self) -> pd.Index | None:
        """The rows' labels, if pandas stored them with every file."""
        indexes = [_stored_index(file) for file in self._files if file.n_rows]
        known = [index for index in indexes if index is not None]
        if not known or len(known) < len(indexes):
            return None
        if len(known) > 1 and all(index.equals(pd.RangeIndex(len(index))) for index in known):
            return None  # each file numbers its own rows
        return known[0].append(known[1:])

    def vectors(self, table: pa.Table) -> dict[str, Vector]:
        """The columns of a piece's table, each of the kind that it had when it was written."""
        return {name: kind.vector(name, table[name]) for name, kind in self._kinds.items()}

    def gathered(
        self, tables: Sequence[pa.Table], positions: Sequence[np.ndarray]
    ) -> tuple[dict[str, Vector], np.ndarray]:
        """Rows taken from pieces, with their positions: in their order in the files, and without repeats."""
        rows, places = np.unique(np.concatenate([np.zeros(0, int), *positions]), return_index=True)
        vectors = self.vectors(_arrow().concat_tables([self.schema.empty_table(), *tables]))
        return {name: vector.take(places) for name, vector in vectors.items()}, rows
