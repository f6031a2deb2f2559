"""Adaptive smooths, `ad`: P-splines whose penalty varies along the covariates (Wood 2011, §5.1)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastgam.data import Column, Floats
from fastgam.ops import host
from fastgam.smooths.base import MAX_BASIS_DIMENSION, Basis, BasisSpec, Penalty, ProductOfMargins
from fastgam.smooths.registry import basis_named
from fastgam.smooths.splines.p_spline import cyclic_b_splines, even_knots

_CODES = ("ps", "cr", "cp", "cc")
_CYCLIC = ("cp", "cc")
_MOST_WEIGHTS = 100


def _spline_code(spec: BasisSpec) -> str:
    code = spec.extras("bs").get("bs", "ps")
    if not isinstance(code, str) or code not in _CODES:
        raise spec.error(f"the bs in xt must be one of {', '.join(_CODES)}.")
    return code


def _weight_counts(spec: BasisSpec) -> list[int]:
    """The size of the penalty's basis in each direction."""
    d = len(spec.names)
    if len(spec.m) > d:
        raise spec.error("m has too many values. Give one, or one for each covariate.")
    first = spec.order(0, default=5 if d == 1 else 3, most=_MOST_WEIGHTS)
    counts = [first, spec.order(1, default=first, most=_MOST_WEIGHTS)][:d]
    if min(counts) < 1:
        raise spec.error("m counts the penalties, so it must be at least 1. For no penalty use fx=TRUE.")
    return counts


def _weights(size: int, count: int, most_degree: int, cyclic: bool) -> Floats:
    """`count` B-splines that sum to one, at `size` evenly spaced places."""
    places, degree = np.arange(size, dtype=float), min(count - 1, most_degree)
    if cyclic:
        return cyclic_b_splines(places, np.linspace(0, size - 1, count + 1), degree)
    return host.bspline(places, even_knots(0, size - 1, count, degree), degree)


def _weighted_penalties(differences: Floats, weights: Floats) -> tuple[Penalty, ...]:
    """The penalty Dᵀ diag(w) D for each column w of the weights, where D is the differences."""
    return tuple(Penalty(np.sqrt(w[w > 0])[:, None] * differences[w > 0]) for w in weights.T)


def _curve_penalties(size: int, count: int, cyclic: bool) -> tuple[Penalty, ...]:
    """Weighted second differences. As in mgcv, only the weights wrap around, and two are a straight line."""
    if count == 2:
        weights = np.column_stack([np.ones(size - 2), np.arange(1, size - 1) / size])
    else:
        weights = _weights(size - 2, count, 3, cyclic)
    return _weighted_penalties(np.diff(np.eye(size), 2, axis=0), weights)


def _surface_penalties(sizes: list[int], counts: list[int], cyclic: bool) -> tuple[Penalty, ...]:
    """The discrete f_xx² + 2 f_xz² + f_zz², with each difference weighted where it is centred."""
    x, z = (np.eye(size) for size in sizes)
    differences = [
        np.kron(np.diff(x, 2, axis=0), z),
        np.kron(x, np.diff(z, 2, axis=0)),
        math.sqrt(2) / 4 * np.kron(x[2:] - x[:-2], z[2:] - z[:-2]),
    ]
    # As in mgcv, the first entry of m is for the second covariate, whose weights vary slowest.
    along_x, along_z = _weights(sizes[0], counts[1], 2, cyclic), _weights(sizes[1], counts[0], 2, cyclic)
    grid = np.einsum("ia,jb->ijba", along_x, along_z)
    weights = [part.reshape(-1, math.prod(counts)) for part in (grid[1:-1], grid[:, 1:-1], grid[1:-1, 1:-1])]
    return _weighted_penalties(np.vstack(differences), np.vstack(weights))


@dataclass(frozen=True, eq=False)
class AdaptiveSpline(ProductOfMargins):
    """`bs="ad"`: a spline of one or two covariates, with a smoothing parameter for each of m regions."""

    factors: tuple[Basis, ...]
    penalties: tuple[Penalty, ...]
    label_kind: str | None = None
    can_be_margin = False
    takes_several_k = True

    @classmethod
    def construct(cls, spec: BasisSpec, columns: Sequence[Column]) -> Basis:
        if len(columns) > 2:
            raise spec.error("an adaptive smooth takes one or two covariates. Use te() or bs='tp' for more.")
        code, counts = _spline_code(spec), _weight_counts(spec)
        dimensions = [k or (40 if len(columns) == 1 else 15) for k in spec.each_k(len(columns), "covariate")]
        if (total := math.prod(dimensions)) > MAX_BASIS_DIMENSION:
            raise spec.error(
                f"k is the size of each margin, so it would have {total:,} coefficients; the limit is "
                f"{MAX_BASIS_DIMENSION:,}. Lower k."
            )
        factors = []
        for j, k in enumerate(dimensions):
            plain = BasisSpec(spec.term, (spec.names[j],), k, knots=spec.knots[j : j + 1])
            factors.append(basis_named(code, spec.term).construct(plain, [columns[j]]))
        sizes = [factor.penalties[0].size for factor in factors]
        if max(counts) > min(sizes) - 2:
            raise spec.error(f"m={max(counts)} is too many penalties for this basis. Lower m, or raise k.")
        if len(factors) == 2:
            return cls(tuple(factors), _surface_penalties(sizes, counts, code in _CYCLIC), label_kind="te")
        if counts == [1]:
            return factors[0]
        return cls(tuple(factors), _curve_penalties(sizes[0], counts[0], code in _CYCLIC))

    def margins(self, columns: Sequence[Column]) -> list[Floats]:
        return [factor.evaluate([column]) for factor, column in zip(self.factors, columns, strict=True)]

    def margin_covariates(self, columns: Sequence[Column]) -> list[list[int]]:
        return [[j] for j in range(len(columns))]
