"""One row's arithmetic as a graph of scalar operations, and the row tape that computes some of its nodes."""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Protocol, TypeAlias

import numpy as np

from fastgam import _native
from fastgam.tapes.elementwise import OPERATIONS

Node: TypeAlias = int  # a place in the graph's lists; a node's operands come before it
RowTape: TypeAlias = _native.RowTape

# These are bits of a node's `reach`. Each input has another bit of its own.
ON_ROWS, SUMMED, COUPLED = 1, 2, 4
_ALONG_ROWS = ("largest", "take", "put", "running_sum", "running_sum_back")
_ADDED_REACH = {"sum": SUMMED} | dict.fromkeys(_ALONG_ROWS, ON_ROWS | COUPLED)
_INPUTS = ("constant", "parameter", "column")
_MOST_NODES = 400_000
_SYMMETRIC = frozenset(("add", "mul", "eq", "ne"))
_FOLDED: dict[str, Callable[..., float]] = {
    name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "lt", "le", "eq", "ne")
}


class NotTapeableError(Exception):
    """The function uses something that row tapes lack. The message says what."""


class Rule(Protocol):
    """A derivative that replaces that of a function's own arithmetic, as `jax.custom_jvp` gives one."""

    inputs: Sequence[Node]

    def tangents(self, of_inputs: tuple[Node, ...]) -> Sequence[Node]: ...


class Graph:
    """Equal expressions are one node, so whatever two derivatives share is computed once."""

    def __init__(self) -> None:
        self.operations: list[str] = []
        self.operands: list[tuple[Node, ...]] = []
        self.reach: list[int] = []  # all that a node depends on, as bits
        self.labels: dict[Node, float] = {}  # a constant's value, or the number of a parameter or a column
        self.rules: dict[Node, tuple[Rule, int]] = {}  # for a "ruled" node, with its place among the results
        self._known: dict[tuple, Node] = {}
        self._next_bit = 2 * COUPLED
        self.zero, self.one = self.constant(0.0), self.constant(1.0)

    def _new(self, operation: str, operands: tuple[Node, ...], reach: int) -> Node:
        if len(self.reach) > _MOST_NODES:
            raise NotTapeableError("its derivatives are too long")
        self.operations.append(operation)
        self.operands.append(operands)
        self.reach.append(reach)
        return len(self.reach) - 1

    def _input(self, operation: str, label: float, reach: int) -> Node:
        if (key := (operation, repr(label))) not in self._known:
            if operation != "constant":
                reach, self._next_bit = reach | self._next_bit, 2 * self._next_bit
            self._known[key] = self._new(operation, (), reach)
            self.labels[self._known[key]] = label
        return self._known[key]

    def constant(self, value: float) -> Node:
        return self._input("constant", float(value), 0)

    def parameter(self, number: int) -> Node:
        return self._input("parameter", number, 0)

    def column(self, number: int) -> Node:
        return self._input("column", number, ON_ROWS)

    def value(self, node: Node) -> float | None:
        """The node's value, if it is a constant."""
        return self.labels[node] if self.operations[node] == "constant" else None

    def bits(self, inputs: Iterable[Node]) -> int:
        """The bits that tell whether a node depends on any of these parameters or columns."""
        return sum(self.reach[node] & ~ON_ROWS for node in set(inputs))

    def ruled(self, value: Node, rule: Rule, place: int) -> Node:
        """A node with the same value, whose derivative is the one at this place among the rule's."""
        reach = self.reach[value]
        for node in rule.inputs:
            reach |= self.reach[node]
        node = self._new("ruled", (value,), reach)
        self.rules[node] = rule, place
        return node

    def _simplified(self, operation: str, operands: tuple[Node, ...]) -> Node | None:
        """An equal node that needs no new work. Zero times x is left alone, since x may be NaN."""
        first, last = operands[0], operands[-1]
        if operation in ("add", "mul"):
            neutral = self.zero if operation == "add" else self.one
            if neutral in operands:
                return last if first == neutral else first
        elif (operation == "sub" and last == self.zero) or (operation in ("div", "pow") and last == self.one):
            return first
        elif operation == "pow" and last == self.zero:
            return self.one
        elif operation == "neg" and self.operations[first] == "neg":
            return self.operands[first][0]
        elif operation == "select" and (operands[1] == last or self.value(first) is not None):
            return operands[1] if self.value(first) else last
        if self.operations[first] == "constant" == self.operations[last] and operation in _FOLDED:
            return self.constant(_FOLDED[operation](*map(self.labels.get, operands)))
        return None

    def apply(self, operation: str, *operands: Node) -> Node:
        if operation in _SYMMETRIC and operands[0] > operands[1]:
            operands = operands[::-1]
        key = operation, operands
        if (node := self._known.get(key)) is None:
            if (node := self._simplified(operation, operands)) is None:
                reach = _ADDED_REACH.get(operation, 0)
                for operand in operands:
                    reach |= self.reach[operand]
                node = self._new(operation, operands, reach)
            self._known[key] = node
        return node

    def total(self, terms: Iterable[Node]) -> Node:
        result = self.zero
        for term in terms:
            result = self.apply("add", result, term)
        return result

    def times(self, first: Node, second: Node) -> Node:
        """A product in a derivative, where a factor that is identically zero removes the term."""
        return self.zero if self.zero in (first, second) else self.apply("mul", first, second)

    def plain(self, node: Node) -> Node:
        """The node that computes this one's value."""
        while self.operations[node] == "ruled":
            node = self.operands[node][0]
        return node

    def in_order(self, root: Node, done: set[Node]) -> list[Node]:
        """The nodes that `root` needs beyond those `done`, to which they are added. Operands come first."""
        order, stack = [], [root]
        while stack:
            node = stack.pop()
            if node < 0:
                order.append(~node)
            elif node not in done:
                done.add(node)
                stack.append(~node)
                stack += self.operands[node]
        return order

    def shared(self, outputs: Sequence[Node], varying: Iterable[Node]) -> list[Node]:
        """The rows' values that the outputs need, and that stay the same as the `varying` inputs change."""
        bits, found, seen, stack = self.bits(varying), [], set(), list(outputs)
        while stack:
            if (node := self.plain(stack.pop())) in seen:
                continue
            seen.add(node)
            if self.reach[node] & bits:
                stack += self.operands[node]
            elif self.reach[node] & ON_ROWS and self.operands[node]:
                found.append(node)
        return found


_Line: TypeAlias = tuple[
    str, Node, Sequence[Node]
]  # an operation, its node or its output's number, its operands


def _lines(
    graph: Graph, outputs: Mapping[str, Sequence[Node]], given: Mapping[Node, int]
) -> tuple[list[_Line], list[_Line]]:
    """The steps that no row affects, and then the others."""
    uniform: list[_Line] = []
    on_rows: list[_Line] = []
    done, read = set(given), set[Node]()

    def add(operation: str, node: Node, operands: Sequence[Node], lines: list[_Line]) -> None:
        operands = [graph.plain(x) for x in operands] if graph.rules else operands
        for x in operands:
            if x in given and x not in read:
                read.add(x)
                on_rows.append(("column", x, ()))
        lines.append((operation, node, operands))

    for kind, roots in outputs.items():
        for number, root in enumerate(roots):
            if graph.reach[root] & SUMMED:
                raise NotTapeableError("it has a sum over the rows within it")
            for node in graph.in_order(root, done):
                if (operation := graph.operations[node]) != "ruled":
                    add(
                        operation,
                        node,
                        graph.operands[node],
                        on_rows if graph.reach[node] & ON_ROWS else uniform,
                    )
            add(kind, number, [root], on_rows)
    return uniform, on_rows


def row_tape(
    graph: Graph,
    stores: Sequence[Node] = (),
    totals: Sequence[Node] = (),
    given: Mapping[Node, int] | None = None,
) -> RowTape:
    """The tape that stores some nodes for each row, and sums others. `given` nodes are read from columns."""
    given = given or {}
    uniform, on_rows = _lines(graph, {"total": totals, "store": stores}, given)
    lines = uniform + on_rows
    last_use = {x: j for j, (_, _, operands) in enumerate(lines) for x in operands}
    for _, node, _ in uniform:  # what the rows use must last for every block of them
        if last_use[node] >= len(uniform):
            last_use[node] = len(lines)
    registers: dict[Node, int] = {}
    free: list[int] = []
    code: list[int] = []
    constants: list[float] = []
    count = 0
    for j, (operation, node, operands) in enumerate(lines):
        if operation not in OPERATIONS:
            raise NotTapeableError(f"it computes with {operation}")
        inputs = [registers[x] for x in operands]
        if operation == "constant":
            inputs = [len(constants)]
            constants.append(graph.labels[node])
        elif operation in _INPUTS:
            inputs = [given[node] if node in given else int(graph.labels[node])]
        if operation in ("store", "total"):
            out = node
        else:
            out = registers[node] = free.pop() if free else count
            count = max(count, out + 1)
        code += OPERATIONS[operation], out, *inputs, *(0,) * (3 - len(inputs))
        free += {registers[x] for x in operands if last_use[x] == j}
    return RowTape(np.array(code, np.int32).reshape(-1, 5), len(uniform), np.array(constants))
