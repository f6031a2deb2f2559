"""The labels that a model's rows had in its data. They are put together only when a table needs them."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastgam.data import TableOrFiles
from fastgam.data.files.paths import are_paths
from fastgam.data.table import index_of
from fastgam.errors import warn
from fastgam.paths.rows.observed import Rows


class RowLabels(Protocol):
    def index(self) -> pd.Index:
        """A label for each row that was fitted, in order."""

    def each_part(self) -> "tuple[RowLabels, ...]":
        """The labels of each of the tables that were joined."""
        return (self,)


@dataclass(frozen=True, eq=False)
class TableLabels(RowLabels):
    """The labels of all of a table's rows, and the marks of those that were fitted, unless all were."""

    labels: pd.Index
    kept: NDArray[np.bool_] | None = None

    def index(self) -> pd.Index:
        return self.labels if self.kept is None or self.kept.all() else self.labels[self.kept]


@dataclass(frozen=True, eq=False)
class JoinedLabels(RowLabels):
    """The labels of the tables that `update` has joined."""

    parts: tuple[RowLabels, ...]

    def each_part(self) -> tuple[RowLabels, ...]:
        return self.parts

    def index(self) -> pd.Index:
        first, *others = (part.index() for part in self.parts)
        return first.append(others)


@dataclass(frozen=True)
class UnknownLabels(RowLabels):
    """Stands in for the labels of a model whose file has none."""

    n_obs: int
    n_read: int

    def index(self) -> pd.Index:
        if self.n_obs < self.n_read:
            warn(
                "The model was saved without its rows' labels, so they are numbered from 0, and do not line "
                "up with the data where rows were dropped. Give the data as newdata, or fit the model again."
            )
        return pd.RangeIndex(self.n_obs)


@dataclass(frozen=True, eq=False)
class FilePositions(RowLabels):
    """The positions of the complete rows in files, which are read again to find them."""

    rows: Rows
    first: int

    def index(self) -> pd.Index:
        return pd.Index(self.first + self.rows.positions())


def labels_of_rows(data: TableOrFiles, rows: Rows, n_read: int, n_obs: int, first: int = 0) -> RowLabels:
    """The labels of the `n_obs` rows that were kept, of the `n_read` in the data.

    Data without an index are numbered from `first`.
    """
    positions = range(first, first + n_read)
    if rows.held is None:
        return TableLabels(pd.RangeIndex(positions)) if n_obs == n_read else FilePositions(rows, first)
    index = None if are_paths(data) else index_of(data, n_read)
    return TableLabels(pd.RangeIndex(positions) if index is None else index.copy(), rows.held.frame.kept)
