"""Smooth deviations from a main effect that sum to zero over each factor's levels, `sz`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from fastgam.data import Column, Floats
from fastgam.ops import host
from fastgam.ops.arrays import namespace
from fastgam.smooths.base import MAX_BASIS_DIMENSION, Basis, BasisSpec, Penalty
from fastgam.smooths.factors.by_level import SmoothByLevel, base_smooth, factors_of, numbers_of


def _contrasts(n_levels: int) -> Floats:
    """A row for each level: the last level's smooth is minus the sum of the others."""
    return np.vstack([np.eye(n_levels - 1), -np.ones(n_levels - 1)])


def _level_counts(spec: BasisSpec, columns: Sequence[Column], k: int) -> tuple[int, ...]:
    counts = tuple(len(factor.levels) for factor in factors_of(columns))
    if min(counts) < 2:
        raise spec.data_error("a factor has only one level in the rows used. Leave it out.")
    size = k * math.prod(count - 1 for count in counts)
    if size > MAX_BASIS_DIMENSION:
        raise spec.error(
            f"it would have {size:,} coefficients; the limit is {MAX_BASIS_DIMENSION:,}. Lower k."
        )
    return counts


@dataclass(frozen=True, eq=False)
class SumToZeroSmooth(SmoothByLevel):
    """`bs="sz"`: a smooth for each combination of levels, with a penalty each, or one if it has an `id`."""

    base: Basis
    level_counts: tuple[int, ...]
    penalties: tuple[Penalty, ...]
    scale: float  # the base's own, since mgcv scales the penalties before it applies the contrasts

    @classmethod
    def construct(cls, spec: BasisSpec, columns: Sequence[Column]) -> "SumToZeroSmooth":
        base, found = base_smooth(spec, columns)
        counts = _level_counts(spec, columns, found.size)
        contrasts, root = [_contrasts(count) for count in counts], base.penalties[0].dense_root
        if spec.has_id:
            levels = [reduce(np.kron, [np.linalg.cholesky(C.T @ C).T for C in contrasts])]
        else:
            levels = list(reduce(np.kron, contrasts)[:, None])
        penalties = tuple(Penalty(np.kron(level, root)) for level in levels)
        return cls(base, counts, penalties, scale=base.penalty_scales(found.summary()[1])[0])

    def penalty_scales(self, norm: float) -> tuple[float, ...]:
        return (self.scale,) * len(self.penalties)

    def margins(self, columns: Sequence[Column]) -> list[Floats]:
        pairs = zip(self.level_counts, factors_of(columns), strict=True)
        coded = [namespace(factor.codes).asarray(_contrasts(count))[factor.codes] for count, factor in pairs]
        return [*coded, host.project(self.base.margins(numbers_of(columns)))]
