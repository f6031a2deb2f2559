"""Soap film smooths, `so` (Wood, Bravington and Hedley 2008)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from fastgam.data import Column, Floats
from fastgam.ops.arrays import namespace
from fastgam.smooths.base import Basis, BasisSpec, CovariateSpace, Penalty, ScaledOnRows, as_numbers
from fastgam.smooths.evaluations import Evaluations
from fastgam.smooths.fields.polygons import inside
from fastgam.smooths.fields.soap_domain import Grid, Loop, boundary_spline, read_loops

_LEAST_CELLS, _DEFAULT_CELLS, _MOST_CELLS = 5, 200, 1000

# Some of the film's functions at the grid's nodes, and the root of their penalty.
_Part = tuple[Floats, Floats]
_Solver = Callable[[Floats], Floats]


def _as_text(point: Floats) -> str:
    return f"({point[0]:g}, {point[1]:g})"


def _grid(spec: BasisSpec, outlines: Sequence[Floats], cells: object) -> Grid:
    if not isinstance(cells, Real) or cells not in range(_LEAST_CELLS, _MOST_CELLS + 1):
        raise spec.error(f"nmax must be a whole number from {_LEAST_CELLS} to {_MOST_CELLS}.")
    return Grid.covering(outlines, int(float(cells)))


def _knot_nodes(spec: BasisSpec, outlines: Sequence[Floats], grid: Grid) -> NDArray[np.intp]:
    given = [knots for knots in spec.knots if knots is not None]
    if len(given) != 2 or not 0 < len(given[0]) == len(given[1]):
        first, second = spec.names
        raise spec.error(
            f"a soap film needs knots inside its boundary. Give equally many of each coordinate, as "
            f"knots={{{first!r}: ..., {second!r}: ...}}."
        )
    knots = np.column_stack(given)
    if (outside := ~inside(outlines, knots)).any():
        raise spec.error(
            f"{outside.sum()} of the knots are outside the boundary, the first at "
            f"{_as_text(knots[outside][0])}. Move them inside, or remove them."
        )
    nodes = grid.nearest(knots)
    if (on_edge := nodes < grid.boundary_size).any():
        raise spec.error(
            f"the knot at {_as_text(knots[on_edge][0])} is on the boundary, or in a cell of the grid that "
            "the boundary crosses. Move it inwards, or raise nmax in xt."
        )
    # mgcv puts each source one cell below its knot. That is as good a place, and gives the same fit.
    below = grid.nearest(knots - [0, grid.step])
    nodes = np.where(below < grid.boundary_size, nodes, below)
    if (shared := np.bincount(nodes)[nodes] > 1).any():
        raise spec.error(
            f"the knot at {_as_text(knots[shared][0])} is too near another for the grid to tell them apart. "
            "Remove one, or raise nmax in xt."
        )
    return nodes


def _boundary_parts(
    spec: BasisSpec, loops: list[Loop], options: object, grid: Grid, solve: _Solver
) -> list[_Part]:
    """A part for each free loop: the harmonic functions that equal its spline on it, and zero on the rest."""
    parts, start = [], 0
    for loop, along, k in zip(loops, grid.arc_lengths, spec.each_k(len(loops), "loop"), strict=True):
        if loop.is_free:
            spline = boundary_spline(replace(spec, k=k), options, along)
            on_loop = np.pad(spline.evaluate([along]), [(start, grid.size - start - len(along)), (0, 0)])
            parts.append((solve(on_loop), spline.penalties[0].dense_root))
        start += len(along)
    return parts


def _interior_part(nodes: NDArray[np.intp], grid: Grid, solve: _Solver) -> _Part:
    """Each knot's f, with −∇²f = g and −∇²g a point source there. The penalty is ∫ (∇²f)² = ∫ g²."""
    sources = np.zeros((grid.size, len(nodes)))
    sources[nodes, np.arange(len(nodes))] = 1 / grid.step**2
    g = solve(sources)
    return solve(g), grid.step * np.linalg.cholesky(g.T @ g).T


@dataclass(frozen=True, eq=False)
class SoapFilm(ScaledOnRows):
    """`bs="so"`: a smooth within a boundary, which does not smooth across gaps. It is NaN outside."""

    outlines: tuple[Floats, ...]
    grid: Grid
    values: Floats  # (nodes, k)
    known: Floats | None  # (nodes, 1): the harmonic function with the known boundary values, if not zero
    spans_constant: bool
    penalties: tuple[Penalty, ...]
    takes_several_k = True

    @classmethod
    def construct_and_evaluate(cls, spec: BasisSpec, columns: Sequence[Column]) -> tuple[Basis, Evaluations]:
        if len(columns) != 2:
            raise spec.error("a soap film takes two covariates. Give the two coordinates.")
        if spec.m:
            raise spec.error(
                "this basis takes no m. For the boundary's, use xt=list(bndSpec=list(bs='cp', m=))."
            )
        points, extras = np.column_stack(spec.numbers(columns)), spec.extras("bnd", "nmax", "bndSpec")
        loops = read_loops(spec, extras.get("bnd"))
        outlines = tuple(loop.vertices for loop in loops)
        if (outside := ~inside(outlines, points)).any():
            raise spec.data_error(
                f"{outside.sum()} of the rows are outside the boundary, the first at "
                f"{_as_text(points[outside][0])}. Leave them out, or widen the boundary."
            )
        grid = _grid(spec, outlines, extras.get("nmax", _DEFAULT_CELLS))
        nodes, solve = _knot_nodes(spec, outlines, grid), grid.poisson_solver()
        parts = _boundary_parts(spec, loops, extras.get("bndSpec"), grid, solve)
        parts.append(_interior_part(nodes, grid, solve))
        values = np.ascontiguousarray(np.hstack([functions for functions, _ in parts]))

        def margins(covariates: Sequence[Column]) -> list[Floats]:
            return [grid.interpolation(np.column_stack(as_numbers(covariates))) @ values]

        found = Evaluations.of(margins, columns, spec.most_held)
        # As in mgcv, each function is scaled to a range of one over the data.
        ranges = np.ptp([end for X in found.matrices() for end in (X.min(axis=0), X.max(axis=0))], axis=0)
        scale = 1 / np.where(ranges > 0, ranges, 1)
        ends = np.cumsum([root.shape[1] for _, root in parts])
        penalties = tuple(
            Penalty(np.pad(root, [(0, 0), (end - root.shape[1], ends[-1] - end)]) * scale)
            for (_, root), end in zip(parts, ends, strict=True)
        )
        edge = np.concatenate([loop.values_at(s) for loop, s in zip(loops, grid.arc_lengths, strict=True)])
        known = solve(np.pad(edge, (0, grid.size - len(edge)))[:, None]) if edge.any() else None
        spans_constant = all(loop.is_free for loop in loops)
        return cls(outlines, grid, values * scale, known, spans_constant, penalties), found.scaled(scale)

    @property
    def needs_centring(self) -> bool:
        return self.spans_constant

    @property
    def has_offset(self) -> bool:
        return self.known is not None

    @property
    def covariate_space(self) -> CovariateSpace:
        return CovariateSpace(outlines=self.outlines)

    def _interpolated(self, values: Floats, columns: Sequence[Column]) -> Floats:
        xp = namespace(*columns)
        points = xp.column_stack(as_numbers(columns))
        within = inside(self.outlines, points)
        if xp is not np:
            nodes, weights = self.grid.corners(points)
            interpolated = xp.einsum("nc,nck->nk", weights, xp.asarray(values)[nodes])
            return xp.where(within[:, None], interpolated, np.nan)
        matrix = np.full((len(points), values.shape[1]), np.nan)
        matrix[within] = self.grid.interpolation(points[within]) @ values
        return matrix

    def evaluate(self, columns: Sequence[Column]) -> Floats:
        return self._interpolated(self.values, columns)

    def offset(self, columns: Sequence[Column]) -> Floats:
        assert self.known is not None
        return self._interpolated(self.known, columns)[:, 0]
