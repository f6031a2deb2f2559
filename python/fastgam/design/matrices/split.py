"""A design's columns, split for the sparse path into a dense D and a sparse Z."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastgam.data import Floats, Frame
from fastgam.data.columns import consecutive_slices
from fastgam.design.design import Block, Design
from fastgam.design.matrices.groups import Group
from fastgam.ops.cholesky import SparsePattern
from fastgam.ops.host import HostMatrix
from fastgam.ops.sparse import SparseMatrix
from fastgam.runtime.sizes import aligned_zeros
from fastgam.smooths.fields.graph_penalty import GraphPenalty


class Field(NamedTuple):
    """A Markov random field, which has a column of Z for each region and is centred by a constraint."""

    block: Block
    columns: slice
    penalty: GraphPenalty


@dataclass(frozen=True, eq=False)
class Split:
    design: Design

    @cached_property
    def groups(self) -> tuple[Group, ...]:
        groups: list[Group] = []
        for places in self.design.groups or ():
            start = groups[-1].start + groups[-1].size if groups else 0
            groups.append(Group.of(tuple(self.design.blocks[j] for j in places), start))
        return tuple(groups)

    @property
    def size(self) -> int:
        return sum(group.size for group in self.groups)

    @property
    def width(self) -> int:
        return max(sum(group.width for group in self.groups), 1)

    @cached_property
    def starts(self) -> dict[Block, int]:
        """Each sparse block's first column in Z."""
        return {block: g.start + j * g.stride for g in self.groups for j, block in enumerate(g.blocks)}

    @cached_property
    def fields(self) -> tuple[Field, ...]:
        return tuple(
            Field(block, slice(start, start + block.field.graph.size), block.field)
            for block, start in self.starts.items()
            if block.field
        )

    @cached_property
    def places(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The design's sparse columns, and where they are in Z. For a field, that is only their number."""
        columns = np.full(self.design.size, -1)
        for block, start in self.starts.items():
            columns[block.columns] = start + np.arange(block.term.size)
        return np.flatnonzero(columns >= 0), columns[columns >= 0]

    @cached_property
    def dense_columns(self) -> NDArray[np.intp]:
        return np.delete(np.arange(self.design.size), self.places[0])

    @cached_property
    def dense_blocks(self) -> dict[Block, Block]:
        """Each dense block of the design, and the same in D."""
        blocks = [block for block in self.design.blocks if block not in self.starts]
        places = consecutive_slices(block.term.size for block in blocks)
        return {block: replace(block, columns=place) for block, place in zip(blocks, places, strict=True)}

    @cached_property
    def dense(self) -> Design:
        """The design of D alone."""
        design, columns = self.design, self.dense_columns
        kept = (mixing for mixing in design.mixings if np.isin(mixing.columns, columns).all())
        mixings = tuple(replace(mixing, columns=np.searchsorted(columns, mixing.columns)) for mixing in kept)
        names = tuple(design.names[j] for j in columns)
        blocks = tuple(self.dense_blocks.values())
        return Design(blocks, names, (0, len(columns)), design.offsets, design.smoothing, mixings)

    def rows(
        self, frame: Frame, blocks: Collection[Block], n: int = 0, rotated: bool = True
    ) -> tuple[Floats, NDArray[np.int32]]:
        """Z's values and their columns, with only the given terms, and padded to n rows."""
        shape, chosen = (n or frame.n_rows, self.width), set(blocks)
        values, columns = aligned_zeros(*shape), aligned_zeros(*shape, dtype=np.int32)
        for group, part in zip(self.groups, consecutive_slices(g.width for g in self.groups), strict=True):
            if not chosen.isdisjoint(group.blocks):
                first, values[: frame.n_rows, part] = group.rows(frame, chosen, rotated)
                columns[: frame.n_rows, part] = first[:, None] + (group.start + np.arange(group.width))
        return values, columns

    def information(self, frame: Frame, weights: Floats) -> Floats:
        """The sparse columns' part of the diagonal of XᵀWX, in the model's coefficients."""
        values, columns = self.rows(frame, self.design.blocks, rotated=False)
        sums = np.bincount(columns.ravel(), (values**2 * weights[:, None]).ravel(), self.size)
        for field in self.fields:  # as its penalty's diagonal, it leaves out any first region
            sums[field.columns] = np.roll(sums[field.columns], field.penalty.size)
        return sums[self.places[1]]

    def _meetings(self, columns: NDArray[np.int32]) -> Iterator[tuple[NDArray, NDArray, NDArray, NDArray]]:
        """Where each two groups meet: pairs (a, b) of places in a row, each row's cell, and a row of each."""
        ends = np.cumsum([0, *(group.width for group in self.groups)])
        for j, i in combinations_with_replacement(range(len(self.groups)), 2):
            a, b = np.mgrid[ends[i] : ends[i + 1], ends[j] : ends[j + 1]].reshape(2, -1)
            if (a > b).any():
                # In the order of the larger group's columns, the kernels read their vectors in turn.
                minor, major = sorted((i, j), key=lambda k: self.groups[k].size)
                keys = columns[:, ends[major]].astype(np.int64) * self.size + columns[:, ends[minor]]
                order, cells = np.argsort(keys), np.empty(len(keys), np.intp)
                is_new = np.diff(keys[order], prepend=-1) > 0
                cells[order] = np.cumsum(is_new) - 1
                yield a[a > b], b[a > b], cells, order[is_new]

    def matrix(
        self, frame: Frame, dense: HostMatrix, size_class: Callable[[int], int], most_entries: float
    ) -> SparseMatrix:
        """The matrix [D, Z]. Its pattern has the diagonal, the fields' edges, and whatever meets in a row."""
        n, size = dense.shape[0], size_class(self.size)
        values, columns = self.rows(frame, self.design.blocks, n)
        slots = aligned_zeros(n, self.width * (self.width - 1) // 2, dtype=np.int32)
        entries = [np.zeros((2, 0), int), *(f.columns.start + f.penalty.graph.edges for f in self.fields)]
        count = size + sum(pairs.shape[1] for pairs in entries)
        for a, b, cells, witnesses in self._meetings(columns[: frame.n_rows]):
            if count + len(witnesses) * len(a) > min(most_entries, 2**31 - 1):
                raise MemoryError
            firsts = (count + len(a) * cells[:, None]).astype(np.int32)
            slots[: frame.n_rows, a * (a - 1) // 2 + b] = firsts + np.arange(len(a), dtype=np.int32)
            met = columns.take(witnesses, axis=0)
            entries.append(np.stack([met[:, a].ravel(), met[:, b].ravel()]))
            count += entries[-1].shape[1]
        rows, others = np.hstack(entries)
        pattern = SparsePattern(size, rows, others, most_entries)
        solver = pattern.solver(size_class(count), size_class(pattern.solver().factor_size))
        return SparseMatrix(dense, values, columns, slots, solver, size)
