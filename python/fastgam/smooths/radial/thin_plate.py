"""Thin plate regression splines, `tp` and `ts` (Wood 2003)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from fastgam.data import Column, Floats
from fastgam.errors import warn
from fastgam.ops import host
from fastgam.ops.arrays import namespace
from fastgam.smooths.base import Basis, BasisSpec, Penalty, ScaledOnRows, as_numbers
from fastgam.smooths.evaluations import Evaluations
from fastgam.smooths.knots import radial_knots
from fastgam.smooths.radial.truncation import leading_eigenpairs, truncate


def _exponents(dimension: int, below: int) -> Iterator[tuple[int, ...]]:
    if dimension == 0:
        yield ()
        return
    for last in range(below):
        for others in _exponents(dimension - 1, below - last):
            yield (*others, last)


def monomials(points: Floats, below: int) -> Floats:
    """Every monomial of the coordinates with a total degree less than `below`, as columns."""
    ones, columns, coordinates = np.ones(len(points)), [], list(points.T)
    for powers in _exponents(points.shape[1], below):
        factors = (x**power for x, power in zip(coordinates, powers, strict=True) if power)
        columns.append(math.prod(factors, start=ones))
    return namespace(points).array(columns).T


def _radial_constant(m: int, d: int) -> float:
    """The factor that makes the penalty an integral of squared derivatives (Wood 2003, eq. 7)."""
    if d % 2:
        return math.gamma(d / 2 - m) / (4**m * math.pi ** (d / 2) * math.factorial(m - 1))
    divisor = 2 ** (2 * m - 1) * math.pi ** (d / 2) * math.factorial(m - 1) * math.factorial(m - d // 2)
    return (-1) ** (m + 1 + d // 2) / divisor


def power_eigenpairs(knots: Floats, power: int, count: int) -> tuple[Floats, Floats]:
    """The leading eigenpairs of r^power between the knots, times log r if the power is even."""
    if knots.shape[1] == 1:
        return host.radial_eigenpairs(knots[:, 0], power, count)
    return leading_eigenpairs(host.thin_plate(knots, knots, None, power, power % 2 == 0), count)


def _weights_and_root(spec: BasisSpec, knots: Floats, m: int, k: int) -> tuple[Floats, Floats]:
    """The knots' weights in each function (knots, k), and a root of the penalty."""
    d = knots.shape[1]
    values, vectors = power_eigenpairs(knots, 2 * m - d, k)
    constant = _radial_constant(m, d)
    weights, root = truncate(spec, constant * values, vectors, monomials(knots, m), from_last=True)
    return constant * weights, root


@dataclass(frozen=True, eq=False)
class ThinPlate(ScaledOnRows):
    """`bs="tp"`: the best rank-k approximation to a thin plate spline with a penalty of order m."""

    centre: Floats  # (d)
    knots: Floats  # (knots, d), less the centre
    m: int
    weights: Floats  # (knots, k): each basis function's weights on the radial functions
    polynomials: Floats  # (M, k): its weights on the M monomials
    penalties: tuple[Penalty, ...]
    has_null_space: bool = True

    @classmethod
    def construct_and_evaluate(cls, spec: BasisSpec, columns: Sequence[Column]) -> tuple[Basis, Evaluations]:
        numbers = spec.numbers(columns)
        d = len(numbers)
        if len(spec.m) > 2 or spec.order(1, default=0) not in (0, spec.order(0, default=0)):
            warn(
                f"{spec.term}: only the first entry of m had an effect. It is the penalty's order, and a "
                "second entry can only be 0, to drop the null space."
            )
        m = spec.order(0, default=0) or (d + 1) // 2 + 1
        if 2 * m <= d:
            raise spec.error(f"a thin plate spline of {d} covariates needs m of at least {d // 2 + 1}.")
        null_size = math.comb(m + d - 1, d)
        centre = np.array([x.sum() / len(x) for x in numbers])
        knots = radial_knots(spec, np.column_stack(numbers), centre)
        k = spec.dimension(null_size + (8, 27, 100)[min(d, 3) - 1], least=null_size + 1, distinct=len(knots))
        weights, root = _weights_and_root(spec, knots, m, k)
        unscaled = cls(centre, knots, m, weights, polynomials=np.eye(k)[-null_size:], penalties=())
        found = unscaled.evaluations(spec, columns)
        squares = sum(np.einsum("ij,ij->j", X, X) for X in found.matrices())
        scale = np.where(squares > 0, squares / found.n_rows, 1) ** -0.5
        scaled = partial(cls, centre, knots, m, weights * scale, unscaled.polynomials * scale)
        if spec.order(1, default=1) == 0:
            return scaled(penalties=())._without_null_space(found.scaled(scale), root * scale)
        return scaled(penalties=(cls._penalty(root * scale),)), found.scaled(scale)

    @staticmethod
    def _penalty(root: Floats) -> Penalty:
        return Penalty(root)

    def _without_null_space(self, found: Evaluations, root: Floats) -> tuple[Basis, Evaluations]:
        """The basis that m=c(m, 0) asks for: just the wiggly functions, each less its mean."""
        rank = len(root)
        polynomials = np.zeros((len(self.polynomials), rank))
        polynomials[0] = -found.summary()[0][:rank]
        wiggly = replace(self, weights=self.weights[:, :rank].copy(), polynomials=polynomials)
        basis = replace(wiggly, penalties=(Penalty(root[:, :rank]),), has_null_space=False)
        return basis, found.mapped(lambda margins: margins[0][:, :rank] + polynomials[0])

    @property
    def needs_centring(self) -> bool:
        return self.has_null_space

    @property
    def power(self) -> int:
        """The radial function is r^power, times log r if that is even."""
        return 2 * self.m - len(self.centre)

    @cached_property
    def _table(self) -> Floats:
        """The basis of one covariate as piecewise polynomials, so that a row need not visit every knot."""
        table = host.radial_table(self.knots[:, 0], self.power, self.weights, self.polynomials)
        table[0, self.m :] = table[-1, self.m :] = 0  # as the side conditions make them, but for rounding
        return table

    def evaluate(self, columns: Sequence[Column]) -> Floats:
        numbers, d = as_numbers(columns), len(self.centre)
        if d == 1:
            return host.piecewise_polynomial(numbers[0] - self.centre[0], self.knots[:, 0], self._table)
        points = namespace(*numbers).column_stack(numbers) - self.centre
        matrix = host.thin_plate(points, self.knots, self.weights, self.power, self.power % 2 == 0)
        matrix += host.project([monomials(points, self.m)], self.polynomials)
        return matrix


class ShrunkThinPlate(ThinPlate):
    """`bs="ts"`: `tp` with the penalty's zero eigenvalues raised to a tenth of the smallest other one."""

    @staticmethod
    def _penalty(root: Floats) -> Penalty:
        smallest = np.linalg.svd(root, compute_uv=False)[-1]
        return Penalty(np.vstack([root, np.sqrt(0.1) * smallest * np.eye(root.shape[1])[len(root) :]]))
