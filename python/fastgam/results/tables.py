"""The tables of a summary, and how their numbers are printed."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fastgam.data import Floats

FORMATS = {
    "estimate": "{:.5g}".format,
    **dict.fromkeys(("std_error", "std_dev", "lower", "upper", "statistic"), "{:.4g}".format),
    **dict.fromkeys(("edf", "ref_df"), "{:.3f}".format),
    "p_value": lambda p: "<2e-16" if p < 2e-16 else f"{p:.3g}",
}


class NumberTable:
    """A table of numbers. pandas takes longer to build and print one than a small model takes to fit."""

    def __init__(self, labels: Sequence[str], columns: Sequence[str], values: Floats) -> None:
        self._labels, self._columns, self._values = labels, columns, values
        self._frame: pd.DataFrame | None = None

    @classmethod
    def empty(cls) -> "NumberTable":
        return cls((), (), np.zeros((0, 0)))

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "NumberTable":
        return cls(frame.index.tolist(), frame.columns.tolist(), frame.to_numpy(copy=True))

    def __len__(self) -> int:
        return len(self._labels if self._frame is None else self._frame)

    @property
    def frame(self) -> pd.DataFrame:
        if self._frame is None:
            self._frame = pd.DataFrame(self._values, list(self._labels), list(self._columns))
        return self._frame

    @property
    def text(self) -> str:
        """The table as pandas prints it. Once its frame is made, the user may have changed that."""
        if self._frame is not None or not all(label.isprintable() for label in self._labels):
            return self.frame.to_string(formatters=FORMATS)
        width = max(map(len, self._labels))
        columns = [[label.ljust(width) for label in ("", *self._labels)]]
        for name, values in zip(self._columns, self._values.T.tolist(), strict=True):
            cells = [name, *("NaN" if math.isnan(value) else FORMATS[name](value) for value in values)]
            width = max(map(len, cells))
            columns.append([cell.rjust(width) for cell in cells])
        return "\n".join(" ".join(row) for row in zip(*columns, strict=True))
