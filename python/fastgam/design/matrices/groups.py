"""Which terms the sparse path holds as sparse, and their entries in each row."""

from collections import defaultdict
from collections.abc import Collection, Hashable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastgam.data import Factor, Floats, Frame
from fastgam.design.design import Block, Design, SmoothBlock
from fastgam.design.parametric import ParametricTerm
from fastgam.design.smooth_terms import SmoothTerm

MANY_LEVELS = 10


def is_many_levels(term: ParametricTerm, first: ParametricTerm | SmoothTerm) -> bool:
    """Whether it is a factor with many levels, or an interaction of factors, after an intercept."""
    only_factors = len(term.blocks) == 1 and all(coding.indicated is not None for coding in term.blocks[0])
    return only_factors and term.size >= MANY_LEVELS - 1 and not first.variables


def _has_sparse_basis(block: SmoothBlock) -> bool:
    is_plain = block.term.constraint is None and block.rotation is None
    return bool(block.term.basis.sparse_width) and (is_plain or block.field is not None)


def sparse_groups(design: Design, frame: Frame) -> tuple[tuple[int, ...], ...]:
    """The blocks of each group, by their places. The levels of a factor `by` make one group."""
    groups: dict[Hashable, list[int]] = defaultdict(list)
    first, levels = design.blocks[0].term, defaultdict(list)
    for j, block in enumerate(design.blocks):
        if block.smooth is None:
            if not block.with_penalties and is_many_levels(block.term, first):
                groups[j].append(j)
        elif not (len(block.coordinates.roots) or block.term.width(frame)):
            term = block.term
            key = j if term.level is None else (term.basis, term.variables)
            if _has_sparse_basis(block):
                groups[key].append(j)
            elif term.level is not None:
                levels[key].append(j)
    many = (places for places in levels.values() if len(places) >= MANY_LEVELS - 1)
    return tuple(map(tuple, (*groups.values(), *many)))


@dataclass(frozen=True, eq=False)
class Group:
    """Terms of which only one applies to any row, and there only in `width` adjacent columns."""

    blocks: tuple[Block, ...]
    start: int  # its first column, among the sparse ones
    stride: int  # the columns that each block is given
    width: int

    @classmethod
    def of(cls, blocks: tuple[Block, ...], start: int) -> "Group":
        first, stride = blocks[0], max(block.term.size for block in blocks)
        if not first.smooth:
            return cls(blocks, start, stride, 1)
        if first.field is not None:
            stride = first.field.graph.size
        width = first.term.basis.sparse_width if _has_sparse_basis(first) else stride
        return cls(blocks, start, stride, width)

    @property
    def size(self) -> int:
        return self.stride * len(self.blocks)

    def _places(self, by: Factor, chosen: Collection[Block]) -> NDArray[np.intp]:
        """The place of each row's block, or -1."""
        places = np.full(len(by.levels) + 1, -1)
        for place, block in enumerate(self.blocks):
            if block.smooth and block in chosen:
                places[block.term.level] = place
        return places[by.codes]

    def _by_level(self, frame: Frame, places: NDArray[np.intp], rotated: bool) -> Floats:
        """Each row's values in the block at its place."""
        values, order = np.zeros((frame.n_rows, self.width)), np.argsort(places, kind="stable")
        ends = np.searchsorted(places[order], np.arange(len(self.blocks) + 1))
        for place in np.flatnonzero(np.diff(ends)):
            block, rows = self.blocks[place], order[ends[place] : ends[place + 1]]
            some, part = frame.take(rows), np.empty((len(rows), block.term.size))
            block.write(some, block.term.margins(some), part, rotated)
            values[rows, : block.term.size] = part
        return values

    def rows(
        self, frame: Frame, chosen: Collection[Block], rotated: bool = True
    ) -> tuple[NDArray[np.intp], Floats]:
        """Each row's first column within the group, and its values, with only the `chosen` blocks."""
        block = self.blocks[0]
        if block.smooth is None:
            return _factor_rows(block.term, frame)
        term = block.term
        by = frame[term.by.label] if term.by else None
        places = self._places(by, chosen) if isinstance(by, Factor) else np.zeros(frame.n_rows, np.intp)
        starts = np.maximum(places, 0) * self.stride
        if not _has_sparse_basis(block):
            return starts, self._by_level(frame, places, rotated)
        first, values = term.basis.sparse_rows(term.arguments(frame))
        if by is not None:
            values = values * (places >= 0 if isinstance(by, Factor) else by)[:, None]
        return starts + first, values


def _factor_rows(term: ParametricTerm, frame: Frame) -> tuple[NDArray[np.intp], Floats]:
    first, values = np.zeros(frame.n_rows, np.intp), np.ones(frame.n_rows)
    for coding in reversed(term.blocks[0]):
        column, indicated = frame[coding.label], np.asarray(coding.indicated)
        codes = column.codes if isinstance(column, Factor) else column.astype(int)
        places = np.minimum(np.searchsorted(indicated, codes), len(indicated) - 1)
        first, values = first * len(indicated) + places, values * (indicated[places] == codes)
    return first, values[:, None]
