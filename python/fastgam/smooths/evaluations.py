"""A basis's values at the rows from which it is built, for the statistics that scale and centre it."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fastgam.data import Column, Floats, evenly_spread
from fastgam.ops import host

BLOCK_VALUES = 2**20
_FEW_ROWS = 1024
# A basis of several covariates costs a kernel for each knot in each row, so it is scaled on this many rows.
_MOST_COSTLY_ROWS = 2**17


def pooled_summary(parts: Iterable[tuple[int, Floats, float]]) -> tuple[Floats, float]:
    """A matrix's column means and ∞-norm, from the (length, means, norm) of each block of its rows."""
    counts, means, norms = zip(*parts, strict=True)
    return means[0] if len(means) == 1 else np.average(means, axis=0, weights=counts), max(norms)


@dataclass(frozen=True, eq=False)
class Evaluations:
    """A basis's margins, which are held in memory, or else are evaluated again a block of rows at a time."""

    at: Callable[[slice], list[Floats]]  # the margins in some of the rows
    n_rows: int
    sizes: tuple[int, ...]  # each margin's number of columns
    held: list[Floats] | None = None

    @classmethod
    def holding(cls, margins: list[Floats]) -> "Evaluations":
        sizes = tuple(margin.shape[-1] for margin in margins)
        return cls(lambda rows: [margin[rows] for margin in margins], len(margins[0]), sizes, margins)

    @classmethod
    def of(
        cls, margins: Callable[[Sequence[Column]], list[Floats]], columns: Sequence[Column], most_held: int
    ) -> "Evaluations":
        n = len(columns[0])
        if n <= _FEW_ROWS and most_held:
            return cls.holding(margins(columns))
        sizes = tuple(margin.shape[-1] for margin in margins([column[:2] for column in columns]))
        if n * sum(sizes) <= most_held:
            return cls.holding(margins(columns))
        if len(columns) > 1 and n > _MOST_COSTLY_ROWS:
            columns = [column[evenly_spread(n, _MOST_COSTLY_ROWS)] for column in columns]
        return cls(lambda rows: margins([column[rows] for column in columns]), len(columns[0]), sizes)

    @property
    def size(self) -> int:
        return math.prod(self.sizes)

    def blocks(self) -> Iterator[list[Floats]]:
        step = self.n_rows if self.held else max(BLOCK_VALUES // self.size, 16)
        return (self.at(slice(start, start + step)) for start in range(0, self.n_rows, step))

    def matrices(self) -> Iterator[Floats]:
        """Blocks of the margins' product."""
        return (block[0] if len(block) == 1 else host.project(block) for block in self.blocks())

    def summary(self) -> tuple[Floats, float]:
        return pooled_summary((len(block[0]), *host.summarise(block)) for block in self.blocks())

    def stand_in(self) -> Floats:
        """A matrix whose columns have the same means and mean products as the margins' product."""
        if self.held:
            return next(self.matrices())
        R = host.triangular_factor(np.column_stack([np.ones(len(X)), X]) for X in self.matrices())
        spread = R[1:, 1:] * math.sqrt(self.size / self.n_rows)
        return R[0, 1:] / R[0, 0] + np.vstack([spread, -spread])

    def mapped(self, function: Callable[[list[Floats]], Floats]) -> "Evaluations":
        """The single margin that `function` makes of these. It must work row by row."""
        if self.held:
            return self.holding([function(self.held)])
        size = function(self.at(slice(2))).shape[1]
        return Evaluations(lambda rows: [function(self.at(rows))], self.n_rows, (size,))

    def scaled(self, factors: Floats) -> "Evaluations":
        """The one margin with its columns scaled. Any values that are held are overwritten."""
        return self.mapped(lambda margins: np.multiply(margins[0], factors, out=margins[0]))
