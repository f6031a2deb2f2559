"""The entries of `context` that have a value for each row, and so are columns in all but place."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from fastgam.data import Table
from fastgam.data.alignment import in_order_of, labels_of
from fastgam.data.convert import to_vector
from fastgam.data.vector import Vector
from fastgam.errors import DataError
from fastgam.formula.functions import FUNCTIONS
from fastgam.formula.syntax import Call, Chain, Group, Name, Node, Unary, walk
from fastgam.formula.terms import Variable

# Other functions take a column and then settings, such as breaks or levels.
_OF_SEVERAL_COLUMNS = (
    "cbind",
    "ifelse",
    "np.where",
    "pmin",
    "pmax",
    "np.minimum",
    "np.maximum",
    "interaction",
)


def per_row_entries(context: Mapping[str, Any], n_rows: int) -> dict[str, Vector]:
    """The entries that are as long as the data. New data may supply them as columns."""
    found = {}
    for name, value in context.items():
        is_array = isinstance(value, list | tuple) or len(getattr(value, "shape", ())) > 0
        if is_array and len(value) == n_rows > 1:
            try:
                found[name] = to_vector(value, name)
            except DataError:
                continue  # an argument that only a function of the context understands
    return found


def aligned_context(
    context: Mapping[str, Any], variables: Iterable[Variable], table: Table, *, allow_longer: bool
) -> dict[str, object]:
    """The context, with each Series that the variables use as a column put in the order of the table's rows.

    A longer Series may be a look-up table or a set of values. With `allow_longer`, it counts as a column
    where a variable uses it row by row.
    """
    nodes = [variable.node for variable in variables]
    used = {part.name for node in nodes for part in walk(node) if isinstance(part, Name)}
    row_by_row = {name for node in nodes for name in _used_row_by_row(node)} if allow_longer else set()
    aligned = dict(context)
    for name, value in context.items():
        if name not in used or name in table or labels_of(value) is None:
            continue
        if len(value) == table.n_rows or name in row_by_row:
            aligned[name] = in_order_of(table.index, value, f"the context's {name!r}")
    return aligned


def _used_row_by_row(node: Node) -> Iterator[str]:
    """The names that must have a value for each row if the node has."""
    parts: Iterable[Node] = ()
    match node:
        case Name(name):
            yield name
        case Group(inner) | Unary(_, inner):
            parts = [inner]
        case Chain():
            parts = [node.operands[0], *(operand for operator, operand in node.links if operator != "%in%")]
        case Call() if node.function in FUNCTIONS and not FUNCTIONS[node.function].is_summary:
            parts = node.positional if node.function in _OF_SEVERAL_COLUMNS else node.positional[:1]
    for part in parts:
        yield from _used_row_by_row(part)
