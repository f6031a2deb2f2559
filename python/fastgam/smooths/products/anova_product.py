"""Tensor products whose penalties do not overlap, `t2` (Wood, Scheipl and Faraway 2013)."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from fastgam.data import Column, Floats
from fastgam.ops import host
from fastgam.smooths.base import Penalty, null_space_of
from fastgam.smooths.evaluations import Evaluations
from fastgam.smooths.products.tensor import Margin, MarginSpec, TensorProduct, all_held, with_covariates
from fastgam.smooths.splitting import split, with_unit_mean_square


class _Part(NamedTuple):
    """Products of one group of functions from each margin."""

    name: str  # for each margin "r" (its range space), "n" (its null space) or a free function's number
    mask: Floats  # 1 in its columns


def _free_functions(X: Floats, free: Floats) -> Floats:
    """The free functions, scaled to unit mean square, then rotated: the constant first, then by variance."""
    values = X @ free
    lengths = np.sqrt(np.mean(values**2, axis=0))
    lengths[lengths == 0] = 1
    centred = (values - values.mean(axis=0)) / lengths
    return free / lengths @ np.linalg.eigh(centred.T @ centred)[1]


def _margin(
    request: MarginSpec, covariates: slice, columns: Sequence[Column]
) -> tuple[Margin, Evaluations, int]:
    """A margin with its wiggly functions first, its matrix, and the number of those functions."""
    basis, parts = request.construct_as_margin(columns[covariates])
    X = parts.stand_in()
    wiggly, free = split(basis.penalties[0])
    transform = np.hstack([with_unit_mean_square(X, wiggly), _free_functions(X, free)])
    matrix = parts.mapped(lambda margins: host.project(margins, transform))
    return Margin(basis, covariates, transform), matrix, wiggly.shape[1]


def _parts(sizes: Sequence[int], ranks: Sequence[int], full: bool) -> list[_Part]:
    """Every part of the product, in the order of mgcv's smoothing parameters."""
    parts = [_Part("", np.ones(1))]
    for size, rank in zip(sizes, ranks, strict=True):
        index = np.arange(size)
        free = [_Part(str(j - rank + 1), index == j) for j in range(rank, size)]
        if free and not full:
            free = [_Part("n", index >= rank)]
        parts = [
            _Part(earlier.name + group.name, np.kron(earlier.mask, group.mask))
            for groups in ([_Part("r", index < rank)], free)
            for earlier in parts
            for group in groups
        ]
    return parts


@dataclass(frozen=True, eq=False)
class AnovaProduct(TensorProduct):
    """A tensor product with a ridge penalty for each product of the margins' range and null spaces."""

    kept: np.ndarray  # the columns of the whole product that `ord` retains
    names: tuple[str, ...]
    centred_in_fit = False

    @classmethod
    def from_parts(
        cls, requests: Sequence[MarginSpec], columns: Sequence[Column], full: bool, orders: Collection[int]
    ) -> "tuple[AnovaProduct, list[Floats] | None]":
        """The basis and its margins. It keeps the parts whose number of range spaces is in `orders`."""
        built = [_margin(request, taken, columns) for request, taken in with_covariates(requests)]
        factors, matrices, ranks = zip(*built, strict=True)
        parts = _parts([X.size for X in matrices], ranks, full)
        parts = [part for part in parts if part.name.count("r") in orders]
        if not parts:
            raise requests[0].spec.error("ord leaves none of its parts. Add a higher order.")
        kept = reduce(np.add, (part.mask for part in parts)) > 0
        penalised = [part for part in parts if "r" in part.name]
        penalties = tuple(Penalty(part.mask[kept]) for part in penalised)
        names = tuple(part.name for part in penalised)
        basis = cls(factors, penalties, is_interaction=False, kept=kept, names=names)
        held = all_held(matrices)
        return basis, basis._retained(held) if held else None

    def _retained(self, margins: list[Floats]) -> list[Floats]:
        return margins if self.kept.all() else [host.project(margins).compress(self.kept, axis=1)]

    def margins(self, columns: Sequence[Column]) -> list[Floats]:
        return self._retained(super().margins(columns))

    def margin_covariates(self, columns: Sequence[Column]) -> Sequence[Sequence[int]] | None:
        return super().margin_covariates(columns) if self.kept.all() else None

    @property
    def _free_columns(self) -> np.ndarray:
        return np.flatnonzero(sum((p.root for p in self.penalties), np.zeros(self.kept.sum())) == 0)

    @property
    def penalty_names(self) -> tuple[str, ...]:
        return self.names

    @property
    def needs_centring(self) -> bool:
        return len(self._free_columns) > 0

    def satisfying(self, constraint: Floats) -> Floats:
        """The Z that shifts each wiggly function by a constant, which leaves the penalties diagonal."""
        free = self._free_columns
        if len(free) == 0 or abs(constraint[free[0]]) < 1e-8 * np.abs(constraint).max():
            return null_space_of(constraint)
        Z = np.eye(len(constraint))
        Z[np.ix_(free, free[1:])] = null_space_of(constraint[free])
        Z = np.delete(Z, free[0], axis=1)
        Z[free[0]] -= constraint @ Z / constraint[free[0]]  # the first free function is the constant
        return Z
