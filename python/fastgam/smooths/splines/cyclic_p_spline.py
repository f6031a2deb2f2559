"""The cyclic P-spline, `cp` (Eilers and Marx 1996)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fastgam.data import Column, Floats
from fastgam.ops import host
from fastgam.ops.arrays import namespace
from fastgam.smooths.base import BasisSpec, Penalty, as_numbers
from fastgam.smooths.knots import check_cover, given_knots
from fastgam.smooths.splines.cyclic_cubic import wrapped
from fastgam.smooths.splines.p_spline import BSplineFunctions, p_spline_orders


def cyclic_b_splines(x: Floats, knots: Floats, degree: int) -> Floats:
    """The len(knots) − 1 B-splines whose period runs from the first knot to the last."""
    k = len(knots) - 1
    turns, within = np.divmod(np.arange(-degree, k + degree + 1), k)
    extended = knots[within] + turns * (knots[-1] - knots[0])
    values = host.bspline(wrapped(x, knots[0], knots[-1]), extended, degree)
    return namespace(values).hstack([values[:, :degree] + values[:, k:], values[:, degree:k]])


class CyclicPSpline(BSplineFunctions):
    """`bs="cp"`: `ps` with B-splines and differences that wrap around from the last knot to the first."""

    @classmethod
    def construct(cls, spec: BasisSpec, columns: Sequence[Column]) -> CyclicPSpline:
        spec.extras()
        x = spec.only_covariate(columns)
        degree, differences = p_spline_orders(spec)
        k = spec.dimension(default=10, least=max(degree, differences + 1, 2))
        knots = given_knots(spec, k + 1, or_ends=True)
        if knots is None:
            knots = np.array([x.min(), x.max()])
        check_cover(spec, x, knots[0], knots[-1])
        if len(knots) == 2:
            knots = np.linspace(knots[0], knots[1], k + 1)
        step = np.roll(np.eye(k), 1, axis=1) - np.eye(k)
        return cls(knots, degree, (Penalty(np.linalg.matrix_power(step, differences)),))

    def evaluate(self, columns: Sequence[Column]) -> Floats:
        return cyclic_b_splines(as_numbers(columns)[0], self.knots, self.degree)
