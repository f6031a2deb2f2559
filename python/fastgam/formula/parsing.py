"""Reads a formula's text into its response, parametric terms, smooths with their options, and offsets."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from fastgam.data.vector import plain_values
from fastgam.errors import DataError, FormulaError, suggest, warn
from fastgam.formula.algebra import Term, expand
from fastgam.formula.evaluator import CONSTANTS, Evaluator, call_user, checked_context
from fastgam.formula.syntax import Call, Chain, Group, Items, Literal, Name, Node, Unary, deparse, parse, walk
from fastgam.formula.terms import SMOOTH_KINDS, Formula, SmoothCall, Variable

_SPECIALS = (*SMOOTH_KINDS, "offset")


def option_value(node: Node, context: Mapping[str, object]) -> object:
    """A number, bool, string or None; a list or dict of values; or an object of the context as it is."""
    match node:
        case Literal(value):
            return value
        case Name(name):
            return _named_value(name, context)
        case Group(inner):
            return option_value(inner, context)
        case Items(items):
            return [option_value(item, context) for item in items]
        case Call(name) if callable(function := context.get(name)):
            return call_user(name, function, *_arguments(node, context))
        case Call("c" | "list" | "dict"):
            return _collection(node, context)
    return _computed(node, context)


def _named_value(name: str, context: Mapping[str, object]) -> object:
    if name in context:
        return context[name]
    if name in CONSTANTS:
        return CONSTANTS[name]
    raise FormulaError(
        f"{name!r} is not in the context.{suggest(name, context)} "
        f"Pass it as context={{{name!r}: ...}}, or put it in quotes if it is a string."
    )


def _arguments(call: Call, context: Mapping[str, object]) -> tuple[list[object], dict[str, object]]:
    positional = [option_value(node, context) for node in call.positional]
    return positional, {keyword: option_value(node, context) for keyword, node in call.named.items()}


def _collection(call: Call, context: Mapping[str, object]) -> object:
    positional, named = _arguments(call, context)
    if named and positional:
        raise FormulaError(f"{deparse(call)} must name all of its entries or none.")
    if named or call.function != "c":
        return named or positional
    joined: list[object] = []
    for value in positional:
        if isinstance(value, np.ndarray):
            joined += value.ravel(order="F").tolist()
        elif isinstance(value, list | tuple):
            joined += value
        elif value is not None:
            joined.append(value)
    return joined


def _computed(node: Node, context: Mapping[str, object]) -> object:
    for part in walk(node):
        if isinstance(part, Name):
            _named_value(part.name, context)
    try:
        values = plain_values(Evaluator(None, context).evaluate(node))
    except DataError as error:
        raise FormulaError(str(error)) from None
    match node:
        case Call("rep" | "seq") | Chain((":",)):
            return values
    return values[0] if len(values) == 1 else values


def parse_formula(text: str, context: Mapping[str, object] | None = None) -> Formula:
    """Read an mgcv formula. `context` holds the objects that the smooths' options name.

    >>> parse_formula("y ~ g + s(x, k=n)", {"n": 5}).smooths[0].options
    {'k': 5}
    """
    context = checked_context(context)
    if not isinstance(text, str):
        raise FormulaError(f"A formula is a string such as 'y ~ s(x)', not {type(text).__name__}.")
    response, intercept, terms = _expanded(text)
    parametric, smooths, offsets = [], [], []
    for term in terms:
        call = _special_call(term)
        if call is None and term == (response,):
            warn(f"The response {term[0].label} is also a term of the formula; that term was dropped.")
        elif call is None:
            parametric.append(tuple(_checked_variable(variable.node) for variable in term))
        elif call.function == "offset":
            offsets.append(_offset(call))
        else:
            smooths.append(_smooth(call, term[0].label, context))
    return Formula(text, response, intercept, tuple(parametric), tuple(smooths), tuple(offsets))


@lru_cache(maxsize=64)
def _expanded(text: str) -> tuple[Variable | None, bool, tuple[Term, ...]]:
    """The part of the work that no context affects, which refits of one formula share."""
    response, right_side = _sides(parse(text), text)
    intercept, terms = expand(right_side)
    return response, intercept, tuple(terms)


def _sides(tree: Node, text: str) -> tuple[Variable | None, Node]:
    match tree:
        case Unary("~", right):
            return None, right
        case Chain(("~",), (left, right)):
            return _checked_variable(left), right
        case Chain(("~", *_)):
            raise FormulaError("A formula has only one '~'. For several predictors pass a list of formulas.")
    raise FormulaError(f"The formula {text[:80]!r} needs a '~' between response and terms, as in 'y ~ s(x)'.")


def _special_call(term: Term) -> Call | None:
    """The smooth or offset that a term is, if it is one."""
    for variable in term:
        if isinstance(variable.node, Call) and variable.node.function in _SPECIALS:
            if len(term) == 1:
                return variable.node
            way_out = "Use by=, as in s(x, by=g), or a tensor product such as te(x, z)."
            if variable.node.function == "offset":
                way_out = "Add it as a term of its own."
            label = ":".join(part.label for part in term)
            raise FormulaError(f"{variable.label} cannot be part of the interaction {label}. {way_out}")
    return None


def _checked_variable(node: Node) -> Variable:
    variable = Variable.of(node)
    names_data = False
    for part in walk(node):
        match part:
            case Name("."):
                raise FormulaError("'.' for 'all other columns' is not supported. Write out the terms.")
            case Call(function) if function in _SPECIALS:
                raise FormulaError(
                    f"{function}() must be a term of its own on the right of '~', so {variable.label} cannot "
                    "be used here. Transform the variable instead, as in s(log(x)) or offset(log(x))."
                )
            case Name() | Call():
                names_data = True
    if not names_data:
        raise FormulaError(
            f"{variable.label} stands where a variable is needed. Name a column without quotes, in backticks "
            "if need be, and give options by name, as in s(x, k=10)."
        )
    return variable


def _offset(call: Call) -> Variable:
    if len(call.arguments) != 1 or call.named:
        raise FormulaError(f"{deparse(call)} must have one unnamed argument, as in offset(log(exposure)).")
    return _checked_variable(call.positional[0])


def _smooth(call: Call, text: str, context: Mapping[str, object]) -> SmoothCall:
    variables = tuple(map(_checked_variable, call.positional))
    if not variables:
        raise FormulaError(f"{text} has no variable. Write it first, as in {call.function}(x).")
    if len(set(variables)) < len(variables):
        raise FormulaError(f"{text} names a variable twice. Give each one once.")
    named = call.named
    by = named.pop("by", None)
    if isinstance(by, Literal) and by.text in ("NA", "NULL"):
        by = None
    options = {}
    for keyword, node in named.items():
        try:
            options[keyword] = option_value(node, context)
        except FormulaError as error:
            raise FormulaError(f"In the option {keyword} of {text}: {error}") from error.__cause__
    by_variable = None if by is None else _checked_variable(by)
    return SmoothCall(kind=call.function, variables=variables, by=by_variable, options=options, text=text)
