"""Puts rows in the order of their groups and positions, and lays out the whitening of their correlation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fastgam.correlations.base import Correlation, Spacing
from fastgam.data import Factor, Floats, Frame, text_hint
from fastgam.data.columns import number_combinations
from fastgam.errors import DataError
from fastgam.formula.grouping import factors_of, grouping_label
from fastgam.mixed.whitening import Blocks, Exchangeable, Markov, RowWhitening

MAX_LAG = 2**20  # within a group, for corARMA

Indices = NDArray[np.intp]


def _positions(correlation: Correlation, frame: Frame) -> Floats:
    columns = [np.zeros((frame.n_rows, 0))]
    for variable in correlation.variables.positions:
        if isinstance(column := frame[variable.label], Factor):
            hint = text_hint(column) or " Convert it, or put it after the '|' if it names the groups."
            raise DataError(f"The position {variable.label} of {correlation.name} must be numbers.{hint}")
        columns.append(column)
    positions = np.column_stack(columns)
    if positions.shape[1] > 1 and (correlation.most_positions == 1 or len(columns) == 2):
        raise DataError(f"Each position in {correlation!r} must be one column, not a matrix.")
    return positions


@dataclass(frozen=True, eq=False)
class Series:
    """The rows that have weight, sorted by group and position. `order` gives their places in the frame."""

    correlation: Correlation | None
    order: Indices
    groups: Indices
    given: Floats  # (n, any): the positions that the form names

    @classmethod
    def of(cls, correlation: Correlation | None, frame: Frame, used: NDArray[np.bool_]) -> "Series":
        rows = np.flatnonzero(used)
        if correlation is None:
            return cls(None, rows, np.arange(len(rows)), np.zeros((len(rows), 0)))
        factors = factors_of(correlation.variables.groups, frame)
        groups = number_combinations([factor.codes[rows] for factor in factors], len(rows))
        is_placed = not correlation.is_exchangeable
        positions = _positions(correlation, frame)[rows] if is_placed else np.zeros((len(rows), 0))
        order = np.lexsort((*positions.T[::-1], groups))
        series = cls(correlation, rows[order], groups[order], positions[order])
        series._check_positions(correlation, factors)
        return series

    def _check_positions(self, correlation: Correlation, factors: list[Factor]) -> None:
        names = ", ".join(variable.label for variable in correlation.variables.positions)
        if correlation.needs_whole_gaps and (np.abs(self._gaps - self._gaps.round()) > 1e-6).any():
            raise DataError(
                f"{correlation.name} needs whole gaps between positions, and {names} has others. Rescale it, "
                "or use corCAR1."
            )
        if (is_repeated := (self.before > 0) & (self._rounded(self._gaps) == 0)).any():
            row = is_repeated.argmax()
            levels = ":".join(factor.levels[factor.codes[self.order[row]]] for factor in factors)
            where = f" where {grouping_label(correlation.variables.groups)} is {levels!r}" if factors else ""
            raise DataError(
                f"{correlation.name} needs distinct positions within a group, but {names} = "
                f"{', '.join(f'{x:.10g}' for x in self.positions[row])} is repeated{where}. Name finer "
                "groups after the '|' of form, or average the repeated rows."
            )
        if self.stacks and correlation.needs_whole_gaps and self.extent >= MAX_LAG:
            raise DataError(
                f"{names} spans {self.extent:,.0f} steps in a group; the limit of {correlation.name} is "
                f"{MAX_LAG:,}. Give it in units of one step."
            )

    @cached_property
    def sizes(self) -> Indices:
        return np.bincount(self.groups)

    @cached_property
    def firsts(self) -> Indices:
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def before(self) -> Indices:
        """How many rows of its group come before each."""
        return np.arange(len(self.groups)) - self.firsts[self.groups]

    @cached_property
    def positions(self) -> Floats:
        return self.given if self.given.shape[1] else 1.0 * self.before[:, None]

    def norms(self, differences: Floats) -> Floats:
        return np.linalg.norm(differences, self.correlation.norm if self.correlation else 2, axis=-1)

    def _rounded(self, distances: Floats) -> Floats:
        return distances.round() if self.correlation and self.correlation.needs_whole_gaps else distances

    @cached_property
    def _gaps(self) -> Floats:
        return (self.before > 0) * self.norms(self.positions - np.roll(self.positions, 1, axis=0))

    @property
    def extent(self) -> float:
        """The longest diagonal of a box around a group."""
        highs, lows = (end.reduceat(self.positions, self.firsts) for end in (np.maximum, np.minimum))
        return float(self.norms(highs - lows).max(initial=0))

    @property
    def spacing(self) -> Spacing:
        nearest = self._gaps[self.before > 0]
        if self.positions.shape[1] > 1:
            from scipy.spatial import KDTree

            places = np.column_stack([self.positions, 2 * self.extent * self.groups])
            nearest = KDTree(places).query(places[self.sizes[self.groups] > 1], [2])[0]
        return Spacing(float(np.median(nearest)), self.extent, int(self.sizes.max()))

    @cached_property
    def stacks(self) -> dict[int, Indices]:
        """The groups that are padded to each size; or none, unless each group needs a matrix."""
        if not self.correlation or self.correlation.is_markov or self.correlation.is_exchangeable:
            return {}
        stacks, top, left = {}, 0, np.ones(len(self.sizes), bool)
        while left.any():
            top = _finely_rounded(int(self.sizes[left].max()))
            chosen = left & ((2 * self.sizes > top) | (top <= 32))
            stacks[top], left = np.flatnonzero(chosen), left & ~chosen
        return stacks

    def _blocks(self, kind: Correlation, n: int) -> Blocks:
        rows, distances, end = [], [], 0
        places = np.full(n, sum(size * _finely_rounded(len(stack), 1) for size, stack in self.stacks.items()))
        for size, groups in self.stacks.items():
            spare = (0, _finely_rounded(len(groups), 1) - len(groups))
            is_row = np.arange(size) < np.pad(self.sizes[groups], spare)[:, None]
            members = np.where(is_row, np.pad(self.firsts[groups], spare)[:, None] + np.arange(size), 0)
            positions = self.positions[members]
            apart = self._rounded(self.norms(positions[:, None] - positions[:, :, None]))
            rows.append(np.where(is_row, members, n))
            distances.append(apart * (is_row[:, None] & is_row[:, :, None]))
            places[members[is_row]] = end + np.flatnonzero(is_row)
            end += is_row.size
        longest = 2 ** max(round(self.extent).bit_length(), 6) if kind.needs_whole_gaps else 0
        return Blocks(tuple(rows), tuple(distances), places, kind, longest)

    def whitening(self, largest: int, n: int | None = None) -> RowWhitening | None:
        """The whitening, padded to n rows. `largest` is the size of the largest group in the fit."""
        if self.correlation is None:
            return None
        kind, spare = self.correlation.kind, (0, (n or len(self.order)) - len(self.order))
        if self.stacks:
            return self._blocks(kind, len(self.order) + spare[1])
        if self.correlation.is_markov:
            return Markov(np.pad(self._rounded(self._gaps), spare), kind)
        return Exchangeable(np.pad(1.0 * self.before, spare), np.float64(largest), kind)

    def transformed(self, function: Callable[[Floats], Floats], values: Floats) -> Floats:
        """Applies a function of the sorted rows to values (n, any) in the frame's order."""
        result = values.copy()
        result[self.order] = function(values[self.order])
        return result

    def colours(self, levels: Indices) -> tuple[Indices, Indices]:
        """Whitening mixes the levels of a factor that changes within groups, so they need separate columns.

        Returns each row's column; and the level that each column stands for in each whitened row, or −1.
        """
        changes = (self.before > 0) & (levels != np.roll(levels, 1))
        if not changes.any():
            return np.zeros(len(levels), np.intp), levels[:, None]
        if self.correlation and self.correlation.is_markov:
            colours, earlier = np.cumsum(changes) % 2, np.where(changes, np.roll(levels, 1), -1)
            return colours, np.where(colours[:, None] == np.arange(2), levels[:, None], earlier[:, None])
        cells = number_combinations([self.groups, levels], len(levels))
        colours = cells - np.minimum.reduceat(cells, self.firsts)[self.groups]
        table = np.full((len(self.sizes), colours.max() + 1), -1)
        table[self.groups, colours] = levels
        return colours, table[self.groups]


def _finely_rounded(size: int, least: int = 8) -> int:
    """The size rounded up by at most an eighth, so that similar data share a program."""
    step = max(2 ** (size.bit_length() - 4), least, 1)
    return int(-(-size // step) * step)
