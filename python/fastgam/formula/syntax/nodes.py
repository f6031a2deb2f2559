"""The syntax tree."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias


@dataclass(frozen=True)
class Literal:
    """A number, string, truth value or NULL, with the spelling that R prints for it. NA is NaN."""

    value: bool | int | float | str | None
    text: str


@dataclass(frozen=True)
class Name:
    """A column, a constant or an entry of the context. Dots are ordinary letters in a name."""

    name: str


@dataclass(frozen=True)
class Call:
    """A named function and its arguments, each with its keyword or None."""

    function: str
    arguments: tuple[tuple[str | None, Node], ...]

    @property
    def positional(self) -> tuple[Node, ...]:
        return tuple(node for keyword, node in self.arguments if keyword is None)

    @property
    def named(self) -> dict[str, Node]:
        return {keyword: node for keyword, node in self.arguments if keyword is not None}


@dataclass(frozen=True)
class Unary:
    operator: str
    operand: Node


@dataclass(frozen=True)
class Chain:
    """Operands joined from left to right by operators of one precedence, such as `a + b - c`.

    Keeping the run flat lets a formula have thousands of terms while its tree stays shallow.
    """

    operators: tuple[str, ...]
    operands: tuple[Node, ...]

    @property
    def links(self) -> Iterator[tuple[str, Node]]:
        """Each operand after the first, with the operator before it."""
        return zip(self.operators, self.operands[1:], strict=True)


@dataclass(frozen=True)
class Group:
    """An expression in parentheses, which labels keep."""

    inner: Node


@dataclass(frozen=True)
class Items:
    """A Python list or tuple."""

    items: tuple[Node, ...]


Node: TypeAlias = Literal | Name | Call | Unary | Chain | Group | Items


def children(node: Node) -> tuple[Node, ...]:
    match node:
        case Call():
            return tuple(argument for _, argument in node.arguments)
        case Unary(_, inner) | Group(inner):
            return (inner,)
        case Chain(_, parts) | Items(parts):
            return parts
    return ()


def walk(node: Node) -> Iterator[Node]:
    """The node and everything under it, in reading order."""
    pending = [node]
    while pending:
        current = pending.pop()
        yield current
        if type(current) is not Name:  # which most nodes are
            pending.extend(reversed(children(current)))
