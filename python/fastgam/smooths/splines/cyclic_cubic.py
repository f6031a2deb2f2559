"""The cyclic cubic regression spline, `cc` (Wood 2017, §5.3.2)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fastgam.data import Column, Floats
from fastgam.ops.arrays import namespace
from fastgam.smooths.base import BasisSpec, as_numbers
from fastgam.smooths.knots import even_quantiles, given_knots
from fastgam.smooths.splines.cubic import CubicBasis, continuity_equations, cubic_table, curvature_and_penalty


def wrapped(x: Floats, low: float, high: float) -> Floats:
    """x moved by whole periods into [low, high]."""
    xp, outside = namespace(x), (x < low) | (x > high)
    return xp.where(outside, low + (x - low) % (high - low), x) if xp is not np or outside.any() else x


class CyclicCubicSpline(CubicBasis):
    """`bs="cc"`: a cubic spline whose value and first two derivatives match at the first and last knots."""

    @classmethod
    def construct(cls, spec: BasisSpec, columns: Sequence[Column]) -> CyclicCubicSpline:
        spec.extras()
        spec.fixed_order(2)
        x = spec.only_covariate(columns)
        knots = given_knots(spec, spec.k or spec.default_k or 10, or_ends=True)
        if knots is None or len(knots) < 4:
            distinct = np.unique(x if knots is None else np.concatenate([knots, x]))
            knots = even_quantiles(distinct, spec.dimension(default=10, least=4, distinct=len(distinct)))
        curvatures, penalty = curvature_and_penalty(*continuity_equations(np.diff(knots)))
        closed = np.arange(len(knots)) % (len(knots) - 1)
        return cls(knots, cubic_table(knots, np.eye(len(knots) - 1)[closed], curvatures[closed]), (penalty,))

    def evaluate(self, columns: Sequence[Column]) -> Floats:
        return super().evaluate([wrapped(as_numbers(columns)[0], self.knots[0], self.knots[-1])])
