"""The row tapes of a loss and of its derivatives. cpp/rows/taped_rows.h says how they are run."""

import itertools
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeAlias

import jax
import numpy as np

from fastgam import _native
from fastgam.tapes.derivatives import Direction, Partials, gradient_of_total
from fastgam.tapes.graph import COUPLED, SUMMED, Graph, Node, NotTapeableError, row_tape
from fastgam.tapes.jaxprs import ClosedJaxpr, type_of
from fastgam.tapes.tracing import ROW_COUNTS, Nodes, Reader

Tapes: TypeAlias = dict[str, _native.RowTape]

_MOST_PAIRS = 200  # of a predictor with a predictor or a parameter; the fourth derivatives grow as the square


class Density(Protocol):
    def loss(self, eta: Any, response: Any, theta: Any) -> Any: ...

    def saturated(self, response: Any, theta: Any, log_scale: Any) -> Any: ...

    def expected_weights(self, eta: Any, response: Any, theta: Any) -> Any: ...


class FitTapes(NamedTuple):
    by_name: Tapes  # as the kernels know them
    is_coupled: bool  # whether the loss couples its rows
    has_information: bool  # whether they include those of an expected curvature


def response_columns(offset: np.ndarray, response: object) -> list[np.ndarray]:
    """The columns that the tapes read after Xβ: the offsets (K, n), and then each line of the response."""
    arrays = offset, *jax.tree.leaves(response)
    lines = (array[index] for array in arrays for index in np.ndindex(array.shape[:-1]))
    return [np.ascontiguousarray(line, np.float64) for line in lines]


def _share_of_row(graph: Graph, node: Node, count: Node) -> Node:
    """A term whose sum over `count` rows is the node, which must be linear in any sums over them."""
    name, operands = graph.operations[node], graph.operands[node]
    is_summed = [bool(graph.reach[x] & SUMMED) for x in operands]
    if not graph.reach[node] & SUMMED:
        return node if node == graph.zero else graph.apply("div", node, count)
    if name == "sum" and not any(is_summed):
        return operands[0]
    if name in ("add", "sub", "neg"):
        return graph.apply(name, *(_share_of_row(graph, x, count) for x in operands))
    if name in ("mul", "div") and is_summed == [True, False]:
        return graph.apply(name, _share_of_row(graph, operands[0], count), operands[1])
    if name == "mul" and is_summed == [False, True]:
        return graph.apply(name, operands[0], _share_of_row(graph, operands[1], count))
    raise NotTapeableError("it is not linear in a sum over the rows")


class LossTapes:
    """Makes the tapes of one density. Any method may raise `NotTapeableError`.

    The variables are the K linear predictors and then the T parameters θ. Only the response's structure is
    read, and the last axis of each of its arrays must run over the rows. A density that is not
    `trusted` is traced twice, to see that its arithmetic does not depend on the number of rows.
    """

    def __init__(self, density: Density, response: object, K: int, T: int, trusted: bool) -> None:
        self._density, self.K, self.T, self._trusted = density, K, T, trusted
        self._graph = graph = Graph()
        self._n_columns = 0
        fitted, offset = self._next_columns(K, 1), self._next_columns(K, 1)
        self._eta = np.array([[graph.apply("add", *pair)] for pair in np.hstack([fitted, offset]).tolist()])
        leaves, self._structure = jax.tree.flatten(response)
        self._response = [self._next_columns(*leaf.shape[:-1], 1) for leaf in leaves]
        self._response_kinds = [(leaf.shape[:-1], leaf.dtype) for leaf in leaves]
        *theta, self._log_scale, self._count = map(graph.parameter, range(T + 2))
        self._theta = np.array(theta, np.int64)
        self._variables = [*fitted.ravel().tolist(), *theta]
        self._partial = Partials(graph, [*self._variables, self._log_scale])
        (self._loss,) = self._read(lambda eta, response, theta, _: density.loss(eta, response, theta), (-1,))

    def _next_columns(self, *shape: int) -> Nodes:
        first, self._n_columns = self._n_columns, self._n_columns + int(np.prod(shape))
        return np.reshape([self._graph.column(j) for j in range(first, self._n_columns)], shape)

    def _own_columns(self, *counts: int) -> list[list[Node]]:
        """Groups of the columns that follow the response's."""
        nodes = map(self._graph.column, itertools.count(self._n_columns))
        return [list(itertools.islice(nodes, count)) for count in counts]

    def _traced(self, function: Callable[..., object], n: int) -> ClosedJaxpr:
        kinds = [jax.ShapeDtypeStruct((*shape, n), dtype) for shape, dtype in self._response_kinds]
        eta, theta, log_scale = (jax.ShapeDtypeStruct(x, np.float64) for x in ((self.K, n), (self.T,), ()))
        return jax.make_jaxpr(function)(eta, jax.tree.unflatten(self._structure, kinds), theta, log_scale)

    def _nodes(self, closed: ClosedJaxpr, follows_rules: bool) -> list[Node]:
        arguments = [self._eta, *self._response, self._theta, np.array(self._log_scale)]
        results = Reader(self._graph, follows_rules).read(closed, arguments)
        return [node for result in results for node in result.ravel().tolist()]

    def _read(self, function: Callable[..., object], shape: tuple[int, ...]) -> list[Node]:
        """The nodes of a function of (η, response, θ, log φ), which gives None or an array of this shape.

        In the shape, −1 stands for the number of rows.
        """
        n, other_n = ROW_COUNTS
        closed, expected = self._traced(function, n), tuple(n if length < 0 else length for length in shape)
        if any(type_of(result).shape != expected for result in closed.jaxpr.outvars):
            raise NotTapeableError("its result has another shape")
        if not self._trusted and self._nodes(closed, False) != self._nodes(
            self._traced(function, other_n), False
        ):
            raise NotTapeableError("it depends on the number of rows")
        return self._nodes(closed, follows_rules=True)

    @cached_property
    def _expected(self) -> list[Node]:
        """The expected weights (K × K), or nothing if the observed ones are to serve."""
        weights = self._density.expected_weights
        return self._read(lambda eta, response, theta, _: weights(eta, response, theta), (self.K, self.K, -1))

    def _weights(self, expected: bool, *variables: int) -> list[Node]:
        """The rows' weights (K × K) in the curvature, differentiated in some variables."""
        if expected:
            return [self._partial(weight, *variables) for weight in self._expected]
        pairs = itertools.product(range(self.K), repeat=2)
        return [self._partial(self._loss, *pair, *variables) for pair in pairs]

    def _score(self, *variables: int) -> list[Node]:
        return [self._partial(self._loss, k, *variables) for k in range(self.K)]

    def _dot(self, first: Sequence[Node], second: Sequence[Node]) -> Node:
        return self._graph.total(map(self._graph.times, first, second))

    def values(self) -> _native.RowTape:
        """The tape that stores each row's loss."""
        return row_tape(self._graph, [self._loss])

    def along_first_predictor(self) -> _native.RowTape:
        """The tape that stores each row's loss, and its first two derivatives in the first predictor."""
        return row_tape(
            self._graph, [self._loss, self._partial(self._loss, 0), self._partial(self._loss, 0, 0)]
        )

    def observed_weights(self) -> _native.RowTape:
        """The tape that stores each row's second derivatives (K × K) in η."""
        return row_tape(self._graph, self._weights(expected=False))

    def working(self) -> _native.RowTape:
        """The tape that sums the loss, and stores Fisher scoring's weight and η less its working response."""
        graph, (score,) = self._graph, self._score()
        weight = self._expected[0] if self._expected else graph.apply("abs", self._weights(expected=False)[0])
        is_used = graph.apply("lt", graph.zero, weight)
        residual = graph.apply("select", is_used, graph.apply("div", score, weight), graph.zero)
        return row_tape(graph, [weight, residual], [self._loss])

    def _saturation(self) -> _native.RowTape:
        (total,) = self._read(lambda _, *others: self._density.saturated(*others), ())
        term, variables = _share_of_row(self._graph, total, self._count), range(self.K, self.K + self.T + 1)
        orders = (itertools.product(variables, repeat=order) for order in range(3))
        return row_tape(self._graph, totals=[self._partial(term, *each) for each in itertools.chain(*orders)])

    def _second(self, expected: bool) -> Tapes:
        graph, thetas = self._graph, range(self.K, self.K + self.T)
        if expected:
            return {"weights": row_tape(graph, self._expected)}
        crossed = [node for t in thetas for node in self._score(t)]
        orders = (itertools.product(thetas, repeat=order) for order in (1, 2))
        in_theta = [self._partial(self._loss, *each) for each in itertools.chain(*orders)]
        return {
            "expand": row_tape(graph, [*self._score(), *self._weights(expected=False)], [self._loss]),
            "in_theta": row_tape(graph, crossed, in_theta),
        }

    def _third(self, expected: bool) -> Tapes:
        (q,) = self._own_columns(self.K**2)
        gradient = [self._dot(q, self._weights(expected, u)) for u in range(self.K + self.T)]
        return {"third": row_tape(self._graph, gradient[: self.K], gradient[self.K :])}

    def _fourth(self, expected: bool) -> Tapes:
        """The Hessian of Σ q w − pull · score, times a move of the variables; and the move's change in w."""
        graph, K, variables = self._graph, self.K, range(self.K + self.T)
        q, pull, move = self._own_columns(K * K, K, K)
        move += [graph.parameter(self.T + 2 + t) for t in range(self.T)]

        def entry(u: int, v: int) -> Node:
            of_trace = self._dot(q, self._weights(expected, u, v))
            return graph.apply("sub", of_trace, self._dot(pull, self._score(u, v)))

        product = [self._dot([entry(u, v) for v in variables], move) for u in variables]
        slopes = zip(*(self._weights(expected, u) for u in variables), strict=True)
        stores = [*product[:K], *(self._dot(each, move) for each in slopes)]
        shared = graph.shared([*stores, *product[K:]], move)
        given = {node: j for j, node in enumerate(shared, self._n_columns + K * K + 2 * K)}
        return {
            "fourth_shared": row_tape(graph, shared),
            "fourth": row_tape(graph, stores, product[K:], given),
        }

    def _coupled(self) -> Tapes:
        """The tapes that cpp/rows/coupled_rows.cpp describes."""
        if self.K > 1 or self.T or self._expected:
            raise NotTapeableError("it couples the rows, and has more than one variable")
        graph, eta, (vectors,) = self._graph, self._variables[0], self._own_columns(3)
        along_x, along_z, along_v = (Direction(graph, {eta: vector}) for vector in vectors)
        score = gradient_of_total(graph, self._loss, eta)
        second = along_x(score)
        outputs = {"second": [second], "third": [along_z(second)]}
        outputs["fourth"] = [along_v(along_z(second)), along_v(second)]
        shared = graph.shared(list(itertools.chain(*outputs.values())), vectors)
        shared = [score, *(node for node in shared if node != score)]
        given = {node: j for j, node in enumerate(shared, self._n_columns + len(vectors))}
        tapes = {name: row_tape(graph, stores, given=given) for name, stores in outputs.items()}
        return tapes | {"shared": row_tape(graph, shared, [self._loss])}

    def for_fit(self, order: int, with_information: bool) -> FitTapes:
        """The tapes that a fit needs for derivatives up to this order."""
        tapes = {"saturation": self._saturation()}
        if self._graph.reach[self._loss] & COUPLED:
            return FitTapes(tapes | self._coupled(), is_coupled=True, has_information=False)
        if self.K * (self.K + self.T) > _MOST_PAIRS:
            raise NotTapeableError("it has too many predictors and parameters")
        has_information = with_information and bool(self._expected)
        for make in (self._second, self._third, self._fourth)[: order - 1]:
            tapes |= make(expected=False)
            if has_information:
                tapes |= {f"expected_{name}": tape for name, tape in make(expected=True).items()}
        return FitTapes(tapes, is_coupled=False, has_information=has_information)
