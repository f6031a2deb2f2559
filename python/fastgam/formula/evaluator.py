"""The restricted evaluator: columns, literals, operators, listed functions and entries of the context.

A dotted name is one name, never an attribute, and nothing here reaches Python's own `eval`.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import numpy as np

from fastgam.data import Factor, to_vector
from fastgam.data.vector import Vector, logical, number, plain_values, text
from fastgam.errors import FormulaError, suggest
from fastgam.formula import operators
from fastgam.formula.functions import FUNCTIONS, Function, Memory
from fastgam.formula.syntax import Call, Chain, Group, Items, Literal, Name, Node, Unary, deparse

CONSTANTS: dict[str, float | bool] = {"T": True, "F": False, "pi": math.pi}
CONSTANTS |= {f"np.{name}": getattr(math, name) for name in ("pi", "e", "inf", "nan")}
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


def call_user(name: str, function: Callable, args: Sequence[object], named: Mapping[str, object]) -> object:
    """Call a function of the context, and report whatever it raises as a mistake in the formula."""
    try:
        return function(*args, **named)
    except Exception as error:
        raise FormulaError(f"the context's function {name}() raised {error!r}.") from error


class Evaluator:
    """Evaluates expressions. `state` holds what functions such as poly() learn from the training data."""

    def __init__(
        self, source: Columns | None, context: Mapping[str, object], state: Mapping[str, object] | None = None
    ) -> None:
        self.state = dict(state or {})
        self.used_context: dict[str, object] = {}
        self._columns = source
        self._context = context

    def evaluate(self, node: Node) -> Vector:
        if isinstance(node, Name):
            return self._name(node.name)
        # The model frame reports the NaN or infinity that results, by the variable's name.
        with np.errstate(all="ignore"):
            return self._value(node)

    def evaluate_at(self, call: Call, first: Vector) -> Vector:
        """The value of a listed function's call, with `first` in place of its first argument."""
        return self._call_listed(call, FUNCTIONS[call.function], first)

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
                return self._call_listed(Call("c", tuple((None, item) for item in items)), FUNCTIONS["c"])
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
        if callable(given := self._context.get(name)):
            return self._from_context(call, given)
        function = FUNCTIONS.get("np." + name.removeprefix("numpy.") if name.startswith("numpy.") else name)
        if function is None:
            problem = f"{name}() is not a function that formulas know."
            if name in _WAYS_OUT:
                raise FormulaError(f"{problem} {_WAYS_OUT[name]}")
            problem += suggest(name, [*FUNCTIONS, *self._context, "te", "offset"])
            raise FormulaError(f"{problem} Compute the column first, or pass context={{{name!r}: function}}.")
        if name == "C" and (len(call.positional) > 1 or call.named.keys() - {"levels"}):
            raise FormulaError(
                "contrasts cannot be chosen. To set the reference level use relevel(g, ref='b')."
            )
        return self._call_listed(call, function)

    def _call_listed(self, call: Call, function: Function, first: Vector | None = None) -> Vector:
        memory = Memory(self.state, deparse(call))

        def argument(node: Node) -> Vector | None:
            match node:
                case Name(name):
                    return self._name(name, function.takes_labels)
                case Literal(None):
                    return None
            return self._value(node)

        def apply() -> Vector:
            given = [first] if first and call.positional else []
            positional = [*given, *map(argument, call.positional[len(given) :])]
            named = {key: argument(node) for key, node in call.named.items()}
            return function(call.function, memory, positional, named)

        return memory.keep(apply) if function.is_summary else apply()

    def _from_context(self, call: Call, function: Callable) -> Vector:
        name = call.function
        self.used_context[name] = function
        positional = [self._python_argument(node) for node in call.positional]
        named = {keyword: self._python_argument(node) for keyword, node in call.named.items()}
        return to_vector(call_user(name, function, positional, named), f"The result of {name}()")

    def _python_argument(self, node: Node) -> object:
        """An argument for a function of the context: a literal or an entry as it is, or else a new array."""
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
        if isinstance(vector.data, Factor):
            return np.array(plain_values(vector), object)
        return vector.data.copy()


def _constant(value: bool | float | str | None) -> Vector:
    if value is None:
        raise FormulaError("NULL has no value to compute with. For a missing value write NA.")
    if isinstance(value, str):
        return text(value)
    return logical(value) if isinstance(value, bool) or math.isnan(value) else number(value)
