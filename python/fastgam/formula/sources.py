"""Finds the column that a name stands for: in the data, or else in the context. Prediction follows suit."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastgam.data import Factor, Kind, Table, Vector, in_order_of, labels_of, text_hint, to_vector
from fastgam.data.levels import extend
from fastgam.errors import DataError, warn
from fastgam.formula.evaluator import CONSTANTS
from fastgam.formula.functions import FUNCTIONS
from fastgam.formula.syntax import Call, Chain, Group, Name, Node, Unary
from fastgam.formula.terms import Variable, names_in

# The functions whose arguments are all columns. Others take a column and then settings, such as breaks.
_ALL_COLUMNS = ("cbind", "ifelse", "np.where", "pmin", "pmax", "np.minimum", "np.maximum", "interaction")


@dataclass(frozen=True)
class Description:
    """What a column or variable was in the training data."""

    kind: Kind
    levels: tuple[str, ...] | None = None
    ordered: bool = False
    row_shape: tuple[int, ...] = ()  # (number of columns,) for a matrix
    any_width: bool = False  # new values may be a vector, or a matrix with another number of columns

    @classmethod
    def of(cls, vector: Vector) -> "Description":
        if isinstance(vector.data, Factor):
            return cls(vector.kind, vector.data.levels, vector.data.ordered)
        return cls(vector.kind, row_shape=vector.data.shape[1:])

    def conform(self, name: str, vector: Vector) -> Vector:
        """New values, made like the training ones. Levels that training lacked follow those it had."""
        if self.levels is not None and (isinstance(vector.data, Factor) or vector.data.ndim == 1):
            return Vector(extend(vector, self.levels, ordered=self.ordered), self.kind)
        if Description.of(vector) != self and vector.missing().all():  # an empty column has no type to go by
            return Vector(np.full((len(vector), *self.row_shape), np.nan), self.kind)
        if isinstance(vector.data, Factor) or not self._accepts(vector):
            problem = f"{name!r} held {self.kind} when the model was fitted, but now holds {vector.kind}."
            raise DataError(problem + (text_hint(vector.data) or " Convert it to match."))
        if vector.data.shape[1:] != self.row_shape and not self.any_width:
            before, now = ((*shape, 1)[0] for shape in (self.row_shape, vector.data.shape[1:]))
            raise DataError(f"{name!r} had {before} column(s) when the model was fitted, but now has {now}.")
        return Vector(vector.data, self.kind)

    def _accepts(self, vector: Vector) -> bool:
        if (self.kind, vector.kind) == (Kind.LOGICAL, Kind.NUMBER):
            return bool((np.isin(vector.numbers(), (0, 1)) | np.isnan(vector.numbers())).all())
        return vector.kind is self.kind or (self.kind, vector.kind) == (Kind.NUMBER, Kind.LOGICAL)


@dataclass
class TrainingColumns:
    """The columns for fitting, which shadow the context. `found` collects those that were used."""

    table: Table
    context: Mapping[str, object]
    found: dict[str, Vector] = field(default_factory=dict)

    def find(self, name: str, *, as_labels: bool) -> Vector | None:
        if name in self.table:
            self.found[name] = self.table.vector(name)
            return self.found[name]
        if name in self.context or name in CONSTANTS:
            return None
        raise self.table.missing_column(name, self.context)


@dataclass
class NewColumns:
    """The columns for prediction, each made like its namesake in training."""

    table: Table
    trained: Mapping[str, Description]
    per_row_context: Mapping[str, object]
    found: dict[str, Vector] = field(default_factory=dict)

    def find(self, name: str, *, as_labels: bool) -> Vector | None:
        if name not in self.trained:
            return None
        vector, trained = self._read(name), self.trained[name]
        if not (as_labels and trained.levels is None and isinstance(vector.data, Factor)):
            vector = trained.conform(name, vector)
        self.found[name] = vector
        return vector

    def _read(self, name: str) -> Vector:
        if name in self.table or name not in self.per_row_context:
            return self.table.vector(name)
        vector = to_vector(self.per_row_context[name], f"The context's {name!r}")
        if len(vector) != self.table.n_rows:
            raise DataError(f"{name!r} has a value for each training row, so new data need it as a column.")
        warn(f"The new data have no column {name!r}, so its training values from the context were used.")
        return vector


def per_row_entries(context: Mapping[str, Any], n_rows: int) -> dict[str, Vector]:
    """The context's entries that are as long as the data. New data may supply them as columns."""
    found = {}
    for name, value in context.items():
        is_array = isinstance(value, list | tuple) or len(getattr(value, "shape", ())) > 0
        if is_array and len(value) == n_rows > 1:
            with contextlib.suppress(DataError):  # an argument that only a function of the context reads
                found[name] = to_vector(value, name)
    return found


def aligned_context(
    context: Mapping[str, Any], variables: Sequence[Variable], table: Table, *, allow_longer: bool
) -> dict[str, object]:
    """The context, with each Series that the variables use as a column put in the order of the table's rows.

    A longer Series may be a look-up table or a set of values. With `allow_longer`, it counts as a column
    where a variable uses it row by row.
    """
    if not context:
        return {}
    used = names_in(variables)
    row_by_row = {name for variable in variables for name in _used_row_by_row(variable.node) if allow_longer}
    aligned = dict(context)
    for name, value in context.items():
        if name not in used or name in table or labels_of(value) is None:
            continue
        if len(value) == table.n_rows or name in row_by_row:
            aligned[name] = in_order_of(table.index, value, f"the context's {name!r}")
    return aligned


def _used_row_by_row(node: Node) -> Iterator[str]:
    """The names that must have a value for each row if the node has."""
    parts: Iterable[Node] = ()
    match node:
        case Name(name):
            yield name
        case Group(inner) | Unary(_, inner):
            parts = [inner]
        case Chain():
            parts = [node.operands[0], *(operand for operator, operand in node.links if operator != "%in%")]
        case Call() if node.function in FUNCTIONS and not FUNCTIONS[node.function].is_summary:
            parts = node.positional if node.function in _ALL_COLUMNS else node.positional[:1]
    for part in parts:
        yield from _used_row_by_row(part)
