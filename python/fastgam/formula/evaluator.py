"""The restricted evaluator: columns, literals, operators, listed functions and entries of the context.

A dotted name is one name, never an attribute, and nothing here reaches Python's own `eval`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from fastgam.data import Factor
from fastgam.data.convert import to_vector
from fastgam.data.vector import Vector, logical, number, plain_values, text
from fastgam.errors import FormulaError, suggest
from fastgam.formula import operators
from fastgam.formula.functions import FUNCTIONS, Function, Memory
from fastgam.formula.syntax import Call, Chain, Group, Items, Literal, Name, Node, Unary, deparse

CONSTANTS: dict[str, float | bool] = {
    "T": True,
    "F": False,
    "pi": math.pi,
    "np.pi": math.pi,
    "np.e": math.e,
    "np.inf": math.inf,
    "np.nan": math.nan,
}
_WAYS_OUT = {
    **dict.fromkeys(("bs", "ns", "cr", "cc", "lo", "rcs", "pspline"), "Use a smooth, as in s(x, bs='cr')."),
    "Surv": "Give the time as the response and the event indicator as weights=, with family='cox.ph'.",
    "Q": "Put an awkward column name in backticks.",
}


class Columns(Protocol):
    """Where an evaluator finds the data."""

    def find(self, name: str, *, as_labels: bool) -> Vector | None:
        """The column of this name, or None where the name is for the context or a constant to supply."""


def checked_context(context: object) -> Mapping[str, object]:
    if context is None:
        return {}
    if not isinstance(context, Mapping) or not all(isinstance(name, str) for name in context):
        raise FormulaError("context must be a dict from names to objects, such as {'nb': neighbours}.")
    return context


def call_from_context(
    name: str, context: Mapping[str, Any], positional: Sequence[object], named: Mapping[str, object]
) -> object:
    try:
        return context[name](*positional, **named)
    except Exception as error:
        raise FormulaError(f"the context's function {name}() raised {error!r}.") from error


class Evaluator:
    """Evaluates expressions. `state` holds what functions such as poly() learn from the training data."""

    def __init__(
        self,
        columns: Columns | None,
        context: Mapping[str, object],
        state: Mapping[str, object] | None = None,
    ) -> None:
        self.state = dict(state or {})
        self.used_context: dict[str, object] = {}
        self._columns = columns
        self._context = context

    def evaluate(self, node: Node) -> Vector:
        if isinstance(node, Name):
            return self._name(node.name)
        # The model frame reports the NaN or infinity that results, by the variable's name.
        with np.errstate(all="ignore"):
            return self._value(node)

    def evaluate_at(self, call: Call, first: Vector) -> Vector:
        """A listed function's call, with this in place of its first argument."""
        return self._listed(call, FUNCTIONS[call.function], first)

    def _value(self, node: Node) -> Vector:
        match node:
            case Name(name):
                return self._name(name)
            case Literal(value):
                return _constant(value)
            case Group(inner):
                return self._value(inner)
            case Unary(operator, operand):
                return operators.unary(operator, self._value(operand))
            case Chain():
                result = self._value(node.operands[0])
                for operator, operand in node.links:
                    result = operators.binary(operator, result, self._value(operand))
                return result
            case Items(items):
                return self._listed(Call("c", tuple((None, item) for item in items)), FUNCTIONS["c"])
            case Call():
                return self._call(node)

    def _name(self, name: str, as_labels: bool = False) -> Vector:
        if self._columns and (column := self._columns.find(name, as_labels=as_labels)) is not None:
            return column
        if name in self._context:
            self.used_context[name] = self._context[name]
            return to_vector(self._context[name], f"The context's {name!r}")
        return _constant(CONSTANTS[name])

    def _call(self, call: Call) -> Vector:
        name = call.function
        if callable(self._context.get(name)):
            return self._from_context(call)
        function = FUNCTIONS.get("np." + name.removeprefix("numpy.") if name.startswith("numpy.") else name)
        if function is None:
            way_out = (
                _WAYS_OUT.get(name) or f"Compute the column first, or pass context={{{name!r}: function}}."
            )
            nearest = "" if name in _WAYS_OUT else suggest(name, [*FUNCTIONS, *self._context, "te", "offset"])
            raise FormulaError(f"{name}() is not a function that formulas know.{nearest} {way_out}")
        if name == "C" and (len(call.positional) > 1 or call.named.keys() - {"levels"}):
            raise FormulaError(
                "contrasts cannot be chosen. To set the reference level use relevel(g, ref='b')."
            )
        return self._listed(call, function)

    def _listed(self, call: Call, function: Function, first: Vector | None = None) -> Vector:
        memory = Memory(self.state, deparse(call))

        def argument(node: Node) -> Vector | None:
            match node:
                case Name(name):
                    return self._name(name, function.takes_labels)
                case Literal(None):
                    return None
            return self._value(node)

        def apply() -> Vector:
            positional = [
                first if first and not j else argument(node) for j, node in enumerate(call.positional)
            ]
            named = {key: argument(node) for key, node in call.named.items()}
            return function(call.function, memory, positional, named)

        return memory.keep(apply) if function.is_summary else apply()

    def _from_context(self, call: Call) -> Vector:
        name = call.function
        self.used_context[name] = self._context[name]
        positional = [self._python_argument(node) for node in call.positional]
        named = {keyword: self._python_argument(node) for keyword, node in call.named.items()}
        return to_vector(call_from_context(name, self._context, positional, named), f"The result of {name}()")

    def _python_argument(self, node: Node) -> object:
        """Literals and context entries as they are; anything else as an array of the function's own."""
        match node:
            case Literal(value):
                return value
            case Unary("-", Literal(int() | float() as value)):
                return -value
            case Name(name) if not self._columns or self._columns.find(name, as_labels=False) is None:
                if name not in self._context:
                    return CONSTANTS[name]
                return self.used_context.setdefault(name, self._context[name])
        vector = self._value(node)
        return (
            np.array(plain_values(vector), object) if isinstance(vector.data, Factor) else vector.data.copy()
        )


def _constant(value: bool | float | str | None) -> Vector:
    if value is None:
        raise FormulaError("NULL has no value to compute with. For a missing value write NA.")
    if isinstance(value, str):
        return text(value)
    return logical(value) if isinstance(value, bool) or math.isnan(value) else number(value)
