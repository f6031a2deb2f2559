"""Splits text into tokens, and points at a place in it when something is wrong."""

import re
from typing import NamedTuple

from fastgam.errors import FormulaError

_DIGITS = frozenset("0123456789")
_NUMBER = re.compile(r"[0-9]*(\.[0-9]*)?([eE][-+]?[0-9]+)?L?")
_OPERATORS = frozenset(
    {"%in%", "%/%", "%%", "**", "//", "<=", ">=", "==", "!=", "&&", "||", *"+-*/^:~<>!&|%=,()[]{}"}
)
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r", "\\": "\\", "'": "'", '"': '"', "`": "`"}
_REFUSED = {
    "$": "'$' is not supported: name the column by itself, or pass the value in context=",
    "@": "'@' is not supported: name the column by itself, or pass the value in context=",
    "::": "'::' is not supported: leave out the package's name",
    "<-": "assignment with '<-' is not supported; to compare with a negative number write '< -'",
}


class Token(NamedTuple):
    kind: str  # "name", "quoted name", "number", "string", "operator" or "end"
    text: str
    position: int


def syntax_error(source: str, position: int, problem: str) -> FormulaError:
    """An error that shows the line around `position`, with a caret under the place."""
    line_start = source.rfind("\n", 0, position) + 1
    start = max(line_start, position - 60)
    line = source[start : position + 40].split("\n")[0]
    shown = "".join(character if character.isprintable() else " " for character in line)
    lead = "..." if start > line_start else ""
    caret = " " * (len(lead) + position - start) + "^"
    return FormulaError(f"Syntax error: {problem}.\n    {lead}{shown}\n    {caret}")


def is_plain_name(name: str) -> bool:
    """Whether a name can be written without backticks."""
    return bool(name) and _starts_name(name, 0) and _end_of_name(name, 0) == len(name)


def tokenise(source: str) -> list[Token]:
    """The tokens of `source`, closed by one of kind "end". Line breaks and comments count as spaces."""
    tokens = []
    position = 0
    while position < len(source):
        if source[position].isspace():
            position += 1
        elif source[position] == "#":
            position = source.find("\n", position) + 1 or len(source)
        else:
            kind, text, end = _read_token(source, position)
            tokens.append(Token(kind, text, position))
            position = end
    return [*tokens, Token("end", "", len(source.rstrip()))]


def _read_token(source: str, start: int) -> tuple[str, str, int]:
    first = source[start]
    if _starts_name(source, start):
        end = _end_of_name(source, start)
        return "name", source[start:end], end
    if first in _DIGITS or first == ".":
        end = _end_of_number(source, start)
        return "number", source[start:end], end
    if first in "'\"`":
        text, end = _read_quoted(source, start)
        return "quoted name" if first == "`" else "string", text, end
    operator = _read_operator(source, start)
    return "operator", operator, start + len(operator)


def _starts_name(source: str, start: int) -> bool:
    if source[start] == ".":
        return source[start + 1 : start + 2] not in _DIGITS
    return source[start].isidentifier()


def _end_of_name(source: str, start: int) -> int:
    end = start + 1
    # After an underscore, isidentifier() admits digits and combining accents too.
    while end < len(source) and (source[end] == "." or ("_" + source[end]).isidentifier()):
        end += 1
    return end


def _end_of_number(source: str, start: int) -> int:
    end = next(_NUMBER.finditer(source, start)).end()
    if _end_of_name(source, end - 1) > end:
        problem = "this is not a number; a name that starts with a digit needs backticks"
        raise syntax_error(source, start, problem)
    return end


def _read_quoted(source: str, start: int) -> tuple[str, int]:
    quote = source[start]
    characters: list[str] = []
    position = start + 1
    while position < len(source):
        character = source[position]
        if character == quote:
            return "".join(characters), position + 1
        if character == "\\":
            position += 1
            if source[position : position + 1] not in _ESCAPES:
                raise syntax_error(source, position - 1, "unknown escape; write a backslash as two")
            character = _ESCAPES[source[position]]
        characters.append(character)
        position += 1
    raise syntax_error(source, start, f"this {quote} is never closed")


def _read_operator(source: str, start: int) -> str:
    for width in (4, 3, 2, 1):
        text = source[start : start + width]
        if text in _REFUSED:
            raise syntax_error(source, start, _REFUSED[text])
        if text == "%":
            _refuse_special_operator(source, start)
        if text in _OPERATORS:
            return text
    problem = f"unexpected character {source[start]!r}; a name that holds it needs backticks"
    raise syntax_error(source, start, problem)


def _refuse_special_operator(source: str, start: int) -> None:
    """Refuse R's operators such as %*%, whose first character would pass for Python's remainder."""
    inside, closed, _ = source[start + 1 : start + 12].partition("%")
    if closed and (inside.isalpha() or inside in ("*", ">")):
        problem = f"'%{inside}%' is not supported: compute the column first, or pass a function in context="
        raise syntax_error(source, start, problem)
