"""Gaussian process smooths, `gp` (Kammann and Wand 2003), of low rank as in Wood (2003)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastgam.data import Column, Floats
from fastgam.ops.arrays import namespace
from fastgam.smooths.base import Basis, BasisSpec, Penalty, as_numbers
from fastgam.smooths.knots import radial_knots
from fastgam.smooths.radial.truncation import distances, kernel_product, leading_eigenpairs

_SPHERICAL, _POWER_EXPONENTIAL = 1, 2
# The polynomials that multiply exp(−t) for smoothness 1.5, 2.5 and 3.5, highest power first.
_MATERN = {3: (1, 1), 4: (1 / 3, 1, 1), 5: (1 / 15, 2 / 5, 1, 1)}


@dataclass(frozen=True)
class Correlation:
    """A correlation function of distance, numbered as in `m`."""

    kind: int
    range: float
    power: float

    def __call__(self, distance: Floats) -> Floats:
        xp, t = namespace(distance), distance / self.range
        if self.kind == _SPHERICAL:
            t = xp.minimum(t, 1)
            return 1 - t * (1.5 - 0.5 * t * t)
        if self.kind == _POWER_EXPONENTIAL:
            return xp.exp(-(t**self.power))
        return xp.polyval(np.array(_MATERN[self.kind], float), t) * xp.exp(-t)


def _read_m(spec: BasisSpec) -> tuple[int, float, float]:
    """The signed kind, the range (0 for the default) and the power."""
    if len(spec.m) > 3:
        raise spec.error("m takes three values at most: the correlation function, its range and its power.")
    kind, reach, power = (*spec.m, None, None, None)[:3]
    kind, power = 3 if kind is None else kind, 1.0 if power is None else power
    if abs(kind) not in (_SPHERICAL, _POWER_EXPONENTIAL, *_MATERN):
        raise spec.error(
            "the first entry of m must be 1 (spherical), 2 (power exponential), or 3, 4 or 5 (Matérn), "
            f"or its negative for no linear trend, not {kind:g}."
        )
    if abs(kind) == _SPHERICAL and len(spec.names) > 3:
        raise spec.error("the spherical correlation is valid for three covariates at most. Use m=2 or m=3.")
    if power != 1 and abs(kind) != _POWER_EXPONENTIAL:
        raise spec.error("only the power exponential, m=c(2, range, power), takes a power. Remove it.")
    if not 0 < power <= 2:
        raise spec.error(f"the power, the third entry of m, must be above 0 and at most 2, not {power:g}.")
    return int(kind), max(reach or 0.0, 0.0), power


@dataclass(frozen=True, eq=False)
class GaussianProcess(Basis):
    """`bs="gp"`: the leading eigenfunctions of a correlation function, with a linear trend or a constant."""

    centre: Floats  # (d)
    knots: Floats  # (knots, d), less the centre
    correlation: Correlation
    weights: Floats  # (knots, k − M)
    has_trend: bool
    penalties: tuple[Penalty, ...]

    @classmethod
    def construct(cls, spec: BasisSpec, columns: Sequence[Column]) -> "GaussianProcess":
        points = np.column_stack(spec.numbers(columns))
        d, centre = points.shape[1], points.mean(axis=0)
        kind, reach, power = _read_m(spec)
        null_size = d + 1 if kind > 0 else 1
        knots = radial_knots(spec, points) - centre
        if len(knots) < 2:
            raise spec.error("this basis needs at least two knots. Give more.")
        # Knots that were given need carry only the process; the data's own must identify the trend too.
        most = len(knots) + null_size * any(given is not None for given in spec.knots)
        k = spec.dimension(d + 1 + (10, 30, 100)[min(d, 3) - 1], least=null_size + 1, distinct=most)
        between = distances(knots, knots)
        correlation = Correlation(abs(kind), reach or float(between.max()), power)
        values, vectors = leading_eigenpairs(correlation(between), k - null_size)
        # A very smooth process has eigenvalues that are lost in rounding, and may come out negative.
        root = np.sqrt(np.maximum(values, np.finfo(float).eps * values[0]))
        penalty = Penalty(np.pad(root, (0, null_size)))
        return cls(centre, knots, correlation, vectors.T.copy(), has_trend=kind > 0, penalties=(penalty,))

    def evaluate(self, columns: Sequence[Column]) -> Floats:
        xp = namespace(*columns)
        points = xp.column_stack(as_numbers(columns)) - self.centre
        process = kernel_product(self.correlation, points, self.knots, self.weights)
        constant = np.ones((len(points), 1))
        return xp.hstack([process, constant, points] if self.has_trend else [process, constant])
