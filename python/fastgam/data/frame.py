"""The model frame: the evaluated variables, on the rows that have them all."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from fastgam.data.columns import Column, Floats, joined, repeated


class Frame:
    """Columns by their variable's label.

    `extras` holds the weights, offsets and the like. `kept` marks the rows of the table that the frame
    has. `logical` names the columns whose 0 and 1 stand for false and true.
    """

    def __init__(
        self,
        columns: Mapping[str, Column],
        n_rows: int,
        extras: Mapping[str, Floats] | None = None,
        kept: NDArray[np.bool_] | None = None,
        logical: frozenset[str] = frozenset(),
    ) -> None:
        self.columns = dict(columns)
        self.n_rows = n_rows
        self.extras = dict(extras or {})
        self.kept = repeated(True, n_rows) if kept is None else kept
        self.logical = logical

    def __contains__(self, label: object) -> bool:
        return label in self.columns

    def __getitem__(self, label: str) -> Column:
        return self.columns[label]

    def take(self, rows: slice | NDArray[np.integer] | NDArray[np.bool_]) -> "Frame":
        """Some of the rows, with every factor's levels unchanged. The result's `kept` is all true."""
        if isinstance(rows, slice):
            n_rows = len(range(self.n_rows)[rows])
            if rows.step not in (None, 1):  # a strided view would not be contiguous
                rows = np.arange(self.n_rows)[rows]
        else:
            rows = np.asarray(rows)
            n_rows = int(rows.sum()) if rows.dtype == bool else len(rows)
        columns = {label: column[rows] for label, column in self.columns.items()}
        extras = {name: values[rows] for name, values in self.extras.items()}
        return Frame(columns, n_rows, extras, logical=self.logical)

    def blocks(self, size: int) -> "Iterator[tuple[slice, Frame]]":
        for start in range(0, self.n_rows, size):
            rows = slice(start, min(start + size, self.n_rows))
            yield rows, self if size >= self.n_rows else self.take(rows)

    @classmethod
    def joined(cls, frames: "Sequence[Frame]") -> "Frame":
        """Frames with the same variables and levels, end to end."""
        first = frames[0]
        if len(frames) == 1:
            return first
        columns = {label: joined([frame[label] for frame in frames]) for label in first.columns}
        extras = {name: np.concatenate([frame.extras[name] for frame in frames]) for name in first.extras}
        return cls(columns, sum(frame.n_rows for frame in frames), extras, logical=first.logical)
