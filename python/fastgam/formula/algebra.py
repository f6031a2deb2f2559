"""Expands the operators of a right-hand side into terms (Wilkinson and Rogers' notation, as in ?formula)."""

from collections.abc import Iterable
from typing import TypeAlias

from fastgam.errors import FormulaError
from fastgam.formula.syntax import Call, Chain, Group, Literal, Name, Node, Unary, deparse
from fastgam.formula.terms import Variable

MAX_TERMS = 5_000
MAX_DEGREE = 8
_MAX_PRODUCTS = 100_000

Term: TypeAlias = tuple[Variable, ...]
# a:b and b:a are one term: the key tells terms apart, and the value keeps the order first written.
_Terms: TypeAlias = dict[frozenset[Variable], Term]

_TOO_MANY = (
    f"The formula expands to too many terms; the limit is {MAX_TERMS:,}. Write out the interactions you need."
)


def expand(right_side: Node) -> tuple[bool, list[Term]]:
    """Whether there is an intercept, and the other terms by degree. Smooths and offsets are variables."""
    expansion = _Expansion()
    terms = expansion.terms(right_side, adding=True)
    return expansion.intercept, sorted(terms.values(), key=len)


class _Expansion:
    def __init__(self) -> None:
        self.intercept = True
        self._products = 0

    def terms(self, node: Node, adding: bool) -> _Terms:
        """The terms of `node`. `adding` is false under a minus sign, where 0 and 1 swap their meanings."""
        match node:
            case Call("offset") if not adding:
                raise FormulaError(f"{deparse(node)} cannot be subtracted; put the sign inside: offset(-x).")
            case Name() | Call():
                return _single(node)
            case Literal(0 | 1 as value):
                self.intercept = bool(value) == adding
                return {}
            case Group(inner) | Unary("+", inner):
                return self.terms(inner, adding)
            case Unary("-", inner):
                self.terms(inner, not adding)
                return {}
            case Chain(("^",), (base, exponent)):
                return self._power(self.terms(base, adding), exponent, node)
            case Chain(operators) if {"+", "-", ":", "*", "/", "%in%"}.issuperset(operators):
                return self._chain(node, adding)
            case Unary("!") | Chain() if _is_computed(node):
                return _single(node)
        raise _not_a_term(node)

    def _chain(self, node: Chain, adding: bool) -> _Terms:
        left = self.terms(node.operands[0], adding)
        for operator, operand in node.links:
            right = self.terms(operand, adding != (operator == "-"))
            if operator == "+":
                _include(left, right.values())
            elif operator == "-":
                for key in right:
                    left.pop(key, None)
            elif left and right:
                left = self._interact(operator, left, right)
            else:
                raise FormulaError(
                    f"In {deparse(node)}, '{operator}' needs a variable on each side. "
                    "For arithmetic use I(...)."
                )
        return left

    def _interact(self, operator: str, left: _Terms, right: _Terms) -> _Terms:
        if operator == ":":
            return self._cross(left.values(), right.values())
        if operator == "%in%":
            return self._cross(left.values(), [_all_variables(right)])
        if operator == "/":
            return _include(left, self._cross([_all_variables(left)], right.values()).values())
        crossed = self._cross(left.values(), right.values())
        return _include(left, [*right.values(), *crossed.values()])

    def _power(self, base: _Terms, exponent: Node, node: Node) -> _Terms:
        degree = exponent.value if isinstance(exponent, Literal) else None
        if not (base and isinstance(degree, int | float) and degree >= 1 and float(degree).is_integer()):
            raise FormulaError(
                f"In {deparse(node)}, '^' crosses terms and needs a whole number, as in (a + b)^2. "
                f"For a power write I({deparse(node)})."
            )
        terms = base
        for _ in range(min(int(degree), len(base)) - 1):
            terms = self._cross(base.values(), terms.values())
        return terms

    def _cross(self, left: Iterable[Term], right: Iterable[Term]) -> _Terms:
        left, right = list(left), list(right)
        self._products += len(left) * len(right)
        if self._products > _MAX_PRODUCTS:
            raise FormulaError(_TOO_MANY)
        return _include({}, (tuple(dict.fromkeys(first + second)) for first in left for second in right))


def _single(node: Node) -> _Terms:
    variable = Variable.of(node)
    return {frozenset([variable]): (variable,)}


def _is_computed(node: Unary | Chain) -> bool:
    """Whether the operators mean nothing to the algebra, so that the whole is a variable, like (x > 0)."""
    return isinstance(node, Unary) or {"~", "|", "||", "%in%", "*", "/"}.isdisjoint(node.operators)


def _include(terms: _Terms, more: Iterable[Term]) -> _Terms:
    for term in more:
        terms.setdefault(frozenset(term), term)
        if len(terms) > MAX_TERMS:
            raise FormulaError(_TOO_MANY)
        if len(term) > MAX_DEGREE:
            raise FormulaError(
                f"The formula has an interaction of more than {MAX_DEGREE} variables, which is the limit. "
                "Combine some of them with interaction(...) or I(...)."
            )
    return terms


def _all_variables(terms: _Terms) -> Term:
    return tuple(dict.fromkeys(variable for term in terms.values() for variable in term))


def _not_a_term(node: Node) -> FormulaError:
    text = deparse(node)
    match node:
        case Chain(("|" | "||", *_), (_, *_, group)):
            name = deparse(group)
            return FormulaError(
                f"({text}) is not supported. Write a random intercept as s({name}, bs='re') and a random "
                f"slope as s({name}, x, bs='re'); for a logical 'or' use I(...)."
            )
        case Chain(("~", *_)) | Unary("~"):
            return FormulaError("A formula has only one '~'. For several predictors pass a list of formulas.")
        case Literal(str() as name):
            return FormulaError(f"The string {text} is not a term. Name a column in backticks: `{name}`.")
        case Literal():
            return FormulaError(f"{text} is not a term: only 0 and 1 are. For arithmetic use I(...).")
        case Chain():
            return FormulaError(f"{text} mixes arithmetic with terms. To compute it, write I({text}).")
    return FormulaError(f"{text} is not a term. Join terms with '+'.")
