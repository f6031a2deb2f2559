"""A model's terms in their places: all that is needed to build its matrix on any rows.

There are two sets of coefficients. The model's are mgcv's, and are what users see. The working ones make
the penalties diagonal and the unpenalised columns well conditioned, and are what the engine sees.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from fastgam.data import Floats, Frame
from fastgam.design.constraints.dependence import Mixing
from fastgam.design.parametric import ParametricTerm
from fastgam.design.penalties.diagonalise import Coordinates
from fastgam.design.penalties.smoothing import SmoothingLayout
from fastgam.design.smooth_terms import SmoothTerm
from fastgam.formula import Variable
from fastgam.ops.host import HostMatrix
from fastgam.runtime.sizes import aligned_zeros
from fastgam.smooths.base import Penalty
from fastgam.smooths.evaluations import BLOCK_VALUES


@dataclass(frozen=True, eq=False)
class ParametricBlock:
    label: str
    term: ParametricTerm
    predictor: int
    columns: slice


@dataclass(frozen=True, eq=False)
class PenalisedParametricBlock(ParametricBlock):
    """Its rotation is one of the design's mixings, so that its own coefficients stay the model's."""

    penalties: tuple[Penalty, ...]
    coordinates: Coordinates
    owners: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class SmoothBlock:
    label: str
    term: SmoothTerm
    predictor: int
    columns: slice
    coordinates: Coordinates
    owners: tuple[int, ...]  # the smoothing parameter of each row of the coordinates' weights

    @property
    def penalties(self) -> tuple[Penalty, ...]:
        return self.term.penalties


Block: TypeAlias = ParametricBlock | SmoothBlock


@dataclass(frozen=True, eq=False)
class PenaltyTable:
    """The total penalty in working coefficients: Eᵀ diag(fixed + λ @ free) E, with E = [I; roots]."""

    fixed: Floats  # (p + r)
    free: Floats  # (estimated smoothing parameters, p + r)
    roots: Floats  # (r, p)

    def stacked(self, x: Floats) -> Floats:
        """E x"""
        return np.concatenate([x, self.roots @ x])

    def apply(self, lambdas: Floats, beta: Floats) -> Floats:
        """Sβ, for the given values of the estimated smoothing parameters."""
        product = (self.fixed + lambdas @ self.free) * self.stacked(beta)
        return product[: len(beta)] + product[len(beta) :] @ self.roots


@dataclass(frozen=True, eq=False)
class Design:
    blocks: tuple[Block, ...]
    names: tuple[str, ...]
    bounds: tuple[int, ...]  # predictor k has columns bounds[k] to bounds[k + 1]
    offsets: tuple[tuple[Variable, ...], ...]
    smoothing: SmoothingLayout
    mixings: tuple[Mixing, ...] = ()
    groups: tuple[tuple[int, ...], ...] | None = None  # on the sparse path, the blocks that each `Group` has

    @property
    def size(self) -> int:
        return self.bounds[-1]

    @cached_property
    def smooths(self) -> tuple[SmoothBlock, ...]:
        return tuple(block for block in self.blocks if isinstance(block, SmoothBlock))

    @cached_property
    def penalised_blocks(self) -> tuple[PenalisedParametricBlock | SmoothBlock, ...]:
        """The terms that can have penalties, in the order of their smoothing parameters."""
        return (*(b for b in self.blocks if isinstance(b, PenalisedParametricBlock)), *self.smooths)

    @property
    def has_intercept(self) -> bool:
        return self.blocks[0].label == "Intercept"

    @property
    def intercepts(self) -> dict[int, int]:
        """The intercept's column, for each linear predictor that has one."""
        return {block.predictor: block.columns.start for block in self.blocks if not block.term.variables}

    @cached_property
    def penalised(self) -> np.ndarray:
        mask = np.zeros(self.size, bool)
        for block in self.penalised_blocks:
            mask[block.columns] = block.coordinates.penalised
        return mask

    @cached_property
    def identified(self) -> np.ndarray:
        """False for the aliased coefficients, which stay at zero."""
        mask = np.ones(self.size, bool)
        for mixing in self.mixings:
            mask[mixing.aliased] = False
        return mask

    @cached_property
    def penalties(self) -> PenaltyTable:
        p, layout = self.size, self.smoothing
        roots = np.zeros((sum(len(block.coordinates.roots) for block in self.penalised_blocks), p))
        weights, row = np.zeros((len(layout.names), p + len(roots))), 0
        for block in self.penalised_blocks:
            own, size = block.coordinates, block.term.size
            rows = slice(row, row := row + len(own.roots))
            roots[rows, block.columns] = own.roots
            for owner, values in zip(block.owners, own.weights, strict=True):
                weights[owner, block.columns] += values[:size]
                weights[owner, p:][rows] += values[size:]
        return PenaltyTable(np.maximum(layout.given, 0) @ weights, weights[layout.free], roots)

    def unmixed(self, working: Floats) -> Floats:
        """Coefficients (along the first axis) of the rotated columns, so that each term has its own."""
        values = working.copy()
        for mixing in reversed(self.mixings):
            values[mixing.columns] = mixing.matrix @ values[mixing.columns]
        return values

    def to_model(self, working: Floats) -> Floats:
        """The model's coefficients from the working ones, along the first axis."""
        values = self.unmixed(working)
        for block in self.smooths:
            if block.coordinates.rotation is not None:
                values[block.columns] = block.coordinates.rotation @ values[block.columns]
        return values

    def own_part(self, block: Block, rows_of: Callable[[NDArray[np.intp]], Floats]) -> Floats:
        """The term's rows of `to_model`, for values of which only the rows that it needs are asked for."""
        own = rows = np.arange(block.columns.start, block.columns.stop)
        mixings = []
        for mixing in self.mixings:
            # A `dropping` changes nothing here.
            if np.isin(rows, mixing.columns).any() and mixing.matrix.size:
                rows = np.union1d(rows, mixing.columns)
                mixings.append(mixing)
        values = rows_of(rows)
        for mixing in reversed(mixings):
            places = np.searchsorted(rows, mixing.columns)
            values[places] = mixing.matrix @ values[places]
        values = values[np.searchsorted(rows, own)]
        rotation = block.coordinates.rotation if isinstance(block, SmoothBlock) else None
        return values if rotation is None else rotation @ values

    def working_columns(self, block: SmoothBlock) -> Floats:
        """J such that the working matrix times J is the smooth's part of the model matrix."""
        J = np.zeros((self.size, block.term.size))
        J[block.columns] = block.coordinates.inverse_rotation
        for mixing in self.mixings:
            J[mixing.columns] = mixing.inverse @ J[mixing.columns]
        return J

    def variables(self, blocks: Collection[Block]) -> list[Variable]:
        return list(dict.fromkeys(variable for block in blocks for variable in block.term.variables))

    def offset(self, frame: Frame, blocks: Collection[Block] | None = None) -> Floats:
        """(K, n): the formulas' offsets and those of the given terms; the frame's own goes to the first."""
        total = np.zeros((len(self.offsets), frame.n_rows))
        for row, variables in zip(total, self.offsets, strict=True):
            for variable in variables:
                row += np.asarray(frame[variable.label]).ravel()
        for block in self.blocks if blocks is None else blocks:
            if isinstance(block, SmoothBlock) and block.term.basis.has_offset:
                total[block.predictor] += block.term.offset(frame)
        if "offset" in frame.extras:
            total[0] += frame.extras["offset"]
        return total

    def matrix(
        self,
        frame: Frame,
        blocks: Collection[Block] | None = None,
        shape: tuple[int, int] | None = None,
        evaluated: Mapping[SmoothTerm, list[Floats]] | None = None,
    ) -> HostMatrix:
        """The matrix of the working coefficients, with only the given terms, padded to `shape`.

        `evaluated` holds any smooths' margins that are at hand already.
        """
        values = aligned_zeros(*shape or (frame.n_rows, self.size))
        for rows, some in row_blocks(frame, self.size):
            known = {
                term: [margin[rows] for margin in margins] for term, margins in (evaluated or {}).items()
            }
            for block, margins in with_margins(self.blocks if blocks is None else blocks, some, known):
                write_block(block, some, margins, values[rows, block.columns])
            for mixing in self.mixings:
                mixing.apply(values[rows])
        return HostMatrix(values, np.array([frame.n_rows, *self.bounds]))

    def model_matrix(self, frame: Frame) -> Floats:
        """The matrix of the model's coefficients."""
        X = np.empty((frame.n_rows, self.size))
        for block, margins in with_margins(self.blocks, frame):
            write_block(block, frame, margins, X[:, block.columns], rotated=False)
        return X


def block_rows(width: int) -> int:
    return max(BLOCK_VALUES // max(width, 1), 1024)


def row_blocks(frame: Frame, width: int) -> Iterator[tuple[slice, Frame]]:
    """The frame in parts for which a matrix of the given width stays in cache."""
    return frame.blocks(block_rows(width))


def with_margins(
    blocks: Collection[Block], frame: Frame, known: Mapping[SmoothTerm, list[Floats]] | None = None
) -> Iterator[tuple[Block, list[Floats]]]:
    """Each block with its basis's margins, which the levels of a factor `by` share."""
    previous, margins = None, []
    for block in blocks:
        if isinstance(block, SmoothBlock) and previous != (block.term.basis, block.term.variables):
            previous = block.term.basis, block.term.variables
            margins = known[block.term] if known and block.term in known else block.term.margins(frame)
        yield block, margins


def write_block(block: Block, frame: Frame, margins: list[Floats], out: Floats, rotated: bool = True) -> None:
    if isinstance(block, ParametricBlock):
        out[:] = block.term.evaluate(frame)
    else:
        block.term.write(margins, frame, block.coordinates.rotation if rotated else None, out)
