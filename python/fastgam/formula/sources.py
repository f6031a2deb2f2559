"""Decides what a name means: when fitting a column shadows the context, and prediction follows suit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fastgam.data import Factor, Kind, Table
from fastgam.data.columns import text_hint
from fastgam.data.convert import to_vector
from fastgam.data.levels import extend
from fastgam.data.vector import Vector
from fastgam.errors import DataError, warn
from fastgam.formula.evaluator import CONSTANTS


@dataclass(frozen=True)
class Description:
    """What a column or variable was in the training data."""

    kind: Kind
    levels: tuple[str, ...] | None = None
    ordered: bool = False
    row_shape: tuple[int, ...] = ()  # (number of columns,) for a matrix
    any_width: bool = False  # new values may be a vector, or a matrix with another number of columns

    @classmethod
    def of(cls, vector: Vector) -> Description:
        if isinstance(vector.data, Factor):
            return cls(vector.kind, vector.data.levels, vector.data.ordered)
        return cls(vector.kind, row_shape=vector.data.shape[1:])

    def conform(self, name: str, vector: Vector) -> Vector:
        """New values as the training ones were. Levels that training lacked follow those it had."""
        if self.levels is not None and (isinstance(vector.data, Factor) or vector.data.ndim == 1):
            return Vector(extend(vector, self.levels, ordered=self.ordered), self.kind)
        if Description.of(vector) != self and vector.missing().all():  # an empty column has no type to go by
            return Vector(np.full((len(vector), *self.row_shape), np.nan), self.kind)
        if isinstance(vector.data, Factor) or not self._accepts(vector):
            hint = text_hint(vector.data) if isinstance(vector.data, Factor) else ""
            raise DataError(
                f"{name!r} held {self.kind} when the model was fitted, but now holds {vector.kind}."
                + (hint or " Convert it to match.")
            )
        if vector.data.shape[1:] != self.row_shape and not self.any_width:
            before, now = ((*shape, 1)[0] for shape in (self.row_shape, vector.data.shape[1:]))
            raise DataError(f"{name!r} had {before} column(s) when the model was fitted, but now has {now}.")
        return Vector(vector.data, self.kind)

    def _accepts(self, vector: Vector) -> bool:
        if (self.kind, vector.kind) == (Kind.LOGICAL, Kind.NUMBER):
            return bool((np.isin(vector.numbers(), (0, 1)) | np.isnan(vector.numbers())).all())
        return vector.kind is self.kind or (self.kind, vector.kind) == (Kind.NUMBER, Kind.LOGICAL)


class TrainingColumns:
    """The columns for fitting. `found` collects those that were used."""

    def __init__(self, table: Table, context: Mapping[str, object]) -> None:
        self.found: dict[str, Vector] = {}
        self._table = table
        self._context = context

    def find(self, name: str, *, as_labels: bool) -> Vector | None:
        if name in self._table:
            self.found[name] = self._table.vector(name)
            return self.found[name]
        if name in self._context or name in CONSTANTS:
            return None
        raise self._table.missing_column(name, self._context)


class NewColumns:
    """The columns for prediction, each made like its namesake in training."""

    def __init__(
        self, table: Table, trained: Mapping[str, Description], per_row_context: Mapping[str, object]
    ) -> None:
        self.found: dict[str, Vector] = {}
        self._table = table
        self._trained = trained
        self._per_row_context = per_row_context

    def find(self, name: str, *, as_labels: bool) -> Vector | None:
        if name not in self._trained:
            return None
        vector, trained = self._read(name), self._trained[name]
        if not (as_labels and trained.levels is None and isinstance(vector.data, Factor)):
            vector = trained.conform(name, vector)
        self.found[name] = vector
        return vector

    def _read(self, name: str) -> Vector:
        if name in self._table or name not in self._per_row_context:
            return self._table.vector(name)
        vector = to_vector(self._per_row_context[name], f"The context's {name!r}")
        if len(vector) != self._table.n_rows:
            raise DataError(f"{name!r} has a value for each training row, so new data need it as a column.")
        warn(f"The new data have no column {name!r}, so its training values from the context were used.")
        return vector
