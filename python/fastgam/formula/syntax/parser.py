"""A Pratt parser with R's operator precedence; and the reading of one call, such as "Gamma(link=log)"."""

import math
from collections.abc import Callable
from typing import TypeVar

from fastgam.errors import FormulaError
from fastgam.formula.syntax.deparser import RESERVED, deparse, number_text, quote
from fastgam.formula.syntax.nodes import Call, Chain, Group, Items, Literal, Name, Node, Unary, children
from fastgam.formula.syntax.tokens import Token, syntax_error, tokenise

MAX_LENGTH = 100_000
MAX_DEPTH = 50

# How tightly each operator binds, as in R's ?Syntax. Python's % and // keep Python's rank.
_INFIX = {
    "~": 1,
    **dict.fromkeys(("|", "||"), 2),
    **dict.fromkeys(("&", "&&"), 3),
    **dict.fromkeys(("<", ">", "<=", ">=", "==", "!="), 5),
    **dict.fromkeys(("+", "-"), 6),
    **dict.fromkeys(("*", "/", "%", "//"), 7),
    **dict.fromkeys(("%in%", "%%", "%/%"), 8),
    ":": 9,
    **dict.fromkeys(("^", "**"), 11),
}
_PREFIX = {"~": 1, "!": 4, "+": 10, "-": 10}
_COMPARISON, _POWER = _INFIX["=="], _INFIX["^"]
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_TOO_DEEP = (
    f"The expression is nested more than {MAX_DEPTH} levels deep. Compute part of it as a column first."
)

_Item = TypeVar("_Item")


def parse(text: str) -> Node:
    """The syntax tree of one expression. Raises a FormulaError that points at any mistake."""
    if not isinstance(text, str):
        raise FormulaError(f"Expected a string, not {type(text).__name__}.")
    if len(text) > MAX_LENGTH:
        raise FormulaError(
            f"The formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}. "
            "Pass long lists of values in context=, and many columns as one matrix."
        )
    tree = _Parser(text).whole()
    _check_height(tree)
    return tree


def _check_height(tree: Node) -> None:
    """Operators of falling precedence deepen the tree without deepening the parser's own recursion."""
    level = [tree]
    for _ in range(MAX_DEPTH):
        level = [child for node in level for child in children(node)]
        if not level:
            return
    raise FormulaError(_TOO_DEEP)


def _number(text: str) -> Literal:
    digits = text.removesuffix("L")
    value = float(digits)
    if value.is_integer() and value < 2**53:
        if text.endswith("L"):
            return Literal(int(value), f"{int(value)}L")
        if digits.isdigit():
            return Literal(int(value), number_text(value))
    return Literal(value, number_text(value) if math.isfinite(value) else "Inf")


class _Parser:
    def __init__(self, source: str) -> None:
        self._source = source
        self._tokens = tokenise(source)
        self._index = 0
        self._depth = 0

    def whole(self) -> Node:
        tree = self._expression(0)
        if self._next.kind != "end":
            raise self._unexpected("an operator such as '+'")
        return tree

    @property
    def _next(self) -> Token:
        return self._tokens[self._index]

    def _advance(self) -> Token:
        self._index += 1
        return self._tokens[self._index - 1]

    def _at(self, operator: str) -> bool:
        token = self._next
        return token.text == operator and token.kind == "operator"

    def _accept(self, operator: str) -> bool:
        if found := self._at(operator):
            self._advance()
        return found

    def _error(self, token: Token, problem: str) -> FormulaError:
        return syntax_error(self._source, token.position, problem)

    def _unexpected(self, wanted: str) -> FormulaError:
        token = self._next
        found = "the end" if token.kind == "end" else repr(token.text[:40])
        problem = f"expected {wanted} but found {found}"
        if token.kind == "name" and self._tokens[self._index - 1].kind == "name":
            problem += "; a name with spaces needs backticks"
        return self._error(token, problem)

    def _next_rank(self) -> int:
        token = self._next
        return _INFIX.get(token.text, 0) if token.kind == "operator" else 0

    def _expression(self, floor: int) -> Node:
        """The longest expression whose operators all bind more tightly than `floor`."""
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise FormulaError(_TOO_DEEP)
        left = self._operand()
        while (rank := self._next_rank()) > floor:
            left = self._chain(left, rank)
        self._depth -= 1
        return left

    def _chain(self, first: Node, rank: int) -> Chain:
        if rank == _POWER:  # the one operator that groups from the right
            self._advance()
            return Chain(("^",), (first, self._expression(rank - 1)))
        operators: list[str] = []
        operands = [first]
        while self._next_rank() == rank:
            if operators and rank == _COMPARISON:
                raise self._error(self._next, "comparisons cannot be chained; join them with '&'")
            operators.append(self._advance().text)
            operands.append(self._expression(rank))
        return Chain(tuple(operators), tuple(operands))

    def _operand(self) -> Node:
        token = self._next
        if token.kind == "operator" and token.text in _PREFIX:
            self._advance()
            return Unary(token.text, self._expression(_PREFIX[token.text]))
        node = self._primary()
        if self._at("["):
            problem = "indexing with '[' is not supported: make it a column, or pass the value in context="
            raise self._error(self._next, problem)
        return node

    def _primary(self) -> Node:
        token = self._next
        if token.kind == "end" or (token.kind == "operator" and token.text not in _CLOSERS):
            raise self._unexpected("a name, a number or '('")
        self._advance()
        if token.kind == "number":
            return _number(token.text)
        if token.kind == "string":
            return Literal(token.text, quote(token.text, '"'))
        if token.kind == "operator":
            return self._bracketed(token)
        if token.kind == "name" and token.text in RESERVED:
            return RESERVED[token.text]
        if not token.text:
            raise self._error(token, "a name in backticks cannot be empty")
        if self._at("("):
            return self._call(token, token.text, self._separated(self._advance(), self._argument))
        return Name(token.text)

    def _bracketed(self, opener: Token) -> Node:
        if opener.text == "{":
            return self._call(opener, "list", self._separated(opener, self._entry))
        items = self._separated(opener, lambda: self._expression(0))
        ends_in_comma = self._tokens[self._index - 2][:2] == ("operator", ",")
        if opener.text == "(" and len(items) == 1 and not ends_in_comma:
            return Group(items[0])
        return Items(tuple(items))

    def _separated(self, opener: Token, read: Callable[[], _Item]) -> list[_Item]:
        closer = _CLOSERS[opener.text]
        items: list[_Item] = []
        while not self._accept(closer):
            if self._next.kind == "end":
                raise self._error(opener, f"this '{opener.text}' is never closed")
            items.append(read())
            if not (self._accept(",") or self._at(closer) or self._next.kind == "end"):
                raise self._unexpected(f"',' or '{closer}'")
        return items

    def _argument(self) -> tuple[str | None, Node]:
        keyword = None
        if self._next.kind != "operator" and self._tokens[self._index + 1][:2] == ("operator", "="):
            if self._next.kind == "number" or not self._next.text:
                raise self._unexpected("an argument's name")
            keyword = self._advance().text
            self._advance()
        return keyword, self._expression(0)

    def _entry(self) -> tuple[str | None, Node]:
        if self._next.kind not in ("string", "number") or not self._next.text:
            raise self._unexpected('a key in quotes, as in {"nb": nb} (arithmetic goes in I(...)),')
        key = self._advance().text
        if not self._accept(":"):
            raise self._unexpected("':'")
        return key, self._expression(0)

    def _call(self, token: Token, function: str, arguments: list[tuple[str | None, Node]]) -> Call:
        seen = set()
        for keyword, _ in arguments:
            if keyword is not None and keyword in seen:
                raise self._error(token, f"{keyword!r} is given twice")
            seen.add(keyword)
        return Call(function, tuple(arguments))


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
