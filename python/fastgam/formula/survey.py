"""Model frames from Parquet files: first a sample that has every level, and then one chunk after another."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastgam.data import Frame, Table
from fastgam.data.alignment import labels_of
from fastgam.data.columns import evenly_spread
from fastgam.data.files.parquet import ParquetFiles, Piece, names_files
from fastgam.data.sampling import Witnesses
from fastgam.data.vector import Vector, number
from fastgam.errors import DataError, FormulaError, only_once, warn
from fastgam.formula.functions import FUNCTIONS
from fastgam.formula.pooling import HeldTable, pooled
from fastgam.formula.rows import carry_starts, read_extras
from fastgam.formula.schema import Schema, model_frame
from fastgam.formula.syntax import Call, Name, walk
from fastgam.formula.terms import Variable
from fastgam.runtime.hosts import ALONE, Hosts

SURVEY_ROWS = 2**20
_PIECE_ROWS = 2**16
_CONVERSIONS = ("factor", "as.factor", "C", "ordered", "as.Date", "as.numeric", "as.integer", "float", "int")


@contextlib.contextmanager
def naming(piece: Piece) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        if piece.path is None:
            raise
        raise DataError(f"In a chunk of {piece.path}: {error}") from error


def wanted_columns(variables: Sequence[Variable], extras: Mapping[str, Any]) -> set[str]:
    """The names that a model may look for in its data."""
    names = {node.name for variable in variables for node in walk(variable.node) if isinstance(node, Name)}
    return names | {given for given in extras.values() if isinstance(given, str)}


def warn_of_doubts(doubts: Mapping[str, str], variables: Sequence[Variable]) -> None:
    """Say what was assumed about the kind of a file's column, unless the formula states its kind."""
    calls = (node for variable in variables for node in walk(variable.node) if isinstance(node, Call))
    converted = {node for call in calls if call.function in _CONVERSIONS for node in call.positional[:1]}
    for name, doubt in doubts.items():
        if Name(name) not in converted:
            warn(doubt)


def warn_of_unmatched_series(extras: Mapping[str, Any], is_regrouped: bool = False) -> None:
    """For files without an index: say so if a Series may well be in another order than their rows."""
    for name, given in extras.items():
        labels = labels_of(given)
        if labels is not None and (is_regrouped or not labels.is_monotonic_increasing):
            warn(
                f"The files hold no index, so {name} was matched to their rows by position. Store it in them "
                "as a column; or, if it is in the order in which they are read, pass its .to_numpy()."
            )


def _rows_of_files(files: ParquetFiles, extras: Mapping[str, Any]) -> Table:
    """A table with the files' number of rows, and with their labels if a Series is to be matched to them."""
    rows = np.broadcast_to(0, files.n_rows)
    has_series = any(labels_of(given) is not None for given in extras.values())
    if has_series and (index := files.index()) is not None:
        return Table({"rows": pd.Series(rows, index)})
    warn_of_unmatched_series(extras, files.is_partitioned)
    return Table({"rows": rows})


class FileFrames:
    """The model's variables in Parquet files. Each of `extras` is a column's name, an array or None.

    With several hosts, the data may be a table too. They are this host's, and the survey is of all.
    """

    def __init__(
        self, data: Any, variables: Sequence[Variable], extras: Mapping[str, Any], hosts: Hosts = ALONE
    ) -> None:
        self._named = {name: given for name, given in extras.items() if isinstance(given, str)}
        self._variables, self._hosts = variables, hosts
        self.files = (ParquetFiles if names_files(data) else HeldTable)(
            data, wanted_columns(variables, extras)
        )
        warn_of_doubts(self.files.doubts, variables)
        arrays = {name: given for name, given in extras.items() if name not in self._named}
        lengths = _rows_of_files(self.files, arrays) if isinstance(self.files, ParquetFiles) else Table(data)
        self._arrays = {
            name: vector.numbers().copy() for name, vector in read_extras(arrays, lengths).items()
        }
        self.warned: set[str] = set()

    def _table(self, columns: Mapping[str, Vector]) -> Table:
        """The columns that are not read are there too, for an error to suggest."""
        return Table({**dict.fromkeys(self.files.names), **columns})

    def _extras(self, rows: slice | NDArray[np.intp]) -> dict[str, Any]:
        return self._named | {name: values[rows] for name, values in self._arrays.items()}

    def _pooled(self, taken: Mapping[str, Vector], rows: NDArray[np.intp]) -> tuple[Table, dict[str, Any]]:
        """The rows that every host has taken, with their extras."""
        if self._hosts.count == 1:
            return self._table(taken), self._extras(rows)
        columns = pooled(self._hosts.gather(taken))
        arrays = pooled(self._hosts.gather({name: number(own[rows]) for name, own in self._arrays.items()}))
        return self._table(columns), self._named | arrays

    def _frame(self, schema: Schema, piece: Piece, any_levels: bool = False) -> tuple[Table, Frame]:
        with naming(piece), only_once(self.warned):
            table = self._table(self.files.vectors(piece.table))
            return table, schema.frame(
                table,
                self._variables,
                extras=self._extras(piece.rows),
                any_levels=list(schema.variables) if any_levels else (),
                gaps="were dropped",
            )

    def frames(self, schema: Schema, size: int) -> Iterator[tuple[Piece, Frame]]:
        """The complete rows of each piece. A piece with none is passed over."""
        pending = False
        for piece in self.files.pieces(size):
            table, frame = self._frame(schema, piece)
            with naming(piece):
                pending = carry_starts(frame, table, self._extras(piece.rows), pending)
            if frame.n_rows:
                yield piece, frame

    def survey(self, context: Mapping[str, object] | None) -> tuple[Frame, Schema]:
        """All the rows if they are few, or else an even spread of them with witnesses to the rest."""
        own, tables, positions = self.files.n_rows, [], []
        n = sum(self._hosts.gather(own))
        spread = evenly_spread(own, min(own, -(-SURVEY_ROWS * own // n))) if own else np.zeros(0, np.intp)

        def gather(choose: Callable[[Piece], NDArray[np.intp]]) -> tuple[Frame, Schema]:
            for piece in self.files.pieces(_PIECE_ROWS):
                rows = choose(piece)
                tables.append(piece.table.take(rows))
                positions.append(piece.rows.start + rows)
            table, extras = self._pooled(*self.files.gathered(tables, positions))
            with only_once(self.warned):
                return model_frame(
                    table, responses=[], covariates=self._variables, extras=extras, context=context
                )

        if n <= SURVEY_ROWS:
            return gather(lambda piece: np.arange(len(piece.table)))
        self._refuse_summaries()
        raw = Witnesses(self.files.read)

        def by_columns(piece: Piece) -> NDArray[np.intp]:
            first, last = spread.searchsorted([piece.rows.start, piece.rows.stop])
            with naming(piece):
                found = raw.find(
                    {name: vector.data for name, vector in self.files.vectors(piece.table).items()}
                )
            return np.append(spread[first:last] - piece.rows.start, found)

        # Expressions, and rows dropped for gaps, can make levels and extremes that no column shows.
        schema, evaluated = gather(by_columns)[1], Witnesses([variable.label for variable in self._variables])

        def by_variables(piece: Piece) -> NDArray[np.intp]:
            _, frame = self._frame(schema, piece, any_levels=True)
            return np.flatnonzero(frame.kept)[evaluated.find(frame.extras | frame.columns)]

        return gather(by_variables)

    def _refuse_summaries(self) -> None:
        for variable in self._variables:
            for call in (node for node in walk(variable.node) if isinstance(node, Call)):
                function = FUNCTIONS.get(call.function)
                if function and function.is_summary:
                    raise FormulaError(
                        f"In {variable.label}: {call.function}() needs a whole column, and the data have "
                        f"over {SURVEY_ROWS:,} rows. Compute it first, and write the number in the formula."
                    )
