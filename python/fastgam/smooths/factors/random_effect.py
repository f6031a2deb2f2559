"""Independent Gaussian random effects, `re`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastgam.data import Column, Factor, Floats
from fastgam.errors import warn
from fastgam.ops.arrays import namespace
from fastgam.smooths.base import BasisSpec, Penalty, ProductOfMargins
from fastgam.smooths.given_penalties import given_penalties, in_label_order


def indicators(factor: Factor, count: int) -> Floats:
    """A column for each of the first `count` levels. A row with none of them is all zeros."""
    if namespace(factor.codes) is not np:
        return 1.0 * (factor.codes[:, None] == np.arange(count))
    matrix = np.zeros((len(factor), count))
    rows = np.flatnonzero((factor.codes >= 0) & (factor.codes < count))
    matrix[rows, factor.codes[rows]] = 1
    return matrix


def known_codes(factor: Factor, count: int) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """The codes, with 0 in the rows that have none of the first `count` levels; and which rows have one."""
    is_known = (factor.codes >= 0) & (factor.codes < count)
    return (factor.codes * is_known).astype(int), is_known


def _warn_of_k_and_m(spec: BasisSpec, size: int) -> None:
    if spec.default_k is not None:  # a tensor product's k and m need an entry for every margin
        return
    if spec.k not in (None, size):
        warn(f"{spec.term}: k has no effect on a random effect, which has {size} coefficients. Remove it.")
    if spec.m:
        warn(f"{spec.term}: m has no effect on a random effect, whose penalty has no order. Remove it.")


@dataclass(frozen=True, eq=False)
class RandomEffect(ProductOfMargins):
    """`bs="re"`: the interaction of its factors and numbers, with a ridge penalty or those in xt's S."""

    sizes: tuple[int, ...]  # each covariate's number of levels, or 1 for numbers
    penalties: tuple[Penalty, ...]
    interpretable = True
    random = True
    takes_knots = False

    @classmethod
    def construct(cls, spec: BasisSpec, columns: Sequence[Column]) -> "RandomEffect":
        extras = spec.extras("S", "rank")
        sizes = tuple(len(column.levels) if isinstance(column, Factor) else 1 for column in columns)
        size = math.prod(sizes)
        _warn_of_k_and_m(spec, size)
        if not extras:
            return cls(sizes, (Penalty(np.ones(size)),))
        matrices = extras.get("S")
        if len(columns) == 1 and isinstance(columns[0], Factor):
            matrices = in_label_order(matrices, columns[0].levels)
        penalties = given_penalties(matrices, extras.get("rank"), spec.error)
        if penalties[0].size != size:
            raise spec.error(f"it has {size} coefficients, so each matrix in xt's S must be {size} × {size}.")
        return cls(sizes, penalties)

    def margins(self, columns: Sequence[Column]) -> list[Floats]:
        # The order is reversed, so that the first factor's level varies fastest, as in R.
        pairs = reversed(list(zip(columns, self.sizes, strict=True)))
        return [indicators(c, size) if isinstance(c, Factor) else c[:, None] for c, size in pairs]

    @property
    def sparse_width(self) -> int:
        return int(all(penalty.is_diagonal for penalty in self.penalties))

    def sparse_rows(self, columns: Sequence[Column]) -> tuple[NDArray[np.intp], Floats]:
        first, values = np.zeros(len(columns[0]), np.intp), np.ones(len(columns[0]))
        for column, size in reversed(list(zip(columns, self.sizes, strict=True))):
            if isinstance(column, Factor):
                codes, is_known = known_codes(column, size)
                first, values = first * size + codes, values * is_known
            else:
                values = values * column
        return first, values[:, None]

    def margin_covariates(self, columns: Sequence[Column]) -> list[list[int]]:
        return [[j] for j in reversed(range(len(columns)))]
