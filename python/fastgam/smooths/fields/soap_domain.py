"""A soap film's domain: its boundary loops, and the grid within them (Wood, Bravington and Hedley 2008)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from fastgam.ops.arrays import Floats, namespace
from fastgam.smooths.base import Basis, BasisSpec
from fastgam.smooths.fields.polygons import closed, crossed_cells, inside
from fastgam.smooths.splines.cubic import CyclicCubicSpline
from fastgam.smooths.splines.p_spline import CyclicPSpline

_STENCIL = ((0, 0), (-1, 0), (1, 0), (0, -1), (0, 1))


@dataclass(frozen=True, eq=False)
class Loop:
    vertices: Floats  # (n, 2), closed
    known: Floats | None  # the film's value at each vertex, unless it is to be estimated

    @property
    def is_free(self) -> bool:
        return self.known is None

    def values_at(self, arc_lengths: Floats) -> Floats:
        """The known values, linear along each edge; zero on a free loop."""
        if self.known is None:
            return np.zeros_like(arc_lengths)
        corners = np.r_[0, np.hypot(*np.diff(self.vertices, axis=0).T).cumsum()]
        return np.interp(arc_lengths, corners, self.known)


def read_loops(spec: BasisSpec, given: object) -> list[Loop]:
    """Read one loop or a list. Each is a table with a column for each covariate, or an (n, 2) array."""
    if given is None or (isinstance(given, list | tuple) and not given):
        raise spec.error("a soap film needs its boundary. Give it as xt=list(bnd=...), a list of loops.")
    return [_read_loop(spec, loop) for loop in (given if isinstance(given, list | tuple) else [given])]


def _read_loop(spec: BasisSpec, given: object) -> Loop:
    known = None
    try:
        if isinstance(given, Mapping | pd.DataFrame):
            known = np.asarray(given["f"], float) if "f" in given and "f" not in spec.names else None
            given = np.column_stack([given[name] for name in spec.names])
        vertices = np.asarray(given, float)
    except (KeyError, TypeError, ValueError):
        vertices = np.empty(0)
    if vertices.ndim != 2 or vertices.shape[1] != 2 or not np.isfinite(vertices).all():
        raise spec.error(
            f"each loop of bnd must hold {' and '.join(spec.names)} under those names, or as the two columns "
            "of an array: equally many finite numbers."
        )
    if len(vertices) < 3 or np.linalg.matrix_rank(vertices - vertices[0]) < 2:
        raise spec.error("a loop of bnd encloses nothing. Give it three vertices or more, not in a line.")
    if known is None:
        return Loop(closed(vertices), None)
    if known.shape != (len(vertices),) or not np.isfinite(known).all():
        raise spec.error("a loop's known values f must be a finite number for each vertex. Or leave f out.")
    loop = closed(np.column_stack([vertices, known]))
    return Loop(loop[:, :2], loop[:, 2])


def boundary_spline(spec: BasisSpec, given: object, arc_lengths: Floats) -> Basis:
    """The spline of distance around one loop that `bndSpec` asks for."""
    options = replace(spec, xt=given).extras("bs", "knot.space", "knot_space", "m")
    code, spacing = options.get("bs", "cc"), options.get("knot.space", options.get("knot_space"))
    if code not in ("cc", "cp") or spacing not in (None, "even") or (code == "cc" and "m" in options):
        raise spec.error("bndSpec takes bs='cc', perhaps with knot.space='even', or bs='cp', perhaps with m.")
    orders = np.array(options.get("m", []), ndmin=1)
    if orders.dtype.kind not in "if" or orders.ndim > 1:
        raise spec.error("the m in bndSpec must be one or two whole numbers.")
    k = spec.dimension(default=10, least=4)
    if len(arc_lengths) < k:
        raise spec.error(
            f"a loop of bnd crosses only {len(arc_lengths)} cells of the grid, fewer than k={k}. "
            "Raise nmax in xt, or lower k."
        )
    knots = np.linspace(arc_lengths.min(), arc_lengths.max(), k) if spacing and code == "cc" else None
    loop_spec = BasisSpec(spec.term, ("the boundary",), k, m=tuple(orders.tolist()), knots=(knots,))
    return (CyclicCubicSpline if code == "cc" else CyclicPSpline).construct(loop_spec, [arc_lengths])


@dataclass(frozen=True, eq=False)
class Grid:
    """Square cells with a node at the centre of each.

    The nodes are numbered: first those of the cells that each loop crosses, loop by loop, and then the
    interior ones. Those outside are -1.
    """

    origin: Floats  # (2)
    step: float
    numbers: NDArray[np.intp]  # (cells across, cells up)
    arc_lengths: tuple[Floats, ...]  # for each loop, how far along it each of its nodes is

    @classmethod
    def covering(cls, loops: Sequence[Floats], longest_side: int) -> "Grid":
        vertices = np.vstack(loops)
        origin, extent = vertices.min(axis=0), np.ptp(vertices, axis=0)
        step = float(extent.max() / (longest_side - 1))
        numbers = np.full(np.ceil(extent / step - 1e-9).astype(int) + 1, -1, np.intp)
        arc_lengths = []
        for loop in loops:
            cells, along = crossed_cells((loop - origin) / step)
            unclaimed = numbers[tuple(cells.T)] < 0
            numbers[tuple(cells[unclaimed].T)] = numbers.max() + 1 + np.arange(unclaimed.sum())
            arc_lengths.append(step * along[unclaimed])
        cells = np.argwhere(numbers < 0)
        cells = cells[inside(loops, origin + step * cells)]
        numbers[tuple(cells.T)] = numbers.max() + 1 + np.arange(len(cells))
        return cls(origin, step, numbers, tuple(arc_lengths))

    @property
    def size(self) -> int:
        return int(self.numbers.max()) + 1

    @property
    def boundary_size(self) -> int:
        return sum(map(len, self.arc_lengths))

    def nearest(self, points: Floats) -> NDArray[np.intp]:
        """The nodes of points that are inside the loops."""
        return self.numbers[tuple(np.floor((points - self.origin) / self.step + 0.5).astype(int).T)]

    def poisson_solver(self) -> Callable[[Floats], Floats]:
        """A function that solves u = b on the boundary and −∇²u = g within, for columns that stack b on g."""
        edge, size = self.boundary_size, self.size
        i, j = np.nonzero(self.numbers >= edge)
        stencil = np.column_stack([self.numbers[i + right, j + up] for right, up in _STENCIL])
        entries = np.tile([4.0, -1, -1, -1, -1], len(i)) / self.step**2
        laplacian = sparse.csc_array((entries, (np.repeat(stencil[:, 0], 5), stencil.ravel())), (size, size))
        coupling = laplacian[edge:, :edge]
        factor = splu(laplacian[edge:, edge:], permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})

        def solve(given: Floats) -> Floats:
            return np.vstack([given[:edge], factor.solve(given[edge:] - coupling @ given[:edge])])

        return solve

    def corners(self, points: Floats) -> tuple[NDArray[np.intp], Floats]:
        """Four nodes for each point, with bilinear weights; by the boundary, only the nearest has any."""
        xp, places = namespace(points), (points - self.origin) / self.step
        corner = xp.clip(xp.floor(places).astype(int), 0, np.array(self.numbers.shape) - 2)
        u, v = xp.clip(places - corner, 0, 1).T
        nodes = xp.asarray(self.numbers)[corner[:, :1] + np.arange(4) % 2, corner[:, 1:] + np.arange(4) // 2]
        weights = xp.column_stack([(1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v])
        nearest = xp.where(nodes < 0, -1, weights).argmax(axis=1)[:, None] == np.arange(4)
        return xp.maximum(nodes, 0), xp.where((nodes < 0).any(axis=1)[:, None], nearest, weights)

    def interpolation(self, points: Floats) -> sparse.csr_array:
        """The weights of `corners`, as a (points, nodes) matrix."""
        nodes, weights = self.corners(points)
        starts = 4 * np.arange(len(points) + 1)
        return sparse.csr_array((weights.ravel(), nodes.ravel(), starts), (len(points), self.size))
