"""Finds the labels of the rows that a fit has read."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fastgam.data import Table, TableOrFiles
from fastgam.data.files.paths import are_paths
from fastgam.paths.rows.observed import PIECE_ROWS, Observed, Rows
from fastgam.paths.rows.row_labels import RowLabels, TableLabels
from fastgam.paths.rows.sources import FileRows


@dataclass(frozen=True, eq=False)
class FilePositions:
    """The positions of the complete rows in files, which are read again to find them."""

    rows: FileRows
    first: int

    def index(self) -> pd.Index:
        frames = self.rows.source.frames(self.rows.schema, PIECE_ROWS)
        positions = [piece.rows.start + np.flatnonzero(frame.kept) for piece, frame in frames]
        return pd.Index(self.first + np.concatenate([np.zeros(0, np.int64), *positions]))


def labels_of_rows(data: TableOrFiles, rows: Rows, n_read: int, n_obs: int, first: int = 0) -> RowLabels:
    """The labels of the `n_obs` rows that were kept, of the `n_read` in the data.

    Data without an index are numbered from `first`.
    """
    positions = pd.RangeIndex(first, first + n_read)
    if isinstance(rows, FileRows):
        return TableLabels(positions) if n_obs == n_read else FilePositions(rows, first)
    assert isinstance(rows, Observed)
    index = None if are_paths(data) else Table(data).index
    return TableLabels(positions if index is None else index.copy(), rows.frame.kept)
