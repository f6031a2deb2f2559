"""The P-spline, `ps` (Eilers and Marx 1996)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastgam.columns import Column, Floats
from fastgam.ops import host
from fastgam.smooths.base import Basis, BasisSpec, Penalty, as_numbers
from fastgam.smooths.knots import given_knots


def b_spline_knots(spec: BasisSpec, x: Floats, k: int, degree: int) -> Floats:
    """The k + degree + 1 knots that were given, or even ones over a slightly widened range."""
    knots = given_knots(spec, k + degree + 1, or_ends=True)
    if knots is None or len(knots) == 2:
        low, high = (x.min(), x.max()) if knots is None else knots
        margin = 0.001 * (high - low)
        knots = low - margin + (high - low + 2 * margin) / (k - degree) * np.arange(-degree, k + 1)
    else:
        low, high = knots[degree], knots[k]
    if x.min() < low or x.max() > high:
        raise spec.error(
            f"the knots cover {low:g} to {high:g}, but {spec.names[0]} runs from {x.min():g} to {x.max():g}. "
            "Widen them."
        )
    return knots


@dataclass(frozen=True, eq=False)
class PSpline(Basis):
    """`bs="ps"`: B-splines of degree m[0] + 1, with a penalty on their coefficients' m[1]-th differences."""

    knots: Floats
    degree: int
    penalties: tuple[Penalty, ...]

    @classmethod
    def construct(cls, spec: BasisSpec, columns: Sequence[Column]) -> PSpline:
        spec.extras()
        x = spec.only_covariate(columns)
        degree = spec.order(0, default=2) + 1
        differences = spec.order(1, default=degree - 1 if len(spec.m) == 1 else 2)
        k = spec.dimension(default=10, least=max(degree, differences) + 1)
        penalty = Penalty(np.diff(np.eye(k), differences, axis=0))
        return cls(b_spline_knots(spec, x, k, degree), degree, (penalty,))

    def evaluate(self, columns: Sequence[Column]) -> Floats:
        return host.bspline(as_numbers(columns)[0], self.knots, self.degree)
