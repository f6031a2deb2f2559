"""A model's terms in their places: all that is needed to build its matrix on any rows.

There are two sets of coefficients. The model's are mgcv's, and are what users see. The working ones make
the penalties diagonal and the unpenalised columns well conditioned, and are what the engine sees.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from fastgam.data import Floats, Frame
from fastgam.data.columns import consecutive_slices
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
from fastgam.smooths.fields.graph_penalty import GraphPenalty


@dataclass(frozen=True, eq=False)
class ParametricBlock:
    label: str
    term: ParametricTerm
    predictor: int
    columns: slice

    smooth = rotation = field = None  # as a smooth's block has them

    @property
    def with_penalties(self) -> "PenalisedParametricBlock | None":
        """This block, if `para_pen` penalises it."""
        return None

    def write(self, frame: Frame, margins: list[Floats], out: Floats, rotated: bool = True) -> None:
        out[:] = self.term.evaluate(frame)


@dataclass(frozen=True, eq=False)
class PenalisedParametricBlock(ParametricBlock):
    """A term of `para_pen`. Its rotation is one of the design's mixings, so its columns stay the model's."""

    penalties: tuple[Penalty, ...]
    coordinates: Coordinates
    owners: tuple[int, ...]

    @property
    def with_penalties(self) -> "PenalisedParametricBlock":
        return self


@dataclass(frozen=True, eq=False)
class SmoothBlock:
    label: str
    term: SmoothTerm
    predictor: int
    columns: slice
    coordinates: Coordinates
    owners: tuple[int, ...]  # the smoothing parameter of each row of the coordinates' weights

    @property
    def smooth(self) -> SmoothTerm:
        """The term. A parametric block has None here, so this tells the two kinds apart."""
        return self.term

    @property
    def penalties(self) -> tuple[Penalty, ...]:
        return self.term.penalties

    @property
    def rotation(self) -> Floats | None:
        return self.coordinates.rotation

    @property
    def field(self) -> GraphPenalty | None:
        """The penalty of a Markov random field that has been left unrotated."""
        return self.penalties[0].on_graph if self.owners and self.rotation is None else None

    def write(self, frame: Frame, margins: list[Floats], out: Floats, rotated: bool = True) -> None:
        """Fill `out` with the columns of the working coefficients, or of the model's if not `rotated`."""
        self.term.write(margins, frame, self.rotation if rotated else None, out)


Block: TypeAlias = ParametricBlock | SmoothBlock


@dataclass(frozen=True, eq=False)
class PenaltyTable:
    """The total penalty in working coefficients: Eᵀ diag(fixed + λ @ free) E, with E = [I; roots]."""

    fixed: Floats  # (p + r)
    free: Floats  # (estimated smoothing parameters, p + r)
    roots: Floats  # (r, p)

    def stacked(self, x: Floats) -> Floats:
        """The product E x."""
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
        return tuple(block for block in self.blocks if block.smooth)

    @property
    def parametrics(self) -> tuple[ParametricBlock, ...]:
        return tuple(block for block in self.blocks if block.smooth is None)

    @cached_property
    def penalised_blocks(self) -> tuple[PenalisedParametricBlock | SmoothBlock, ...]:
        """The terms that can have penalties, in the order of their smoothing parameters."""
        return (*(b.with_penalties for b in self.parametrics if b.with_penalties), *self.smooths)

    @property
    def has_intercept(self) -> bool:
        return self.blocks[0].label == "Intercept"

    @cached_property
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
        """A mask that is false for the aliased coefficients, which stay at zero."""
        mask = np.ones(self.size, bool)
        for mixing in self.mixings:
            mask[mixing.aliased] = False
        return mask

    @cached_property
    def penalties(self) -> PenaltyTable:
        p, layout = self.size, self.smoothing
        heights = [len(block.coordinates.roots) for block in self.penalised_blocks]
        roots, weights = np.zeros((sum(heights), p)), np.zeros((len(layout.names), p + sum(heights)))
        for block, rows in zip(self.penalised_blocks, consecutive_slices(heights), strict=True):
            roots[rows, block.columns] = block.coordinates.roots
            for owner, values in zip(block.owners, block.coordinates.weights, strict=True):
                weights[owner, block.columns] += values[: block.term.size]
                weights[owner, p:][rows] += values[block.term.size :]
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
            if block.rotation is not None:
                values[block.columns] = block.rotation @ values[block.columns]
        return values

    def term_rows(self, block: Block, rows_of: Callable[[NDArray[np.intp]], Floats]) -> Floats:
        """The term's rows of `to_model(values)`. `rows_of` is asked only for the rows that they need."""
        wanted = rows = np.arange(block.columns.start, block.columns.stop)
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
        if mixings:
            values = values[np.searchsorted(rows, wanted)]
        return values if block.rotation is None else block.rotation @ values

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
        """The (K, n) sum of the formulas' offsets and the terms'. The frame's goes to the first predictor."""
        total = np.zeros((len(self.offsets), frame.n_rows))
        for row, variables in zip(total, self.offsets, strict=True):
            for variable in variables:
                row += np.asarray(frame[variable.label]).ravel()
        for block in self.blocks if blocks is None else blocks:
            if block.smooth and block.term.basis.has_offset:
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
            known = {term: [margin[rows] for margin in held] for term, held in (evaluated or {}).items()}
            for block, margins in with_margins(self.blocks if blocks is None else blocks, some, known):
                block.write(some, margins, values[rows, block.columns])
            for mixing in self.mixings:
                mixing.apply(values[rows])
        return HostMatrix(values, np.array([frame.n_rows, *self.bounds]))

    def model_matrix(self, frame: Frame) -> Floats:
        """The matrix of the model's coefficients."""
        X = np.empty((frame.n_rows, self.size))
        for block, margins in with_margins(self.blocks, frame):
            block.write(frame, margins, X[:, block.columns], rotated=False)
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
        if block.smooth and previous != (block.term.basis, block.term.variables):
            previous = block.term.basis, block.term.variables
            margins = known[block.term] if known and block.term in known else block.term.margins(frame)
        yield block, margins
