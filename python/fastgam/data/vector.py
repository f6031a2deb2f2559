"""The values that expressions compute with: a column and what kind of thing it holds."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastgam.data.columns import Column, Factor, Floats, text_hint
from fastgam.errors import DataError, FormulaError


class Kind(StrEnum):
    """What a column stands for. Text and factors are held as a Factor and the rest as floats."""

    NUMBER = "numbers"
    LOGICAL = "true/false values"  # 0 and 1
    DATE = "dates"  # days since 1970-01-01 UTC
    DURATION = "durations"  # days
    TEXT = "text"  # its levels are merely the sorted strings
    FACTOR = "categories"


@dataclass(frozen=True, eq=False)
class Vector:
    """A column of any length; a constant has one row. A missing value is NaN, or the code -1."""

    data: Column
    kind: Kind

    def __len__(self) -> int:
        return len(self.data)

    def take(self, rows: NDArray[np.integer]) -> "Vector":
        return Vector(self.data[rows], self.kind)

    def missing(self) -> NDArray[np.bool_]:
        """Which rows lack a value."""
        if isinstance(self.data, Factor):
            return self.data.codes < 0
        gaps = np.isnan(self.data)
        return gaps if gaps.ndim == 1 else np.asarray(gaps.any(axis=1))

    def numbers(self) -> Floats:
        if isinstance(self.data, Factor):
            hint = text_hint(self.data) or " Compare it with a level, as in g == 'a', or use as.numeric()."
            raise DataError(f"numbers are needed, but it has {self.kind}.{hint}")
        return self.data

    def series(self) -> Floats:
        """The numbers, which must not be a matrix."""
        if self.numbers().ndim != 1:
            raise DataError("a single column is needed, but it has a matrix.")
        return self.numbers()

    def scalar(self, argument: str) -> float:
        if isinstance(self.data, Factor) or self.data.size != 1 or not np.isfinite(self.data).all():
            raise FormulaError(f"{argument} must be one finite number.")
        return float(self.data.item())

    def count(self, argument: str, lowest: int, highest: int) -> int:
        value = self.scalar(argument)
        if not (value.is_integer() and lowest <= value <= highest):
            raise FormulaError(f"{argument} must be a whole number from {lowest} to {highest:,}.")
        return int(value)

    def flag(self, argument: str) -> bool:
        if isinstance(self.data, Factor) or self.data.size != 1 or self.data.item() not in (0, 1):
            raise FormulaError(f"{argument} must be TRUE or FALSE.")
        return bool(self.data.item())

    def string(self, argument: str) -> str:
        if not isinstance(self.data, Factor) or len(self) != 1 or self.data.codes[0] < 0:
            raise FormulaError(f"{argument} must be one string.")
        return self.data.levels[self.data.codes[0]]


def number(values: ArrayLike) -> Vector:
    return Vector(np.ascontiguousarray(values, dtype=np.float64), Kind.NUMBER)


def logical(values: ArrayLike, missing: NDArray[np.bool_] | None = None) -> Vector:
    if missing is not None and missing.any():
        values = np.where(missing, np.nan, values)
    return Vector(np.ascontiguousarray(values, dtype=np.float64), Kind.LOGICAL)


def text(value: str) -> Vector:
    return Vector(Factor(np.zeros(1, np.int32), (value,)), Kind.TEXT)


TRUE, FALSE = logical(True), logical(False)


def common_length(*vectors: Vector) -> int:
    """The length of the vectors, of which any may instead be a single value. Nothing else is recycled."""
    lengths = {len(vector) for vector in vectors} - {1}
    if len(lengths) > 1:
        raise DataError(f"the lengths {' and '.join(map(str, sorted(lengths)))} differ.")
    return lengths.pop() if lengths else 1


def aligned(*vectors: Vector) -> list[Floats]:
    """The vectors' numbers, shaped so that a column meets a matrix row by row."""
    common_length(*vectors)
    arrays = [vector.numbers() for vector in vectors]
    widths = {array.shape[1] for array in arrays if array.ndim == 2}
    if len(widths - {1}) > 1:
        raise DataError("its matrices have different numbers of columns.")
    return [array[:, None] if widths and array.ndim == 1 else array for array in arrays]


def plain_values(vector: Vector) -> list[object]:
    """The entries as Python's strings, bools and numbers, whole ones as ints; a missing one is NaN."""
    if isinstance(vector.data, Factor):
        return [vector.data.levels[code] if code >= 0 else np.nan for code in vector.data.codes]
    whole = bool if vector.kind is Kind.LOGICAL else int
    return [whole(value) if value.is_integer() else value for value in vector.series().tolist()]
