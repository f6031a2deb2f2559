"""B-splines with derivative penalties, `bs` (Wood 2017, Statistics and Computing 27)."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from fastgam.data import Column, Floats
from fastgam.ops import host
from fastgam.smooths.base import BasisSpec, Penalty
from fastgam.smooths.knots import check_cover, given_knots
from fastgam.smooths.splines.p_spline import BSplineFunctions, b_spline_knots


def _orders(spec: BasisSpec) -> tuple[int, list[int]]:
    """The degree, and the derivative in each penalty. Either of m's first two entries implies the other."""
    degree = spec.order(0, default=spec.order(1, default=2) + 1)
    derivatives = [spec.order(j, default=max(degree - 1, 0)) for j in range(1, max(len(spec.m), 2))]
    if max(derivatives) > degree:
        raise spec.error(
            f"a spline of degree {degree} has no derivative of order {max(derivatives)} to penalise. "
            "Raise the first entry of m, or lower the others."
        )
    if len(set(derivatives)) < len(derivatives):
        raise spec.error("m asks for the same penalty twice. Give each derivative once.")
    return degree, derivatives


def _knots(spec: BasisSpec, x: Floats, k: int, degree: int) -> Floats:
    """The knots of `ps`. But if four are given, the outer two bound the penalty, the inner two the rest."""
    has_four = spec.knots and spec.knots[0] is not None and len(spec.knots[0]) == 4
    four = given_knots(spec, 4) if has_four and k + degree + 1 != 4 else None
    if four is None:
        return b_spline_knots(spec, x, k, degree)
    if k < degree + 3:
        raise spec.error(f"four knots need k of at least {degree + 3}. Raise k, or give the two ends.")
    low, first, last, high = four
    check_cover(spec, x, low, high)
    beyond = (high - low) / (k - degree) * np.arange(degree + 1)
    return np.concatenate([low - beyond[::-1], np.linspace(first, last, k - degree - 1), high + beyond])


@cache
def _gauss_legendre(count: int) -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(count)


def derivative_penalty(knots: Floats, degree: int, order: int) -> Penalty:
    """The integral of the squared derivative of that order, between the inner knots."""
    # A spline's derivative is a spline of one degree less, with these differences as its coefficients.
    differences = np.eye(len(knots) - degree - 1)
    for _ in range(order):
        knots = knots[1:-1]
        differences = degree * np.diff(differences, axis=0) / (knots[degree:] - knots[:-degree])[:, None]
        degree -= 1
    # Gauss-Legendre quadrature on each interval is exact for its square.
    nodes, weights = _gauss_legendre(degree + 1)
    breaks = knots[degree : len(knots) - degree]
    halves = np.diff(breaks)[:, None] / 2
    values = host.bspline((breaks[:-1, None] + halves * (nodes + 1)).ravel(), knots, degree)
    return Penalty(np.linalg.qr(np.sqrt(halves * weights).reshape(-1, 1) * values, mode="r") @ differences)


class BSpline(BSplineFunctions):
    """`bs="bs"`: B-splines of degree m[0], with a penalty on the derivative of each order in m[1:]."""

    @classmethod
    def construct(cls, spec: BasisSpec, columns: Sequence[Column]) -> "BSpline":
        spec.extras()
        x = spec.only_covariate(columns)
        degree, derivatives = _orders(spec)
        knots = _knots(spec, x, spec.dimension(default=10, least=max(degree + 1, 2)), degree)
        return cls(knots, degree, tuple(derivative_penalty(knots, degree, order) for order in derivatives))
