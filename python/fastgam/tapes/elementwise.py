"""The operations that the tapes have, and JAX's elementwise primitives in terms of them."""

import math
from collections.abc import Sequence
from typing import Protocol, TypeVar

import jax
import numpy as np

from fastgam import _native
from fastgam.tapes.jaxprs import JaxprEqn, type_of

Operand = TypeVar("Operand")

OPERATIONS = {name: number for number, name in enumerate(_native.tape_operations())}
# A tape holds every value as a double. These types lose nothing by that, for the counts that a fit keeps.
TYPES = frozenset(map(np.dtype, (np.float64, np.int64, np.int32, np.bool_)))

_ARITHMETIC = "neg abs sign floor ceil round is_finite add sub mul div max min lt le eq ne"
_FUNCTIONS = (
    "sqrt rsqrt exp expm1 log log1p logistic pow sin cos tan atan atan2 sinh cosh tanh asinh erf erfc"
)
_SAME = {name: name for name in f"{_ARITHMETIC} {_FUNCTIONS}".split()}
_SAME |= {"add_any": "add", "and": "min", "or": "max"}
_SWAPPED = {"gt": "lt", "ge": "le"}
_COMPOUND = "not select_n convert_element_type copy integer_pow square clamp lgamma digamma"
_COMPOUND += " polynomial one_minus_square log2 exp2"
_KNOWN = frozenset([*_SAME, *_SWAPPED, *_COMPOUND.split(), "fastgam_stirling_error"])


class Writer(Protocol[Operand]):
    """A tape in the making."""

    def constant(self, value: float) -> Operand: ...

    def apply(self, operation: str, *operands: Operand) -> Operand: ...


def is_elementwise(equation: JaxprEqn) -> bool:
    """Whether `write_elementwise` can write the equation, given that its types are among `TYPES`."""
    name = equation.primitive.name
    if name not in _KNOWN:
        return False
    given = type_of(equation.invars[0]).dtype
    if name in ("and", "or", "not", "select_n"):
        return bool(given == np.bool_)
    if name == "convert_element_type":
        return bool(given != np.float64 or equation.params["new_dtype"] in (np.float64, np.bool_))
    if name == "round":
        return bool(equation.params["rounding_method"] == jax.lax.RoundingMethod.TO_NEAREST_EVEN)
    if name == "div":
        return bool(given == np.float64)
    return True


def _whole_power(writer: Writer[Operand], x: Operand, power: int) -> Operand:
    if power < 0:
        return writer.apply("div", writer.constant(1.0), _whole_power(writer, x, -power))
    if power < 2:
        return x if power else writer.constant(1.0)
    half = _whole_power(writer, x, power // 2)
    square = writer.apply("mul", half, half)
    return writer.apply("mul", square, x) if power % 2 else square


def write_elementwise(writer: Writer[Operand], equation: JaxprEqn, operands: Sequence[Operand]) -> Operand:
    name, parameters, x = equation.primitive.name, equation.params, operands[0]
    if name in _SAME:
        return writer.apply(_SAME[name], *operands)
    if name in _SWAPPED:
        return writer.apply(_SWAPPED[name], operands[1], x)
    match name:
        case "select_n":
            return writer.apply("select", x, operands[-1], operands[1])
        case "not":
            return writer.apply("eq", x, writer.constant(0.0))
        case "convert_element_type" if parameters["new_dtype"] == np.bool_:
            is_truth = type_of(equation.invars[0]).dtype == np.bool_
            return x if is_truth else writer.apply("ne", x, writer.constant(0.0))
        case "integer_pow" | "square":
            return _whole_power(writer, x, parameters.get("y", 2))
        case "polynomial":
            total = operands[-1]
            for coefficient in operands[-2:0:-1]:
                total = writer.apply("add", writer.apply("mul", total, x), coefficient)
            return total
        case "one_minus_square":
            one = writer.constant(1.0)
            return writer.apply("mul", writer.apply("add", one, x), writer.apply("sub", one, x))
        case "log2":
            return writer.apply("div", writer.apply("log", x), writer.constant(math.log(2)))
        case "exp2":
            return writer.apply("pow", writer.constant(2.0), x)
        case "clamp":
            return writer.apply("min", writer.apply("max", operands[1], x), operands[2])
        case "lgamma" | "digamma":
            return writer.apply("log_gamma", x, writer.constant(float(name == "digamma")))
        case "fastgam_stirling_error":
            return writer.apply("stirling_error", x, writer.constant(parameters["order"]))
    return x
