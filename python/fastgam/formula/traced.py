"""Evaluates a model's variables in JAX. Whatever is discrete is tabulated by the ordinary evaluator."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array

from fastgam.data import Factor, Floats, Kind, Table, Vector, as_float, number
from fastgam.data.levels import all_levels, extend
from fastgam.errors import FormulaError
from fastgam.formula.evaluator import Evaluator
from fastgam.formula.functions import FUNCTIONS, maths
from fastgam.formula.functions.statistics import orthonormal
from fastgam.formula.operators import ARITHMETIC, COMPARISONS
from fastgam.formula.schema import Schema
from fastgam.formula.sources import TrainingColumns
from fastgam.formula.syntax import Call, Chain, Group, Name, Node, Unary, deparse
from fastgam.formula.syntax.nodes import children
from fastgam.formula.terms import Variable
from fastgam.ops import arrays

_MOST_COMBINATIONS = 2**22
_OPERATORS = ARITHMETIC | COMPARISONS | {"&": jnp.logical_and, "|": jnp.logical_or}
_ROW_BY_ROW: dict[tuple[str, ...], Callable[..., Array]] = {
    **{(r_name, f"np.{name}"): getattr(jnp, name) for r_name, name in maths.NUMPY_NAMES.items()},
    **{(r_name,): maths.special_function(name) for r_name, name in maths.SCIPY_NAMES.items()},
    **{(f"np.{name}",): getattr(jnp, name) for name in ("square", "cbrt", "power")},
    ("I", "as.numeric", "as.double", "float"): lambda x: x,
    ("as.integer", "int"): jnp.trunc,
    ("log", "np.log"): lambda x, base=math.e: jnp.log(x) / jnp.log(base),
    ("round", "np.round"): lambda x, digits=0: jnp.round(x * 10.0**digits) / 10.0**digits,
    ("atan2", "np.arctan2"): jnp.arctan2,
    ("pmin", "np.minimum"): lambda *columns: reduce(jnp.minimum, columns),
    ("pmax", "np.maximum"): lambda *columns: reduce(jnp.maximum, columns),
    ("np.clip",): lambda x, a_min=None, a_max=None: jnp.clip(x, a_min, a_max),
    ("is.na", "np.isnan"): jnp.isnan,
    ("ifelse", "np.where"): lambda test, yes, no: jnp.where(test != 0, yes, no),
}
_FUNCTIONS = {name: function for names, function in _ROW_BY_ROW.items() for name in names}
_OF_LEVELS = ("factor", "as.factor", "C", "ordered", "as.ordered")


def matched(x: Array, values: Floats) -> Array:
    """The place of each x among the values, or −1."""
    order = np.argsort(values)
    places = jnp.asarray(order)[jnp.clip(jnp.searchsorted(values[order], x), 0, len(values) - 1)]
    return jnp.where(jnp.asarray(values)[places] == x, places, -1)


def _looked_up(table: Vector, places: Array) -> Vector:
    """The table's rows at these places. A place of −1 gives a missing value."""
    if isinstance(table.data, Factor):
        codes: arrays.Array = jnp.asarray(np.append(table.data.codes, -1))[places]
        return Vector(replace(table.data, codes=codes), table.kind)
    values: arrays.Array = jnp.asarray(np.concatenate([table.data, np.nan * table.data[:1]]))[places]
    return Vector(values, table.kind)


def _by_row(function: Callable[..., Array], *positional: Array, **named: Array) -> Array:
    """The function's result, where a column meets a matrix row by row."""
    if any(jnp.ndim(x) == 2 for x in positional):
        positional = tuple(x[:, None] if jnp.ndim(x) == 1 else x for x in positional)
    return jnp.asarray(function(*positional, **named), float)


class Traced:
    """Evaluates variables on the columns that `read` gives, whose numbers or codes are JAX arrays."""

    def __init__(self, schema: Schema, read: Callable[[str], Vector]) -> None:
        self._schema, self._read = schema, read
        self._without_columns = Evaluator(None, schema.context, schema.state)

    def variable(self, variable: Variable) -> arrays.Array:
        vector, described = self._value(variable.node), self._schema.variables[variable.label]
        if described.levels is None or not isinstance(factor := vector.data, Factor):
            return vector.data
        codes = extend(Vector(all_levels(factor.levels), Kind.FACTOR), described.levels, ordered=False).codes
        codes = np.where(codes < len(described.levels), codes, -1)
        known = Factor(codes, described.levels, described.ordered)
        return _looked_up(Vector(known, Kind.FACTOR), jnp.asarray(factor.codes)).data

    def _columns_in(self, node: Node) -> set[str]:
        """The columns that the node reads. Those inside a summary such as mean(x) are not read again."""
        if isinstance(node, Name):
            return {node.name} & self._schema.columns.keys()
        if isinstance(node, Call) and node.function in FUNCTIONS and FUNCTIONS[node.function].is_summary:
            return set()
        return set().union(*map(self._columns_in, children(node)))

    def _tabulated(self, node: Node, factors: Mapping[str, Factor]) -> Vector:
        """An expression of factors alone, looked up in its values at every combination of their levels."""
        shape = [len(factor.levels) for factor in factors.values()]
        if math.prod(shape) > _MOST_COMBINATIONS:
            raise _refusal(node)
        grid = np.indices(shape, np.int32).reshape(len(shape), -1)
        columns = {
            name: Vector(replace(factor, codes=codes), self._schema.columns[name].kind)
            for (name, factor), codes in zip(factors.items(), grid, strict=True)
        }
        codes = jnp.stack([factor.codes for factor in factors.values()])
        places = jnp.ravel_multi_index(list(codes), shape, "clip")
        context, state = self._schema.context, self._schema.state
        table = Evaluator(TrainingColumns(Table(columns), context), context, state).evaluate(node)
        return _looked_up(table, jnp.where((codes < 0).any(axis=0), -1, places))

    def _value(self, node: Node) -> Vector:
        if not (names := sorted(self._columns_in(node))):
            return self._without_columns.evaluate(node)
        if isinstance(node, Name):
            return self._read(node.name)
        factors = {name: column for name in names if isinstance(column := self._read(name).data, Factor)}
        if len(factors) == len(names):
            return self._tabulated(node, factors)
        if isinstance(node, Call) and node.function in (*_OF_LEVELS, "cut") and node.positional:
            return self._factor_of_numbers(node)
        return Vector(self._computed(node), Kind.NUMBER)

    def _numbers(self, node: Node) -> Array:
        if isinstance(values := self._value(node).data, Factor):
            raise _refusal(node)
        return jnp.asarray(values)

    def _factor_of_numbers(self, call: Call) -> Vector:
        """A call such as cut(x) or factor(x), looked up in its results at one value for each case."""
        x, learnt = self._numbers(call.positional[0]), self._schema.state.get(deparse(call))
        if call.function == "cut":  # the cases are the edges and the intervals between them
            edges = np.asarray(learnt)
            values = np.insert(edges, range(1, len(edges)), np.nextafter(edges[1:], -np.inf))
            places = jnp.searchsorted(edges, x) + jnp.searchsorted(edges, x, "right") - 1
            places = jnp.where(places < len(values), places, -1)
        else:
            if levels := call.named.get("levels") or next(iter(call.positional[1:]), None):
                values = self._without_columns.evaluate(levels).numbers()
            else:
                assert isinstance(learnt, tuple)
                values = np.array([as_float(level) for level in learnt[0]])
                if np.isnan(values).any():
                    raise _refusal(call)
            places = matched(x, values)
        # What it has learnt is kept under the call's own text, so only its argument's value is replaced.
        return _looked_up(self._without_columns.evaluate_at(call, number(values)), places)

    def _computed(self, node: Node) -> arrays.Array:
        match node:
            case Group(inner) | Unary("+", inner):
                return self._numbers(inner)
            case Unary("-", operand):
                return -self._numbers(operand)
            case Unary("!", operand):
                return 1.0 * (self._numbers(operand) == 0)
            case Chain(("%in%",), (left, right)):
                return 1.0 * jnp.isin(self._numbers(left), self._numbers(right))
            case Chain() if _OPERATORS.keys() >= set(node.operators):
                result = self._numbers(node.operands[0])
                for operator, operand in node.links:
                    result = _by_row(_OPERATORS[operator], result, self._numbers(operand))
                return result
            case Call():
                return self._called(node)
        raise _refusal(node)

    def _called(self, call: Call) -> Array:
        name, learnt = call.function.replace("numpy.", "np."), self._schema.state.get(deparse(call))
        positional = [self._numbers(node) for node in call.positional]
        named = {key: self._numbers(node) for key, node in call.named.items()}
        try:
            if callable(function := self._schema.context.get(name)):
                return jnp.asarray(function(*positional, **named), float)
            if name in ("scale", "standardize", "center"):
                shift, spread = np.asarray(learnt)
                return (positional[0] - shift) / spread
            if name == "poly" and isinstance(learnt, tuple):
                return jnp.stack(list(orthonormal(positional[0], *learnt)), axis=1)
            if name == "poly":
                degree = self._without_columns.evaluate_at(call, number([1.0])).numbers().size
                return jnp.stack([positional[0] ** (k + 1) for k in range(degree)], axis=1)
            if name == "cbind":
                return jnp.column_stack(positional)
            return _by_row(_FUNCTIONS[name], *positional, **named)
        except (KeyError, TypeError) as error:  # such as NumPy's refusal of a tracer
            raise _refusal(call) from error


def _refusal(node: Node) -> FormulaError:
    return FormulaError(
        f"{deparse(node)} cannot be computed in JAX. Fit the model with it as a column; or, for a "
        "function of the context, write it with jax.numpy."
    )
