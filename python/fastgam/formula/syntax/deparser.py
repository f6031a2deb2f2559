"""Turns a syntax tree back into text as R prints it, which is what mgcv's labels are made of."""

import math
from decimal import Decimal

from fastgam.formula.syntax.nodes import Call, Chain, Group, Items, Literal, Name, Node, Unary
from fastgam.formula.syntax.tokens import is_plain_name

# The words that are always values. T, F and pi are not among them: a column may take those names.
RESERVED = {
    **dict.fromkeys(("TRUE", "True"), Literal(True, "TRUE")),
    **dict.fromkeys(("FALSE", "False"), Literal(False, "FALSE")),
    **dict.fromkeys(("NULL", "None"), Literal(None, "NULL")),
    "NA": Literal(math.nan, "NA"),
    "NaN": Literal(math.nan, "NaN"),
    "Inf": Literal(math.inf, "Inf"),
}
_UNSPACED = frozenset({"/", "^", ":", "%%", "%/%"})


def deparse(node: Node, *, compact: bool = False) -> str:
    """The text of an expression, spaced as R spaces it, or not at all if `compact`.

    >>> from fastgam.formula.syntax import parse
    >>> deparse(parse("I(x**.5+1)"))
    'I(x^0.5 + 1)'
    """
    space = "" if compact else " "

    def show(node: Node) -> str:
        match node:
            case Name():
                return _name_text(node.name)
            case Literal():
                return node.text
            case Group():
                return f"({show(node.inner)})"
            case Unary():
                return node.operator + show(node.operand)
            case Chain():
                links = (spaced(operator) + show(operand) for operator, operand in node.links)
                return show(node.operands[0]) + "".join(links)
            case Call():
                arguments = (keyword_text(keyword) + show(value) for keyword, value in node.arguments)
                return f"{_name_text(node.function)}({f',{space}'.join(arguments)})"
            case Items():
                function = "list" if any(isinstance(item, Items) for item in node.items) else "c"
                return f"{function}({f',{space}'.join(map(show, node.items))})"

    def spaced(operator: str) -> str:
        return operator if operator in _UNSPACED else f"{space}{operator}{space}"

    def keyword_text(keyword: str | None) -> str:
        return "" if keyword is None else _name_text(keyword) + spaced("=")

    return show(node)


def number_text(value: float) -> str:
    """A finite number to 15 significant digits, in fixed notation unless scientific is shorter."""
    if 1e-3 <= abs(value) < 1e5 or value == 0:
        return f"{value + 0.0:.15g}"  # Fixed is never the longer here. Adding zero drops the sign of -0.
    rounded = Decimal(f"{value:.15g}")
    fixed = f"{rounded:f}"
    mantissa, exponent = f"{value:.14e}".split("e")
    scientific = f"{mantissa.rstrip('0').rstrip('.')}e{exponent}"
    return fixed if len(fixed) <= len(scientific) else scientific


def quote(text: str, mark: str) -> str:
    for plain, escaped in (("\\", "\\\\"), (mark, "\\" + mark), ("\n", "\\n"), ("\t", "\\t"), ("\r", "\\r")):
        text = text.replace(plain, escaped)
    return mark + text + mark


def _name_text(name: str) -> str:
    return name if is_plain_name(name) and name not in RESERVED else quote(name, "`")
