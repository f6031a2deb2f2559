"""Joins the rows that several hosts offer for a common sample."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastgam.data import Factor, Kind, Table
from fastgam.data.files.parquet import Piece
from fastgam.data.levels import extend, merged_levels
from fastgam.data.vector import Vector
from fastgam.errors import DataError
from fastgam.formula.sources import Description


def _joined(name: str, vectors: Sequence[Vector]) -> Vector:
    known = [vector for vector in vectors if not vector.missing().all()] or vectors[:1]
    kinds = {(vector.kind, Description.of(vector).row_shape) for vector in known}
    if len(kinds) > 1:
        listed = " and ".join(
            sorted(f"{kind}{f' in {shape[0]} columns' if shape else ''}" for kind, shape in kinds)
        )
        raise DataError(f"The column {name!r} holds {listed} on different hosts. Give it one type on all.")
    first = known[0]
    if not isinstance(first.data, Factor):
        parts = [Description.of(first).conform(name, vector).numbers() for vector in vectors]
        return Vector(np.concatenate(parts), first.kind)
    each = [vector.data.levels for vector in known if isinstance(vector.data, Factor)]
    levels = tuple(sorted(set().union(*each))) if first.kind is Kind.TEXT else merged_levels(each)
    if levels is None:
        raise DataError(f"The hosts order the categories of {name!r} differently. Give them one order.")
    codes = np.concatenate([extend(vector, levels, ordered=False).codes for vector in vectors])
    return Vector(Factor(codes, levels, first.data.ordered), first.kind)


def pooled(tables: Sequence[Mapping[str, Vector]]) -> dict[str, Vector]:
    """The hosts' tables, end to end."""
    for name in sorted(set().union(*tables)):
        for host in (host for host, table in enumerate(tables) if name not in table):
            raise DataError(f"Host {host} has no {name!r}, which others have. Give all the same columns.")
    return {name: _joined(name, [table[name] for table in tables]) for name in tables[0]}


@dataclass(frozen=True, eq=False)
class _Vectors:
    """Columns in memory, with the little of an Arrow table that a survey uses."""

    columns: dict[str, Vector]
    n_rows: int

    def __len__(self) -> int:
        return self.n_rows

    def take(self, rows: np.ndarray) -> _Vectors:
        taken = {name: Vector(vector.data[rows], vector.kind) for name, vector in self.columns.items()}
        return _Vectors(taken, len(rows))


class HeldTable:
    """A table in memory that is surveyed as `ParquetFiles` are."""

    def __init__(self, data: Any, wanted: Collection[str]) -> None:
        table = Table(data)
        self.names, self.n_rows, self.longest = list(table.names), table.n_rows, table.n_rows
        self.read = [name for name in table.names if name in wanted]
        self.doubts: dict[str, str] = {}
        self._whole = _Vectors({name: table.vector(name) for name in self.read}, table.n_rows)

    def pieces(self, size: int) -> Iterator[Piece]:
        yield Piece(self._whole, slice(0, self.n_rows), None)

    def vectors(self, table: _Vectors) -> dict[str, Vector]:
        return table.columns

    def gathered(
        self, tables: Sequence[Any], positions: Sequence[np.ndarray]
    ) -> tuple[dict[str, Vector], np.ndarray]:
        rows = np.unique(np.concatenate(positions))
        return self._whole.take(rows).columns, rows
