"""Grouping factors, as mixed models name them: g, a:b, or a/b for b within a."""

from collections.abc import Sequence

from fastgam.data import Factor, Frame
from fastgam.errors import FormulaError
from fastgam.formula.syntax import Call, Chain, Group, Name, Node, deparse
from fastgam.formula.terms import Variable


def _operands(node: Node, operator: str) -> tuple[Node, ...]:
    while isinstance(node, Group):
        node = node.inner
    return node.operands if isinstance(node, Chain) and set(node.operators) == {operator} else (node,)


def grouping_variables(node: Node) -> list[tuple[Variable, ...]]:
    """The factors whose combinations are the groups, at each level from the outermost in."""
    levels: list[tuple[Variable, ...]] = [()]
    for level in _operands(node, "/"):
        parts = _operands(level, ":")
        if not all(isinstance(part, Name | Call) for part in parts):
            raise FormulaError(
                f"{deparse(node)} does not name groups. Write a column (in backticks if need be), a:b for "
                "the combinations of two, or a/b for b within a."
            )
        levels.append((*levels[-1], *(Variable.of(Call("factor", ((None, part),))) for part in parts)))
    return levels[1:]


def grouping_label(groups: Sequence[Variable]) -> str:
    return ":".join(Variable.of(variable.calls[0].positional[0]).label for variable in groups)


def factors_of(groups: Sequence[Variable], frame: Frame) -> list[Factor]:
    return [column for variable in groups if isinstance(column := frame[variable.label], Factor)]
