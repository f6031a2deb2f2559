"""Evaluates the options of a smooth, which see the context but not the data, to plain Python."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from fastgam.data.vector import plain_values
from fastgam.errors import DataError, FormulaError, suggest
from fastgam.formula.evaluator import CONSTANTS, Evaluator, call_user
from fastgam.formula.syntax import Call, Chain, Group, Items, Literal, Name, Node, deparse, walk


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
