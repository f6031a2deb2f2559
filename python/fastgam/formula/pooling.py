"""Joins the rows that several hosts offer for a common sample."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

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
        described = (f"{kind} in {shape[0]} columns" if shape else str(kind) for kind, shape in kinds)
        listed = " and ".join(sorted(described))
        raise DataError(f"The column {name!r} holds {listed} on different hosts. Give it one type on all.")
    first = known[0]
    if not isinstance(first.data, Factor):
        parts = [Description.of(first).conform(name, vector).numbers() for vector in vectors]
        return Vector(np.concatenate(parts), first.kind)
    level_lists = [vector.data.levels for vector in known if isinstance(vector.data, Factor)]
    is_text = first.kind is Kind.TEXT
    levels = tuple(sorted(set().union(*level_lists))) if is_text else merged_levels(level_lists)
    if levels is None:
        raise DataError(f"The hosts order the categories of {name!r} differently. Give them one order.")
    codes = np.concatenate([extend(vector, levels, ordered=False).codes for vector in vectors])
    return Vector(Factor(codes, levels, first.data.ordered), first.kind)


def pooled(tables: Sequence[Mapping[str, Vector]]) -> dict[str, Vector]:
    """The hosts' tables, end to end."""
    for name in sorted(set().union(*tables)):
        if lacking := [host for host, table in enumerate(tables) if name not in table]:
            raise DataError(
                f"Host {lacking[0]} has no {name!r}, which others have. Give all the same columns."
            )
    return {name: _joined(name, [table[name] for table in tables]) for name in tables[0]}


class HeldTable:
    """A table in memory, surveyed as `ParquetFiles` are. Its one piece holds only the rows' numbers."""

    def __init__(self, data: object, wanted: Collection[str]) -> None:
        table = Table(data)
        self.names, self.n_rows, self.longest = list(table.names), table.n_rows, table.n_rows
        self.read = [name for name in table.names if name in wanted]
        self.doubts: dict[str, str] = {}
        self._columns = {name: table.vector(name) for name in self.read}

    def pieces(self, size: int) -> Iterator[Piece]:
        yield Piece(pd.RangeIndex(self.n_rows), slice(0, self.n_rows), None)

    def vectors(self, table: pd.Index) -> dict[str, Vector]:
        return self._columns

    def gathered(
        self, tables: Sequence[pd.Index], positions: Sequence[np.ndarray]
    ) -> tuple[dict[str, Vector], np.ndarray]:
        rows = np.unique(np.concatenate(positions))
        return {name: vector.take(rows) for name, vector in self._columns.items()}, rows
