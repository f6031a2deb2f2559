"""Reads a jaxpr of a function of rows into the graph of one row.

The function is traced with a number of rows that no other axis has. Each array is then held as an array of
nodes, in which that axis has length 1. So NumPy does the indexing, and only arithmetic reaches the graph.
"""

import itertools
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, TypeAlias

import jax
import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastgam.tapes.elementwise import TYPES, is_elementwise, write_elementwise
from fastgam.tapes.graph import Graph, Node, NotTapeableError
from fastgam.tapes.jaxprs import CALLS, ClosedJaxpr, JaxprEqn, is_literal, type_of
from fastgam.tapes.special import own_form, series_derivatives

Nodes: TypeAlias = NDArray[np.int64]

_REDUCTIONS = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "or": "max", "and": "min"}
_CLEARED_BY = {-(2.0**count): count for count in range(52)}  # the last bits that each mask clears
_HIGHEST_POLYGAMMA = 3  # the kernel has four orders more
# A function is traced with one of these numbers of rows. They are far longer than any other axis may be.
ROW_COUNTS = 8191, 8209
_LONGEST_AXIS = 1000


def _row_axis(variable: object) -> int | None:
    kind = type_of(variable)
    axes = [axis for axis, length in enumerate(kind.shape) if length > _LONGEST_AXIS]
    if kind.dtype not in TYPES or len(axes) > 1 or any(kind.shape[axis] not in ROW_COUNTS for axis in axes):
        raise NotTapeableError(f"it has an array of {kind.str_short()}")
    return axes[0] if axes else None


def _held_shape(variable: object) -> tuple[int, ...]:
    return tuple(1 if length in ROW_COUNTS else length for length in type_of(variable).shape)


def _each(function: Callable[..., Node], *arrays: ArrayLike) -> Nodes:
    together = np.broadcast_arrays(*arrays)
    results = list(map(function, *(array.ravel().tolist() for array in together)))
    return np.array(results, np.int64).reshape(together[0].shape)


class _Stopped:
    """The rule of `stop_gradient`."""

    inputs: Sequence[Node] = ()

    def tangents(self, of_inputs: tuple[Node, ...]) -> Sequence[Node]:
        raise AssertionError("a rule with no inputs is never asked")


class _CustomRule:
    """The rule of one call of a `jax.custom_jvp` function, which is traced when it is first needed."""

    def __init__(self, reader: "Reader", closed: ClosedJaxpr, operands: Sequence[Nodes]) -> None:
        self._reader, self._closed, self._operands = reader, closed, operands
        self._varying = [j for j, x in enumerate(closed.jaxpr.invars) if type_of(x).dtype == np.float64]
        self.inputs: Sequence[Node] = [node for j in self._varying for node in operands[j].ravel().tolist()]
        self.name = closed.jaxpr.eqns[0].params["call_jaxpr"].jaxpr.debug_info.func_src_info
        self.results: Sequence[Nodes] = ()
        self._traced: dict[int, ClosedJaxpr] = {}

    def _tangents_along(self, j: int, *arrays: jax.Array) -> list[jax.Array]:
        *operands, change = arrays

        def of_one(x: jax.Array) -> list[jax.Array]:
            return jax.core.eval_jaxpr(self._closed.jaxpr, [], *operands[:j], x, *operands[j + 1 :])

        return jax.jvp(of_one, (operands[j],), (change,))[1]

    def tangents(self, of_inputs: tuple[Node, ...]) -> Sequence[Node]:
        graph, rest = self._reader.graph, list(of_inputs)
        kinds = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in map(type_of, self._closed.jaxpr.invars)]
        terms = []
        for j in self._varying:
            change, rest = rest[: self._operands[j].size], rest[self._operands[j].size :]
            if any(node != graph.zero for node in change):
                if j not in self._traced:
                    self._traced[j] = jax.make_jaxpr(partial(self._tangents_along, j))(*kinds, kinds[j])
                arguments = [*self._operands, np.reshape(change, self._operands[j].shape)]
                results = self._reader.read(self._traced[j], arguments, within=self)
                terms.append(np.concatenate([result.ravel() for result in results]).tolist())
        return [graph.total(each) for each in zip(*terms, strict=True)]


class Reader:
    """Adds traced functions to a graph. Without `follows_rules`, it reads only their values."""

    def __init__(self, graph: Graph, follows_rules: bool = True) -> None:
        self.graph, self._follows_rules = graph, follows_rules

    def _constants(self, values: ArrayLike) -> Nodes:
        values = np.asarray(values, np.float64)
        first = values[tuple(slice(1 if length in ROW_COUNTS else None) for length in values.shape)]
        if (first.size < values.size and (first != values).any()) or max(
            first.shape, default=0
        ) > _LONGEST_AXIS:
            raise NotTapeableError("it holds a long array of its own")
        return _each(self.graph.constant, first)

    def _whole_number(self, node: ArrayLike) -> int:
        if (value := self.graph.value(int(np.asarray(node).flat[0]))) is None or np.ptp(node):
            raise NotTapeableError("an index or an order depends on the data")
        return int(value)

    def _folded(self, operation: str, x: Nodes, axes: Sequence[int]) -> Nodes:
        shape = [length for axis, length in enumerate(x.shape) if axis not in axes]
        if x.size == 0 and operation == "add":
            return np.full(shape, self.graph.zero)
        lines = np.moveaxis(x, axes, range(-len(axes), 0)).reshape(int(np.prod(shape)), -1).tolist()
        return np.reshape([reduce(partial(self.graph.apply, operation), line) for line in lines], shape)

    def _reduced(self, equation: JaxprEqn, x: Nodes) -> Nodes:
        kind, axes = equation.primitive.name.removeprefix("reduce_"), equation.params["axes"]
        result = self._folded(_REDUCTIONS[kind], x, axes)
        if _row_axis(equation.invars[0]) not in axes:
            return result
        if kind not in ("sum", "max"):
            raise NotTapeableError(f"it takes the {kind} of all rows")
        return _each(partial(self.graph.apply, "sum" if kind == "sum" else "largest"), result)

    def _product(self, equation: JaxprEqn, operands: Sequence[Nodes]) -> Nodes:
        summed, batch = equation.params["dimension_numbers"]
        sides = []
        for x, own_summed, own_batch in zip(operands, summed, batch, strict=True):
            free = [axis for axis in range(x.ndim) if axis not in (*own_summed, *own_batch)]
            groups = list(own_batch), free, list(own_summed)
            shape = [int(np.prod([x.shape[axis] for axis in group])) for group in groups]
            sides.append(x.transpose(list(itertools.chain(*groups))).reshape(shape))
        terms = _each(partial(self.graph.apply, "mul"), sides[0][:, :, None], sides[1][:, None])
        result = self._folded("add", terms, [3])
        is_over_rows = _row_axis(equation.invars[0]) in summed[0]
        return _each(partial(self.graph.apply, "sum"), result) if is_over_rows else result

    def _reshaped(self, equation: JaxprEqn, x: Nodes) -> Nodes:
        sides = [(_held_shape(each), _row_axis(each)) for each in (equation.invars[0], equation.outvars[0])]
        before_rows = [None if axis is None else np.prod(shape[:axis]) for shape, axis in sides]
        if before_rows[0] != before_rows[1] or equation.params.get("dimensions") is not None:
            raise NotTapeableError("it mixes the rows with another axis")
        return x

    def _along_rows(self, equation: JaxprEqn, x: Nodes, other: Nodes) -> Nodes:
        """A running sum down the rows, or the rows in another order."""
        parameters = equation.params
        if _row_axis(equation.invars[0]) != 0 or _row_axis(equation.invars[1]) != 0 or other.size != 1:
            raise NotTapeableError("it indexes an array by another")
        if equation.primitive.name == "gather":
            layout = parameters["dimension_numbers"]
            takes_rows = layout[:3] == (tuple(range(1, x.ndim)), (0,), (0,))
            if not takes_rows or tuple(parameters["slice_sizes"]) != x.shape:
                raise NotTapeableError("it indexes an array by another")
            return _each(partial(self.graph.apply, "take"), x, other.item())
        operation = "running_sum_back" if parameters["reverse"] else "running_sum"
        return _each(partial(self.graph.apply, operation), x, other.item())

    def _on_bits(self, equation: JaxprEqn, x: Node, mask: Node | None = None) -> Node:
        """JAX's special functions split a number by clearing its last bits, which is all a tape can do."""
        graph = self.graph
        if type_of(equation.invars[0]).dtype == np.float64 and type_of(equation.outvars[0]).dtype == np.int64:
            return graph.apply("bits", x)
        if graph.operations[x] == "bits":
            if mask is None:
                return graph.operands[x][0]
            if (count := _CLEARED_BY.get(graph.value(mask) or 0)) is not None:
                return graph.apply(
                    "bits", graph.apply("clear_bits", *graph.operands[x], graph.constant(count))
                )
        raise NotTapeableError("it works on the bits of a number")

    def _rearranged(self, equation: JaxprEqn, operands: Sequence[Nodes]) -> Nodes | list[Nodes]:
        """The results of an equation that only moves values about. They may not have their shapes yet."""
        name, parameters, shape = equation.primitive.name, equation.params, _held_shape(equation.outvars[0])
        x, rows = operands[0], _row_axis(equation.invars[0])
        if name in ("reshape", "squeeze"):
            return self._reshaped(equation, x) if name == "reshape" else x
        if name == "broadcast_in_dim":
            kept = parameters["broadcast_dimensions"]
            return np.broadcast_to(np.expand_dims(x, [j for j in range(len(shape)) if j not in kept]), shape)
        if rows is not None and any(_row_axis(result) is None for result in equation.outvars):
            raise NotTapeableError(f"it uses {name} on the rows")
        match name:
            case "transpose":
                return x.transpose(parameters["permutation"])
            case "slice":
                steps = parameters["strides"] or [1] * x.ndim
                bounds = zip(parameters["start_indices"], parameters["limit_indices"], steps, strict=True)
                return x[tuple(slice(None) if j == rows else slice(*each) for j, each in enumerate(bounds))]
            case "dynamic_slice":
                starts = np.clip(list(map(self._whole_number, operands[1:])), 0, np.subtract(x.shape, shape))
                return x[tuple(map(slice, starts, starts + shape))]
            case "concatenate":
                return np.concatenate(operands, parameters["dimension"])
            case "stack":
                return np.stack(operands, parameters["axis"])
            case "unstack":
                return list(np.moveaxis(x, parameters["axis"], 0))
            case "split":
                return np.split(x, np.cumsum(parameters["sizes"])[:-1], parameters["axis"])
            case "pad" if all(
                min(ends) >= 0 and not between for *ends, between in parameters["padding_config"]
            ):
                return np.pad(x, np.array(parameters["padding_config"])[:, :2], constant_values=operands[1])
            case "rev" if rows not in parameters["dimensions"]:
                return np.flip(x, parameters["dimensions"])
            case "cumsum" if rows != parameters["axis"] and not parameters["reverse"]:
                add = partial(_each, partial(self.graph.apply, "add"))
                sums = itertools.accumulate(np.moveaxis(x, parameters["axis"], 0), add)
                return np.stack(list(sums), parameters["axis"]) if x.size else x
        raise NotTapeableError(f"it uses {name}")

    def _results(self, equation: JaxprEqn, operands: Sequence[Nodes]) -> Nodes | list[Nodes]:
        graph, name, parameters = self.graph, equation.primitive.name, equation.params
        if is_elementwise(equation):
            return _each(lambda *nodes: write_elementwise(graph, equation, nodes), *operands)
        match name:
            case "iota" if parameters["dimension"] != _row_axis(equation.outvars[0]):
                return self._constants(np.indices(_held_shape(equation.outvars[0]))[parameters["dimension"]])
            case "stop_gradient" if not self._follows_rules:
                return operands[0]
            case "stop_gradient":
                return _each(lambda node: graph.ruled(node, _Stopped(), 0), operands[0])
            case "polygamma" if 0 <= (order := self._whole_number(operands[0])) <= _HIGHEST_POLYGAMMA:
                return _each(partial(graph.apply, "log_gamma"), operands[1], graph.constant(order + 1))
            case "bitcast_convert_type" | "and":
                return _each(partial(self._on_bits, equation), *operands)
            case "fastgam_tweedie_series":
                places = self._constants(np.arange(len(series_derivatives(parameters["order"])))[:, None])
                return _each(partial(graph.apply, "tweedie_series"), *operands, places)
            case "dot_general":
                return self._product(equation, operands)
            case "gather" | "fastgam_running_sum":
                return self._along_rows(equation, *operands)
        if name.removeprefix("reduce_") in _REDUCTIONS and name.startswith("reduce_"):
            return self._reduced(equation, operands[0])
        if not operands:
            raise NotTapeableError(f"it uses {name}")
        return self._rearranged(equation, operands)

    def _with_rule(
        self, closed: ClosedJaxpr, equation: JaxprEqn, operands: Sequence[Nodes], within: _CustomRule | None
    ) -> Sequence[Nodes]:
        values = self.read(equation.params["call_jaxpr"], operands)
        variables = [type(equation.outvars[0])(type_of(x)) for x in equation.invars]
        alone = closed.jaxpr.replace(
            constvars=[],
            invars=variables,
            outvars=equation.outvars,
            eqns=[equation.replace(invars=[*variables])],
        )
        rule = _CustomRule(self, type(closed)(alone, []), operands)
        if within is not None and (within.name, within.inputs) == (rule.name, rule.inputs):
            plain = [_each(self.graph.plain, x) for x in (*values, *within.results)]
            if all(map(np.array_equal, plain[: len(values)], plain[len(values) :])):
                return within.results  # a rule may call its own function
        places = itertools.count()
        rule.results = [_each(lambda node: self.graph.ruled(node, rule, next(places)), x) for x in values]
        return rule.results

    def read(
        self, closed: ClosedJaxpr, arguments: Sequence[Nodes], within: _CustomRule | None = None
    ) -> list[Nodes]:
        """The nodes of a jaxpr's results. `within` is the rule that the jaxpr belongs to, if any."""
        jaxpr = closed.jaxpr
        values: dict[object, Nodes] = dict(zip(jaxpr.invars, arguments, strict=True))
        values.update(zip(jaxpr.constvars, map(self._constants, closed.consts), strict=True))

        def nodes_of(variables: Sequence[Any]) -> list[Nodes]:
            return [self._constants(x.val) if is_literal(x) else values[x] for x in variables]

        for equation in jaxpr.eqns:
            name, operands = equation.primitive.name, nodes_of(equation.invars)
            if equation.effects:
                raise NotTapeableError("it has a side effect")
            results: Sequence[Nodes]
            if form := own_form(equation):
                results = [_each(partial(form, self.graph), *operands)]
            elif name == "custom_jvp_call" and self._follows_rules:
                results = self._with_rule(closed, equation, operands, within)
            elif name in CALLS:
                results = self.read(equation.params[CALLS[name]], operands, within)
            else:
                for variable in equation.outvars:
                    _row_axis(variable)
                found = self._results(equation, operands)
                results = found if isinstance(found, list) else [found]
            for variable, result in zip(equation.outvars, results, strict=True):
                values[variable] = np.reshape(result, _held_shape(variable))
        return nodes_of(jaxpr.outvars)
