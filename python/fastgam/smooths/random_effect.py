"""Independent Gaussian random effects, `re`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastgam.columns import Column, Factor, Floats
from fastgam.ops import host
from fastgam.smooths.base import Basis, BasisSpec, Penalty


def indicators(factor: Factor) -> Floats:
    """A column for each level. A row with no level is all zeros."""
    matrix = np.zeros((len(factor), len(factor.levels)))
    matrix[np.arange(len(factor)), factor.codes] = factor.codes >= 0
    return matrix


@dataclass(frozen=True, eq=False)
class RandomEffect(Basis):
    """`bs="re"`: the interaction of its factors and numbers, with a ridge penalty."""

    penalties: tuple[Penalty, ...]
    interpretable = True
    random = True

    @classmethod
    def construct(cls, spec: BasisSpec, columns: Sequence[Column]) -> RandomEffect:
        spec.extras()
        size = math.prod(len(column.levels) for column in columns if isinstance(column, Factor))
        return cls((Penalty(np.ones(size)),))

    def margins(self, columns: Sequence[Column]) -> list[Floats]:
        # Reversed, so that the first factor's level varies fastest, as in R.
        return [indicators(c) if isinstance(c, Factor) else c[:, None] for c in reversed(columns)]

    def evaluate(self, columns: Sequence[Column]) -> Floats:
        return host.project(self.margins(columns))
