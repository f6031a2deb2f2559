"""Reads strings that name one thing and its settings, such as "Gamma(link=log)"."""

from __future__ import annotations

from fastgam.errors import FormulaError
from fastgam.formula.syntax.deparser import deparse
from fastgam.formula.syntax.nodes import Call, Items, Literal, Name, Node, Unary
from fastgam.formula.syntax.parser import parse


def parse_call(text: str) -> tuple[str, tuple[object, ...], dict[str, object]]:
    """The name, positional arguments and named arguments of a call; a bare name has no arguments.

    Literals, and lists of them, become Python values. Any other argument becomes its text without
    spaces, and nothing is evaluated.

    >>> parse_call("quasi(link=log, variance=mu(1 - mu))")
    ('quasi', (), {'link': 'log', 'variance': 'mu(1-mu)'})
    """
    match parse(text):
        case Name(name):
            return name, (), {}
        case Call() as call:
            named = {keyword: _plain(node) for keyword, node in call.named.items()}
            return call.function, tuple(map(_plain, call.positional)), named
    raise FormulaError(f"Expected a name or one call, such as 'poisson' or 'Gamma(link=log)', not {text!r}.")


def _plain(node: Node) -> object:
    match node:
        case Literal(value):
            return value
        case Name("T" | "F" as letter):
            return letter == "T"
        case Unary("-" | "+" as sign, Literal(int() | float() as number)):
            return -number if sign == "-" else +number
        case Items(items):
            return [_plain(item) for item in items]
        case Call("c" | "list") if not node.named:
            return [_plain(item) for item in node.positional]
        case Call("c" | "list") if not node.positional:
            return {keyword: _plain(item) for keyword, item in node.named.items()}
        case Name(name):
            return name
    return deparse(node, compact=True)
