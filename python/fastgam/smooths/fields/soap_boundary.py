"""Reads a soap film's boundary loops, and makes the cyclic spline that runs around each."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fastgam.data import Floats
from fastgam.smooths.base import Basis, BasisSpec
from fastgam.smooths.fields.polygons import closed
from fastgam.smooths.splines.cyclic_cubic import CyclicCubicSpline
from fastgam.smooths.splines.cyclic_p_spline import CyclicPSpline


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
