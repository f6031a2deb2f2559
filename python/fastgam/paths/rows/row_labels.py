"""The labels that a model's rows had in its data. They are put together only when a table needs them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastgam.errors import warn


class RowLabels(Protocol):
    def index(self) -> pd.Index:
        """A label for each row that was fitted, in order."""
        ...


@dataclass(frozen=True, eq=False)
class TableLabels:
    """The labels of all of a table's rows, and the marks of those that were fitted, unless all were."""

    labels: pd.Index
    kept: NDArray[np.bool_] | None = None

    def index(self) -> pd.Index:
        return self.labels if self.kept is None or self.kept.all() else self.labels[self.kept]


@dataclass(frozen=True, eq=False)
class JoinedLabels:
    """The labels of the tables that `update` has joined."""

    parts: tuple[RowLabels, ...]

    def index(self) -> pd.Index:
        first, *others = (part.index() for part in self.parts)
        return first.append(others)


@dataclass(frozen=True)
class UnknownLabels:
    """Stands in for the labels of a model whose file has none."""

    n_obs: int
    n_read: int

    def index(self) -> pd.Index:
        if self.n_obs < self.n_read:
            warn(
                "The model was saved without its rows' labels, so they are numbered from 0, and do not line "
                "up with the data where rows were dropped. Give the data as newdata, or fit the model again."
            )
        return pd.RangeIndex(self.n_obs)
