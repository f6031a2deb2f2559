"""Model frames from Parquet files: first a sample that has every level, and then one chunk after another."""

import contextlib
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastgam.data import Factor, Frame, Kind, Table, Vector, evenly_spread, labels_of, number
from fastgam.data.files.parquet import ParquetFiles, Piece, are_parquet_paths
from fastgam.data.levels import extend, merged_levels
from fastgam.data.sampling import Witnesses
from fastgam.errors import DataError, FormulaError, only_once, warn
from fastgam.formula.functions import FUNCTIONS
from fastgam.formula.rows import Extras, carry_starts, read_extras
from fastgam.formula.schema import Schema, model_frame
from fastgam.formula.sources import Description
from fastgam.formula.syntax import Name
from fastgam.formula.terms import Variable, names_in
from fastgam.runtime.hosts import ALONE, Hosts

SURVEY_ROWS = 2**20
_PIECE_ROWS = 2**16
_CONVERSIONS = ("factor", "as.factor", "C", "ordered", "as.Date", "as.numeric", "as.integer", "float", "int")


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


@contextlib.contextmanager
def naming(piece: Piece) -> Iterator[None]:
    """Put the name of the piece's file before any complaint about its data."""
    try:
        yield
    except DataError as error:
        if piece.path is None:
            raise
        raise DataError(f"In a chunk of {piece.path}: {error}") from error


def wanted_columns(variables: Sequence[Variable], extras: Extras) -> set[str]:
    """The names that a model may look for in its data."""
    return names_in(variables) | {given for given in extras.values() if isinstance(given, str)}


def warn_of_doubts(doubts: Mapping[str, str], variables: Sequence[Variable]) -> None:
    """Say what was assumed about the kind of a file's column, unless the formula states its kind."""
    calls = (call for variable in variables for call in variable.calls)
    converted = {node for call in calls if call.function in _CONVERSIONS for node in call.positional[:1]}
    for name, doubt in doubts.items():
        if Name(name) not in converted:
            warn(doubt)


def warn_of_unmatched_series(extras: Extras, is_regrouped: bool = False) -> None:
    """Warn if a Series may well be in another order than the rows of files that hold no index."""
    for name, given in extras.items():
        labels = labels_of(given)
        if labels is not None and (is_regrouped or not labels.is_monotonic_increasing):
            warn(
                f"The files hold no index, so {name} was matched to their rows by position. Store it in them "
                "as a column; or, if it is in the order in which they are read, pass its .to_numpy()."
            )


def _rows_of_files(files: ParquetFiles, extras: Extras) -> Table:
    """A table with the files' number of rows, and with their labels if a Series is to be matched to them."""
    rows = np.broadcast_to(0, files.n_rows)
    has_series = any(labels_of(given) is not None for given in extras.values())
    if has_series and (index := files.index()) is not None:
        return Table({"rows": pd.Series(rows, index)})
    warn_of_unmatched_series(extras, files.is_partitioned)
    return Table({"rows": rows})


class FileFrames:
    """The model's variables in Parquet files. Each of `extras` is a column's name, an array or None.

    With several hosts, `data` is this host's share and may be a table too. The survey covers every host.
    """

    def __init__(
        self, data: object, variables: Sequence[Variable], extras: Extras, hosts: Hosts = ALONE
    ) -> None:
        self._named = {name: given for name, given in extras.items() if isinstance(given, str)}
        self._variables, self._hosts = variables, hosts
        wanted = wanted_columns(variables, extras)
        on_disk = ParquetFiles(data, wanted) if are_parquet_paths(data) else None
        self.files = on_disk or HeldTable(data, wanted)
        warn_of_doubts(self.files.doubts, variables)
        arrays = {name: given for name, given in extras.items() if name not in self._named}
        rows = _rows_of_files(on_disk, arrays) if on_disk else Table(data)
        self._arrays = {name: vector.numbers().copy() for name, vector in read_extras(arrays, rows).items()}
        self.warned: set[str] = set()

    def _table(self, columns: Mapping[str, Vector]) -> Table:
        """A table of these columns. It names the unread ones too, for an error to suggest."""
        return Table({**dict.fromkeys(self.files.names), **columns})

    def _extras(self, rows: slice | NDArray[np.intp]) -> Extras:
        return self._named | {name: values[rows] for name, values in self._arrays.items()}

    def _pooled(self, taken: Mapping[str, Vector], rows: NDArray[np.intp]) -> tuple[Table, Extras]:
        """The rows that every host has taken, with their extras."""
        if self._hosts.count == 1:
            return self._table(taken), self._extras(rows)
        columns = pooled(self._hosts.gather(taken))
        offered = {name: number(values[rows]) for name, values in self._arrays.items()}
        arrays = {name: vector.numbers() for name, vector in pooled(self._hosts.gather(offered)).items()}
        return self._table(columns), self._named | arrays

    def _frame(self, schema: Schema, piece: Piece, any_levels: bool = False) -> tuple[Table, Frame]:
        with naming(piece), only_once(self.warned):
            table = self._table(self.files.vectors(piece.table))
            extras, kept = self._extras(piece.rows), list(schema.variables) if any_levels else ()
            frame = schema.frame(table, self._variables, extras=extras, any_levels=kept, gaps="were dropped")
        return table, frame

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
        variables, n_here = self._variables, self.files.n_rows
        tables, positions = [], []
        n = sum(self._hosts.gather(n_here))

        def gather(choose: Callable[[Piece], NDArray[np.intp]]) -> tuple[Frame, Schema]:
            for piece in self.files.pieces(_PIECE_ROWS):
                rows = choose(piece)
                tables.append(piece.table.take(rows))
                positions.append(piece.rows.start + rows)
            table, extras = self._pooled(*self.files.gathered(tables, positions))
            with only_once(self.warned):
                return model_frame(table, responses=[], covariates=variables, extras=extras, context=context)

        if n <= SURVEY_ROWS:
            return gather(lambda piece: np.arange(len(piece.table)))
        self._refuse_summaries()
        share = -(-SURVEY_ROWS * n_here // n)  # this host's part of the survey, rounded up
        spread = evenly_spread(n_here, share)
        in_columns = Witnesses(self.files.read)

        def by_columns(piece: Piece) -> NDArray[np.intp]:
            first, last = spread.searchsorted([piece.rows.start, piece.rows.stop])
            with naming(piece):
                vectors = self.files.vectors(piece.table)
            found = in_columns.find({name: vector.data for name, vector in vectors.items()})
            return np.append(spread[first:last] - piece.rows.start, found)

        # Expressions, and rows dropped for gaps, can make levels and extremes that no column shows.
        _, schema = gather(by_columns)
        in_variables = Witnesses([variable.label for variable in variables])

        def by_variables(piece: Piece) -> NDArray[np.intp]:
            _, frame = self._frame(schema, piece, any_levels=True)
            return np.flatnonzero(frame.kept)[in_variables.find(frame.extras | frame.columns)]

        return gather(by_variables)

    def _refuse_summaries(self) -> None:
        for variable in self._variables:
            for call in variable.calls:
                function = FUNCTIONS.get(call.function)
                if function and function.is_summary:
                    raise FormulaError(
                        f"In {variable.label}: {call.function}() needs a whole column, and the data have "
                        f"over {SURVEY_ROWS:,} rows. Compute it first, and write the number in the formula."
                    )
