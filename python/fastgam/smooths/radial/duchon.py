"""Duchon (1977) splines, `ds`, of low rank as in Wood (2003)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastgam.data import Column
from fastgam.errors import warn
from fastgam.smooths.base import Basis, BasisSpec, Penalty
from fastgam.smooths.evaluations import Evaluations
from fastgam.smooths.knots import radial_knots
from fastgam.smooths.radial.thin_plate import ThinPlate, monomials, power_eigenpairs
from fastgam.smooths.radial.truncation import truncate

_LARGEST_VALUE = 1e9


def _orders(spec: BasisSpec, d: int) -> tuple[int, float]:
    """Duchon's m and s, with s moved to the nearest half for which |s| < d/2 and m + s > d/2."""
    if len(spec.m) > 2:
        raise spec.error("m takes two values at most: the order of the derivatives, and Duchon's s.")
    m, asked = spec.order(0, default=2), spec.m[1] if len(spec.m) == 2 else None
    if m < 1:
        raise spec.error("the first entry of m is the order of the derivatives, and must be at least 1.")
    most = (d - 1) / 2
    s = min(max(round(2 * (asked or 0)) / 2, -most, (d + 1) / 2 - m), most)
    if asked is not None and s != asked:
        warn(
            f"{spec.term}: the second entry of m was moved from {asked:g} to {s:g}. It must be a multiple of "
            f"0.5 between {max(-most, (d + 1) / 2 - m) + 0:g} and {most:g}."
        )
    return m, s


@dataclass(frozen=True, eq=False)
class DuchonSpline(ThinPlate):
    """`bs="ds"`: a thin plate spline whose penalty weights each frequency τ by ‖τ‖^2s, for m=c(m, s)."""

    s: float = 0.0

    @classmethod
    def construct_and_evaluate(cls, spec: BasisSpec, columns: Sequence[Column]) -> tuple[Basis, Evaluations]:
        points = np.column_stack(spec.numbers(columns))
        d, centre = points.shape[1], points.mean(axis=0)
        m, s = _orders(spec, d)
        null_size, power = math.comb(m + d - 1, d), round(2 * (m + s)) - d
        knots = radial_knots(spec, points) - centre
        k = spec.dimension(null_size + (10, 30, 100)[min(d, 3) - 1], least=null_size + 1, distinct=len(knots))
        values, vectors = power_eigenpairs(knots, power, k)
        sign = (-1) ** (power // 2 + 1)  # which makes the radial function conditionally positive definite
        weights, root = truncate(spec, sign * values, vectors, monomials(knots, m))
        # mgcv leaves the functions unscaled, but in large units rounding would then swamp the polynomials.
        shrink = min(_LARGEST_VALUE * math.sqrt(len(knots)) / np.abs(values).max(), 1.0)
        weights, polynomials = sign * shrink * weights, np.eye(k)[-null_size:]
        basis = cls(centre, knots, m, weights, polynomials, penalties=(Penalty(shrink * root),), s=s)
        return basis, basis.evaluations(spec, columns)

    @property
    def power(self) -> int:
        return super().power + round(2 * self.s)
