"""The rows of a fit, which may be too many to hold at once."""

from __future__ import annotations

import operator
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from fastgam.data import Floats, Frame
from fastgam.errors import DataError
from fastgam.families.base import Family, Response
from fastgam.formula.rows import SERIES

PIECE_ROWS = 2**17  # for work on each row, whose temporary arrays then stay in cache


class Rows(Protocol):
    def pieces(self, size: int) -> Iterator[Observed]:
        """All the rows in order, at most `size` at a time."""

    @property
    def held(self) -> Observed | None:
        """All the rows as one table, if that is how they are held."""
        return None

    @property
    def are_readable(self) -> bool:
        return True

    def positions(self) -> NDArray[np.int64]:
        """Each row's position in its data, among those that were dropped too."""
        return np.flatnonzero(np.concatenate([piece.frame.kept for piece in self.pieces(2**62)]))

    def each_part(self) -> tuple[Rows, ...]:
        """The sets of rows that were joined to make these."""
        return (self,)


@dataclass(frozen=True, eq=False)
class Observed(Rows):
    """Rows that are held in memory."""

    frame: Frame
    response: Response

    @property
    def held(self) -> Observed:
        return self

    def pieces(self, size: int) -> Iterator[Observed]:
        if size >= self.frame.n_rows:
            return iter([self])
        return (Observed(some, self.response[rows]) for rows, some in self.frame.blocks(size))

    @property
    def starts(self) -> Floats:
        """1 in each row where the user began a new series."""
        return self.frame.extras.get(SERIES, np.zeros(self.frame.n_rows))


@dataclass(frozen=True, eq=False)
class JoinedRows(Rows):
    parts: tuple[Rows, ...]

    @property
    def are_readable(self) -> bool:
        return self.parts[0].are_readable

    def each_part(self) -> tuple[Rows, ...]:
        return self.parts

    def pieces(self, size: int) -> Iterator[Observed]:
        return (piece for part in self.parts for piece in part.pieces(size))


class NoRows(Rows):
    @property
    def are_readable(self) -> bool:
        return False

    def pieces(self, size: int) -> Iterator[Observed]:
        raise DataError(
            "This needs the training rows, and the model was saved without them or fitted across hosts. Give "
            "new data if the method takes any, or save the model with rows=True."
        )


def pieces_for(family: Family, rows: Rows) -> Iterator[Observed]:
    return rows.pieces(PIECE_ROWS if family.is_separable else 2**62)


class Census(NamedTuple):
    """What must be known of all the rows before the fit."""

    n_read: int  # with those that were dropped
    n_obs: int
    n_rows: int  # those that carry any weight
    sample_size: int  # the n of BIC
    n_continuing: int  # those that follow another in their series
    saturated_constant: float

    @classmethod
    def of(cls, family: Family, rows: Rows, n_read: int, is_first: bool = True) -> Census:
        """The census of some rows. Unless they begin the data, the first may continue a series."""
        total = cls(n_read, 0, 0, 0, 0, 0.0)
        for piece in pieces_for(family, rows):
            response, n = piece.response, piece.frame.n_rows
            skipped = int(is_first and total.n_obs == 0)
            continuing = n - skipped - np.count_nonzero(piece.starts[skipped:])
            counts = int(np.count_nonzero(response.weights)), family.sample_size(response), int(continuing)
            total = total.plus(cls(0, n, *counts, family.saturated_constant(response)))
        return total

    def plus(self, other: Census) -> Census:
        return Census(*map(operator.add, self, other))
