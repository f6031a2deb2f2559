"""Cubic regression splines, `cr`, `cs` and `cc`, in terms of their values at the knots (Wood 2017, §5.3)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastgam.data import Column, Floats
from fastgam.data.columns import distinct_values
from fastgam.ops import host
from fastgam.ops.arrays import namespace
from fastgam.runtime import lapack
from fastgam.smooths.base import Basis, BasisSpec, Penalty, as_numbers
from fastgam.smooths.knots import even_quantiles, given_knots


def continuity_equations(gaps: Floats) -> tuple[Floats, Floats]:
    """B and D such that B f″ = D f at the knots of a periodic spline; a natural one has the inner rows."""
    here = np.arange(len(gaps))
    before, after = here - 1, (here + 1) % len(gaps)
    B, D = np.zeros((2, len(gaps), len(gaps)))
    B[here, before], B[here, here], B[here, after] = gaps[before] / 6, (gaps[before] + gaps) / 3, gaps / 6
    D[here, before], D[here, here], D[here, after] = 1 / gaps[before], -1 / gaps[before] - 1 / gaps, 1 / gaps
    return B, D


def curvature_and_penalty(B: Floats, D: Floats) -> tuple[Floats, Penalty]:
    """The map B⁻¹D from values to second derivatives, and ∫ f″² = fᵀ Dᵀ B⁻¹ D f."""
    R = lapack.upper_root(B)
    root = lapack.solve_upper(R, D, transposed=True)
    return lapack.solve_upper(R, root), Penalty(np.ascontiguousarray(root))


def cubic_table(knots: Floats, values: Floats, curvatures: Floats) -> Floats:
    """The Taylor coefficients of cubic splines on each interval, with straight lines beyond the ends."""
    gaps = (knots[1:] - knots[:-1])[:, None]
    chords = (values[1:] - values[:-1]) / gaps
    table = np.zeros((len(knots) + 1, 4, values.shape[1]))
    table[1:, 0] = values
    table[1:-1, 1] = chords - gaps * (2 * curvatures[:-1] + curvatures[1:]) / 6
    table[1:-1, 2] = curvatures[:-1] / 2
    table[1:-1, 3] = (curvatures[1:] - curvatures[:-1]) / (6 * gaps)
    table[0, :2] = table[1, :2]
    table[-1, 1] = chords[-1] + gaps[-1] * (curvatures[-2] + 2 * curvatures[-1]) / 6
    return table


@dataclass(frozen=True, eq=False)
class CubicBasis(Basis):
    """The functions that `cr` and `cc` share: cubic splines whose coefficients are values at the knots."""

    knots: Floats
    table: Floats  # as `cubic_table` gives it
    penalties: tuple[Penalty, ...]
    interpretable = True

    def evaluate(self, columns: Sequence[Column]) -> Floats:
        return host.piecewise_polynomial(as_numbers(columns)[0], self.knots, self.table)


class CubicSpline(CubicBasis):
    """`bs="cr"`: a natural cubic spline, with knots at even quantiles of the distinct values."""

    @classmethod
    def construct(cls, spec: BasisSpec, columns: Sequence[Column]) -> "CubicSpline":
        spec.extras()
        spec.fixed_order(2)
        distinct = distinct_values(spec.only_covariate(columns))
        k = spec.dimension(default=10, least=3, distinct=len(distinct))
        knots = given_knots(spec, k)
        if knots is None:
            knots = even_quantiles(distinct, k)
        B, D = continuity_equations(np.concatenate([knots[1:] - knots[:-1], [1.0]]))
        curvatures = np.zeros((k, k))
        curvatures[1:-1], penalty = curvature_and_penalty(B[1:-1, 1:-1], D[1:-1])
        return cls(knots, cubic_table(knots, np.eye(k), curvatures), (penalty,))


class ShrunkCubicSpline(CubicSpline):
    """`bs="cs"`: `cr` with a small penalty on straight lines too, so that the term can vanish."""

    @classmethod
    def construct(cls, spec: BasisSpec, columns: Sequence[Column]) -> CubicSpline:
        basis = super().construct(spec, columns)
        root = basis.penalties[0].root
        # The two zero eigenvalues become a tenth and a hundredth of the smallest other one. mgcv leaves
        # their eigenvectors to rounding error; here the slope takes the first and the level the second.
        slope = basis.knots - basis.knots.mean()
        lines = np.stack([slope / np.linalg.norm(slope), np.full(len(slope), len(slope) ** -0.5)])
        weights = np.linalg.svd(root, compute_uv=False)[-1] * np.sqrt([[0.1], [0.01]])
        return replace(basis, penalties=(Penalty(np.vstack([root, weights * lines])),))


def wrapped(x: Floats, low: float, high: float) -> Floats:
    """x moved by whole periods into [low, high]."""
    xp, outside = namespace(x), (x < low) | (x > high)
    return xp.where(outside, low + (x - low) % (high - low), x) if xp is not np or outside.any() else x


class CyclicCubicSpline(CubicBasis):
    """`bs="cc"`: a cubic spline whose value and first two derivatives match at the first and last knots."""

    @classmethod
    def construct(cls, spec: BasisSpec, columns: Sequence[Column]) -> "CyclicCubicSpline":
        spec.extras()
        spec.fixed_order(2)
        x = spec.only_covariate(columns)
        knots = given_knots(spec, spec.k or spec.default_k or 10, or_ends=True)
        if knots is None or len(knots) < 4:
            distinct = distinct_values(x if knots is None else np.concatenate([knots, x]))
            knots = even_quantiles(distinct, spec.dimension(default=10, least=4, distinct=len(distinct)))
        curvatures, penalty = curvature_and_penalty(*continuity_equations(np.diff(knots)))
        closed = np.arange(len(knots)) % (len(knots) - 1)
        return cls(knots, cubic_table(knots, np.eye(len(knots) - 1)[closed], curvatures[closed]), (penalty,))

    def evaluate(self, columns: Sequence[Column]) -> Floats:
        return super().evaluate([wrapped(as_numbers(columns)[0], self.knots[0], self.knots[-1])])
