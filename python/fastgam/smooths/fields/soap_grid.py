"""The grid on which a soap film's equations are solved (Wood, Bravington and Hedley 2008)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from fastgam.data import Floats
from fastgam.ops.arrays import namespace
from fastgam.smooths.fields.polygons import crossed_cells, inside

_STENCIL = ((0, 0), (-1, 0), (1, 0), (0, -1), (0, 1))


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
    def covering(cls, loops: Sequence[Floats], longest_side: int) -> Grid:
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
