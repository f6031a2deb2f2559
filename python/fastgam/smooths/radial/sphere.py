"""Splines on the sphere, `sos` (Wahba 1981; Wendelberger 1981), of low rank as in Wood (2003)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fastgam.data import Column, Floats
from fastgam.ops.arrays import namespace, special
from fastgam.smooths.base import Basis, BasisSpec, CovariateSpace, Penalty, ScaledOnRows, as_numbers
from fastgam.smooths.evaluations import Evaluations
from fastgam.smooths.knots import radial_knots
from fastgam.smooths.radial.truncation import distances, kernel_product, leading_eigenpairs, truncate


def _unit_vectors(degrees: Floats) -> Floats:
    xp = namespace(degrees)
    latitude, longitude = xp.radians(degrees.T)
    radius = xp.cos(latitude)
    return xp.column_stack([radius * xp.sin(longitude), radius * xp.cos(longitude), xp.sin(latitude)])


def _wahba_integral(m: int, W: Floats) -> Floats:
    """Wahba's q_m = ∫₀¹ uᵐ (u² − 4Wu + 4W)^-½ du, by the recurrence that integration by parts gives."""
    xp = namespace(W)
    root = xp.sqrt(xp.maximum(W, np.finfo(W.dtype).tiny))
    before = xp.log1p(1 / root)
    q = 1 - 2 * root + 2 * W * before
    for j in range(2, m + 1):
        before, q = q, (1 + W * ((4 * j - 2) * q - (4 * j - 4) * before)) / j
    return q


def sphere_kernel(m: int, chord: Floats) -> Floats:
    """The reproducing kernel of order m, between points that are a straight distance `chord` apart."""
    if m == -2:
        return -chord
    if m == -1:
        return special(chord).xlogy(chord**2, chord)
    W = chord**2 / 4  # (1 − cos γ) / 2, for the angle γ
    if m == 0:  # Σ (2l + 1) Pₗ(cos γ) / (4π l² (l + 1)²), in terms of the dilogarithm
        return (1 - math.pi**2 / 6 + special(W).spence(W)) / (4 * math.pi)
    return (_wahba_integral(m, W) - 1 / (m + 1)) / (2 * math.pi * math.factorial(m))


def _unpenalised(m: int, points: Floats) -> Floats:
    constant = np.ones((len(points), 1))
    return namespace(points).hstack([constant, points]) if m == -1 else constant


def _order(spec: BasisSpec) -> int:
    m = spec.m[0] if spec.m and spec.m[0] is not None else 0
    if len(spec.m) > 1 or m not in range(-2, 5):
        raise spec.error("m must be one whole number from -2 to 4.")
    return int(m)


@dataclass(frozen=True, eq=False)
class SphericalSpline(ScaledOnRows):
    """`bs="sos"`: an isotropic smooth of latitude and longitude, in degrees."""

    knots: Floats  # (knots, 3), unit vectors
    m: int
    weights: Floats  # (knots, k − M)
    scale: Floats  # (k)
    penalties: tuple[Penalty, ...]

    @classmethod
    def construct_and_evaluate(cls, spec: BasisSpec, columns: Sequence[Column]) -> tuple[Basis, Evaluations]:
        if len(columns) != 2:
            raise spec.error("this basis takes two covariates. Give latitude, then longitude, in degrees.")
        m, degrees = _order(spec), np.column_stack(spec.numbers(columns))
        places = radial_knots(spec, degrees)
        if (extreme := max(np.abs(degrees[:, 0]).max(), np.abs(places[:, 0]).max())) > 90:
            raise spec.data_error(
                f"{spec.names[0]} reaches {extreme:g} in size, but a latitude lies between -90 "
                "and 90. Give latitude first, then longitude, in degrees."
            )
        knots = _unit_vectors(places)
        # A pole, or a point on the date line, can be written in several ways.
        distinct = len(np.unique(knots.round(12) + 0.0, axis=0))
        polynomials = _unpenalised(m, knots)
        null_size = polynomials.shape[1]
        k = spec.dimension(default=50, least=null_size + 1, distinct=distinct)
        values, vectors = leading_eigenpairs(sphere_kernel(m, distances(knots, knots)), k)
        weights, root = truncate(spec, values, vectors, polynomials)
        unscaled = cls(knots, m, weights[:, :-null_size].copy(), scale=np.ones(k), penalties=())
        found = unscaled.evaluations(spec, columns)
        spread = found.stand_in().std(axis=0) / np.sqrt(1 - 1 / len(degrees))
        spread[-null_size] = 0  # the constant's is rounding error
        scale = 1 / np.where(spread > 0, spread, 1)
        return replace(unscaled, scale=scale, penalties=(Penalty(root * scale),)), found.scaled(scale)

    @property
    def covariate_space(self) -> CovariateSpace:
        return CovariateSpace(is_sphere=True)

    def evaluate(self, columns: Sequence[Column]) -> Floats:
        points = _unit_vectors(namespace(*columns).column_stack(as_numbers(columns)))
        wiggly = kernel_product(partial(sphere_kernel, self.m), points, self.knots, self.weights)
        return namespace(points).hstack([wiggly, _unpenalised(self.m, points)]) * self.scale
