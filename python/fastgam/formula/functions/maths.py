"""Functions that work row by row."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from fastgam.data import Factor, Floats, Kind
from fastgam.data.levels import sorted_text, to_factor
from fastgam.data.vector import FALSE, Vector, aligned, common_length, logical, number
from fastgam.formula.functions.registry import listed
from fastgam.ops.arrays import Array, special

NUMPY_NAMES = {
    **{name: name for name in ("abs", "sqrt", "exp", "expm1", "log2", "log10", "log1p", "sign", "floor")},
    **{name: name for name in ("trunc", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "ceiling": "ceil",
}
SCIPY_NAMES = {
    "gamma": "gamma",
    "lgamma": "gammaln",
    "plogis": "expit",
    "qlogis": "logit",
    "pnorm": "ndtr",
    "qnorm": "ndtri",
}


def _elementwise(function: Callable[[Floats], Floats]) -> Callable[[Vector], Vector]:
    return lambda x: number(function(x.numbers()))


def special_function(name: str) -> Callable[[Array], Array]:
    """SciPy's function of this name, or JAX's for an array of JAX's."""
    return lambda x: getattr(special(x), name)(x)


for _r_name, _name in NUMPY_NAMES.items():
    listed(_r_name, f"np.{_name}")(_elementwise(getattr(np, _name)))
for _r_name, _name in SCIPY_NAMES.items():
    listed(_r_name)(_elementwise(special_function(_name)))
listed("np.square")(_elementwise(np.square))
listed("np.cbrt")(_elementwise(np.cbrt))


@listed("I")
def identity(x: Vector) -> Vector:
    return x


@listed("log", "np.log")
def log(x: Vector, base: Vector | None = None) -> Vector:
    values = np.log(x.numbers())
    return number(values if base is None else values / np.log(base.scalar("base")))


@listed("round", "np.round")
def round_(x: Vector, digits: Vector | None = None) -> Vector:
    return number(np.round(x.numbers(), 0 if digits is None else digits.count("digits", -300, 300)))


@listed("atan2", "np.arctan2")
def atan2(y: Vector, x: Vector) -> Vector:
    return number(np.arctan2(*aligned(y, x)))


@listed("np.power")
def power(x: Vector, exponent: Vector) -> Vector:
    return number(np.power(*aligned(x, exponent)))


@listed("pmin", "np.minimum")
def pmin(x: Vector, *others: Vector, na_rm: Vector = FALSE) -> Vector:
    return number(reduce(np.fmin if na_rm.flag("na.rm") else np.minimum, aligned(x, *others)))


@listed("pmax", "np.maximum")
def pmax(x: Vector, *others: Vector, na_rm: Vector = FALSE) -> Vector:
    return number(reduce(np.fmax if na_rm.flag("na.rm") else np.maximum, aligned(x, *others)))


@listed("np.clip")
def clip(x: Vector, a_min: Vector | None = None, a_max: Vector | None = None) -> Vector:
    raised = x if a_min is None else pmax(x, a_min)
    return raised if a_max is None else pmin(raised, a_max)


@listed("is.na", "np.isnan")
def is_na(x: Vector) -> Vector:
    return logical(x.missing())


@listed("ifelse", "np.where")
def ifelse(test: Vector, yes: Vector, no: Vector) -> Vector:
    if isinstance(yes.data, Factor) or isinstance(no.data, Factor):
        common_length(test, yes, no)
        first, second = to_factor(yes), to_factor(no)
        shifted = np.where(second.codes < 0, -1, second.codes + len(first.levels))
        codes = np.where(test.series() != 0, first.codes, shifted)
        return sorted_text(np.where(test.missing(), -1, codes), first.levels + second.levels)
    condition, if_true, if_false = aligned(test, yes, no)
    values = np.where(np.isnan(condition), np.nan, np.where(condition != 0, if_true, if_false))
    return Vector(values, yes.kind if yes.kind is no.kind else Kind.NUMBER)
