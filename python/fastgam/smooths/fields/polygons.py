"""Geometry of regions bounded by loops. A loop is its vertices (n, 2), with the first repeated last."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from fastgam.ops.arrays import Array, Floats, namespace


def closed(vertices: Floats) -> Floats:
    """The loop through the vertices, with no edge of zero length. Any further columns go along."""
    loop = np.vstack([vertices, vertices[:1]])
    return loop[np.r_[True, np.diff(loop[:, :2], axis=0).any(axis=1)]]


def _meets(x: Array, y: Array, edge: Array, tolerance: float) -> tuple[Array, Array]:
    """Whether the rightward ray from (x, y) crosses an edge, and whether that point is on the edge."""
    x0, y0, x1, y1 = edge
    side = ((x1 - x0) * (y - y0) - (y1 - y0) * (x - x0)) / np.hypot(x1 - x0, y1 - y0)
    within_x = abs(x - (x0 + x1) / 2) <= abs(x1 - x0) / 2 + tolerance
    within_y = abs(y - (y0 + y1) / 2) <= abs(y1 - y0) / 2 + tolerance
    return ((y0 > y) != (y1 > y)) & ((side > 0) == (y1 > y0)), within_x & within_y & (abs(side) <= tolerance)


def inside(loops: Sequence[Floats], points: Floats) -> NDArray[np.bool_]:
    """Whether each point is within an odd number of the loops, or on one of them but for rounding."""
    tolerance = 1e-9 * np.ptp(np.vstack(loops), axis=0).max()
    edges = np.vstack([np.hstack([loop[:-1], loop[1:]]) for loop in loops])
    if namespace(points) is not np:
        crosses, touches = _meets(points[:, :1], points[:, 1:], edges.T, tolerance)
        return (crosses.sum(axis=1) % 2 == 1) | touches.any(axis=1)
    # In order of height, the points whose rightward ray can meet an edge are a slice.
    order = np.argsort(points[:, 1])
    x, y = points[order, 0], points[order, 1]
    odd, touching = np.zeros((2, len(points)), bool)
    for x0, y0, x1, y1 in edges.tolist():
        level = slice(*y.searchsorted([min(y0, y1) - tolerance, max(y0, y1) + tolerance]))
        crosses, touches = _meets(x[level], y[level], (x0, y0, x1, y1), tolerance)
        odd[level] ^= crosses
        touching[level] |= touches
    result = np.empty(len(points), bool)
    result[order] = odd | touching
    return result


def crossed_cells(loop: Floats) -> tuple[NDArray[np.intp], Floats]:
    """The unit cells, centred on whole numbers, that a loop passes through, and how far along it each is."""
    along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(loop, axis=0), axis=1))]
    cuts = [along]
    for (start, end), (here, there) in zip(pairwise(loop), pairwise(along), strict=True):
        for a, b in zip(start, end, strict=True):
            walls = np.arange(np.floor(min(a, b) + 0.5) + 0.5, max(a, b))
            cuts.append(here + (there - here) * (walls - a) / (b - a))
    ends = np.unique(np.concatenate(cuts))
    middles = np.r_[0, (ends[:-1] + ends[1:]) / 2]
    places = np.column_stack([np.interp(middles, along, coordinate) for coordinate in loop.T])
    cells, first = np.unique(np.floor(places + 0.5).astype(np.intp), axis=0, return_index=True)
    return cells, middles[first]
