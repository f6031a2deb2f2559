"""Automatic differentiation of a graph, by one rule for each operation. Its results are nodes of that graph.

JAX could trace these derivatives too, but to fourth order that takes it about a second for each family.
"""

import math
from collections.abc import Mapping, Sequence

from fastgam.tapes.graph import Graph, Node, NotTapeableError
from fastgam.tapes.special import next_series_place

_FLAT = frozenset(
    [
        "constant",
        "parameter",
        "column",
        "sign",
        "floor",
        "ceil",
        "round",
        "clear_bits",
        "is_finite",
        "lt",
        "le",
        "eq",
        "ne",
    ]
)
# These are linear in their first operand. Each is listed with its transpose.
_LINEAR = {"take": "put", "put": "take", "running_sum": "running_sum_back", "running_sum_back": "running_sum"}


def _slope_of_function(graph: Graph, node: Node) -> Node:
    """The derivative of an operation that has one operand, or one that can vary."""
    op, c, one = graph.apply, graph.constant, graph.one
    name, (x, *others) = graph.operations[node], graph.operands[node]
    match name:
        case "exp":
            return node
        case "expm1":
            return op("add", node, one)
        case "log":
            return op("div", one, x)
        case "log1p":
            return op("div", one, op("add", x, one))
        case "sqrt":
            return op("div", c(0.5), node)
        case "rsqrt":
            return op("mul", c(-0.5), op("div", node, x))
        case "abs":
            return op("select", op("le", graph.zero, x), one, c(-1))
        case "logistic":
            return op("mul", node, op("sub", one, node))
        case "sin" | "sinh" | "cosh":
            return op({"sin": "cos", "sinh": "cosh", "cosh": "sinh"}[name], x)
        case "cos":
            return op("neg", op("sin", x))
        case "tan":
            return op("add", one, op("mul", node, node))
        case "tanh":
            return op("mul", op("add", one, node), op("sub", one, node))
        case "atan":
            return op("div", one, op("add", one, op("mul", x, x)))
        case "asinh":
            return op("rsqrt", op("add", one, op("mul", x, x)))
        case "erf" | "erfc":
            height = 2 / math.sqrt(math.pi) * (1 if name == "erf" else -1)
            return op("mul", c(height), op("exp", op("neg", op("mul", x, x))))
        case "log_gamma" | "stirling_error":
            return op(name, x, op("add", others[0], one))
    raise NotTapeableError(f"it needs the derivative of {name}")


def _slope(graph: Graph, node: Node, j: int) -> Node:
    """The derivative of a node in its operand number j."""
    op, one, operands = graph.apply, graph.one, graph.operands[node]
    x, y = operands[0], operands[-1]
    match graph.operations[node]:
        case "mul":
            return operands[1 - j]
        case "div":
            return op("mul", op("div", one, y), op("neg", node) if j else one)
        case "max" | "min":  # at a tie each operand has half
            share = op("select", op("eq", operands[1 - j], node), graph.constant(0.5), one)
            return op("select", op("eq", operands[j], node), share, graph.zero)
        case "pow" if j == 0:
            return op("mul", y, op("pow", x, op("sub", y, one)))
        case "pow":
            return op("mul", node, op("log", op("select", op("eq", x, graph.zero), one, x)))
        case "tweedie_series":
            return op(
                "tweedie_series", *operands[:2], graph.constant(next_series_place(int(graph.labels[y]), j))
            )
        case "atan2":
            return op("div", op("neg", x) if j else y, op("add", op("mul", x, x), op("mul", y, y)))
    return _slope_of_function(graph, node)


def _through(graph: Graph, node: Node, j: int, change: Node, is_backward: bool = False) -> Node:
    """What a change in operand j adds to the node's; or, backward, the transpose of that linear map."""
    name, operands = graph.operations[node], graph.operands[node]
    if change == graph.zero or name == "add" or (name, j) == ("sub", 0):
        return change
    if name in ("neg", "sub"):
        return graph.apply("neg", change)
    if name == "select":
        return graph.apply(name, operands[0], *((change, graph.zero) if j == 1 else (graph.zero, change)))
    if name in _LINEAR:
        return graph.apply(_LINEAR[name] if is_backward else name, change, operands[1])
    return graph.times(change, _slope(graph, node, j))


def _varying_places(graph: Graph, node: Node) -> Sequence[int]:
    name = graph.operations[node]
    if name in _FLAT:
        return ()
    if name == "select":
        return 1, 2
    return (0,) if name in _LINEAR else range(len(graph.operands[node]))


class Direction:
    """Forward mode. Calling it gives a node's derivative as some inputs move at the given rates."""

    def __init__(self, graph: Graph, rates: Mapping[Node, Node]) -> None:
        self._graph, self._bits, self._tangents = graph, graph.bits(rates), dict(rates)

    def _needs(self, node: Node) -> Sequence[Node]:
        graph = self._graph
        if node in graph.rules:
            return graph.rules[node][0].inputs
        return [graph.operands[node][j] for j in _varying_places(graph, node)]

    def _tangent(self, node: Node, changes: Sequence[Node]) -> Node:
        graph, name = self._graph, self._graph.operations[node]
        if all(change == graph.zero for change in changes):
            return graph.zero
        if name == "ruled":
            rule, place = graph.rules[node]
            return rule.tangents(tuple(changes))[place]
        if name == "select":
            return graph.apply(name, graph.operands[node][0], *changes)
        if name == "sub" and changes[0] != graph.zero:
            return graph.apply(name, *changes)
        return graph.total([_through(graph, node, j, change) for j, change in enumerate(changes)])

    def __call__(self, root: Node) -> Node:
        reach, bits, zero, tangents = self._graph.reach, self._bits, self._graph.zero, self._tangents
        pending: dict[Node, Sequence[Node]] = {}
        stack = [root]
        while stack:
            node = stack.pop()
            if reach[node] & bits and node not in tangents and node not in pending:
                pending[node] = self._needs(node)
                stack += pending[node]
        for node in sorted(pending):
            tangents[node] = self._tangent(node, [tangents.get(x, zero) for x in pending[node]])
        return tangents.get(root, zero)


class Partials:
    """Partial derivatives of any order. The variables are taken in order, so equal ones are one node."""

    def __init__(self, graph: Graph, variables: Sequence[Node]) -> None:
        self._directions = [Direction(graph, {variable: graph.one}) for variable in variables]

    def __call__(self, node: Node, *variables: int) -> Node:
        for variable in sorted(variables):
            node = self._directions[variable](node)
        return node


def gradient_of_total(graph: Graph, term: Node, column: Node) -> Node:
    """Reverse mode: the derivative of a term's sum over all rows, in each row's value of a column."""
    bits, pulls = graph.bits([column]), {term: graph.one}
    for node in sorted(graph.in_order(term, set()), reverse=True):
        if node not in pulls:
            continue
        for j in _varying_places(graph, node):
            if graph.reach[operand := graph.operands[node][j]] & bits:
                pull = _through(graph, node, j, pulls[node], is_backward=True)
                pulls[operand] = graph.apply("add", pulls.get(operand, graph.zero), pull)
    return pulls.get(column, graph.zero)
