"""The P-spline, `ps`, and its cyclic form, `cp` (Eilers and Marx 1996)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastgam.data import Column, Floats
from fastgam.ops import host
from fastgam.ops.arrays import namespace
from fastgam.smooths.base import Basis, BasisSpec, Penalty, as_numbers
from fastgam.smooths.knots import check_cover, given_knots
from fastgam.smooths.splines.cubic import wrapped


def even_knots(low: float, high: float, k: int, degree: int) -> Floats:
    """The knots of k B-splines over a slightly widened range."""
    margin = 0.001 * (high - low)
    return low - margin + (high - low + 2 * margin) / (k - degree) * np.arange(-degree, k + 1)


def b_spline_knots(spec: BasisSpec, x: Floats, k: int, degree: int) -> Floats:
    """The k + degree + 1 knots that were given, or even ones between the given ends or the data's."""
    knots = given_knots(spec, k + degree + 1, or_ends=True)
    if knots is None:
        return even_knots(x.min(), x.max(), k, degree)
    if len(knots) == 2:
        check_cover(spec, x, knots[0], knots[1])
        return even_knots(knots[0], knots[1], k, degree)
    check_cover(spec, x, knots[degree], knots[k])
    return knots


def p_spline_orders(spec: BasisSpec) -> tuple[int, int]:
    """The B-splines' degree and the order of the differences; a single `m` sets both."""
    if len(spec.m) > 2:
        raise spec.error("m takes two values at most: the orders of the basis and of the penalty.")
    degree = spec.order(0, default=2) + 1
    return degree, spec.order(1, default=degree - 1 if len(spec.m) == 1 else 2)


@dataclass(frozen=True, eq=False)
class BSplineFunctions(Basis):
    """The functions that `ps`, `cp` and `bs` share. Those differ in their knots and penalties."""

    knots: Floats
    degree: int
    penalties: tuple[Penalty, ...]

    def evaluate(self, columns: Sequence[Column]) -> Floats:
        return host.bspline(as_numbers(columns)[0], self.knots, self.degree)


class PSpline(BSplineFunctions):
    """`bs="ps"`: B-splines of degree m[0] + 1, with a penalty on their coefficients' m[1]-th differences."""

    @classmethod
    def construct(cls, spec: BasisSpec, columns: Sequence[Column]) -> "PSpline":
        spec.extras()
        x = spec.only_covariate(columns)
        degree, differences = p_spline_orders(spec)
        k = spec.dimension(default=10, least=max(degree, differences) + 1)
        penalty = Penalty(np.diff(np.eye(k), differences, axis=0))
        return cls(b_spline_knots(spec, x, k, degree), degree, (penalty,))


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
    def construct(cls, spec: BasisSpec, columns: Sequence[Column]) -> "CyclicPSpline":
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
