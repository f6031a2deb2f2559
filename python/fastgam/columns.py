"""The two kinds of column that every layer above the data understands: numbers and factors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Factor:
    """A categorical column: row i has the level `levels[codes[i]]`, or none where its code is -1."""

    codes: NDArray[np.int32]
    levels: tuple[str, ...]
    ordered: bool = False

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: slice | NDArray[np.integer] | NDArray[np.bool_]) -> Factor:
        return replace(self, codes=self.codes[rows])


# Numbers are C-contiguous float64: a vector, or a matrix with a row for each observation.
Column: TypeAlias = Floats | Factor
