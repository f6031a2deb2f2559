"""Writes a jaxpr's equations on small arrays to an array tape."""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from fastgam.tapes.elementwise import OPERATIONS, TYPES, is_elementwise, write_elementwise
from fastgam.tapes.jaxprs import JaxprEqn, type_of
from fastgam.tapes.views import Shape, View, dense_strides, merged_axes

# A tape makes a pass over memory for each operation, so beyond these sizes XLA's fused loops repay compiling.
LONGEST_AXIS, _MOST_VALUES = 400, 2**21
_RANK, _OPERANDS = 3, 3
_ALIGNMENT = 8
_REDUCTIONS = {f"reduce_{name}": f"reduce_{name}" for name in ("sum", "max", "min")}
_REDUCTIONS |= {"reduce_or": "reduce_max", "reduce_and": "reduce_min"}
_SHAPES = "broadcast_in_dim transpose reshape squeeze slice split concatenate stack pad iota dot_general"
_FACTORISATIONS = ("cholesky", "triangular_solve", "eigh")
_KNOWN = frozenset([*_REDUCTIONS, *_FACTORISATIONS, *_SHAPES.split()])


def is_small(kind: Any) -> bool:
    """Whether a tape can hold an array of this shape and type."""
    if kind.dtype not in TYPES or len(kind.shape) > _RANK:
        return False
    is_short = max(kind.shape, default=0) <= LONGEST_AXIS
    return is_short and math.prod(kind.shape) <= _MOST_VALUES


def _is_small(variable: object) -> bool:
    return is_small(type_of(variable))


def fits_on_tape(equation: JaxprEqn) -> bool:
    name, parameters = equation.primitive.name, equation.params
    if name not in _KNOWN and not is_elementwise(equation):
        return False
    ends = *equation.invars[:1], *equation.outvars[:1]
    # A matrix may be flattened on the way to or from its diagonal.
    is_flattened = name in ("reshape", "slice", "pad") and any(map(_is_small, ends))
    if is_flattened and any(type_of(x).size > LONGEST_AXIS**2 or type_of(x).ndim > _RANK for x in ends):
        return False
    if not (is_flattened or all(map(_is_small, (*equation.invars, *equation.outvars)))):
        return False
    if name in _FACTORISATIONS:
        is_plain = not (parameters.get("unit_diagonal") or parameters.get("subset_by_index"))
        return is_plain and all(type_of(x).ndim == 2 and type_of(x).size for x in equation.invars)
    if name == "pad":
        return all(
            between == 0 or min(before, after) >= 0 for before, after, between in parameters["padding_config"]
        )
    if name in ("reduce_or", "reduce_and"):
        return bool(type_of(equation.invars[0]).dtype == np.bool_ and type_of(equation.invars[0]).size)
    if name in ("reduce_max", "reduce_min"):
        return bool(type_of(equation.invars[0]).size)
    return name != "reshape" or parameters["dimensions"] is None


class _Instruction(NamedTuple):
    operation: str
    shape: Sequence[int]
    views: Sequence[View]  # the result, and then the operands
    strides: Sequence[Sequence[int]]  # for each axis, in each view


class ArrayTape:
    """A tape in the making. Each new array gets its own block, and `call` packs those into one memory."""

    def __init__(self) -> None:
        self._sizes = [0]  # of each block; the first holds the constants
        self._constants: list[float] = [0.0]
        self._constant_places: dict[bytes, int] = {}
        self._instructions: list[_Instruction] = []
        self._operands: list[tuple[jax.Array, View]] = []

    def _new(self, shape: Shape) -> View:
        self._sizes.append(math.prod(shape))
        return View(len(self._sizes) - 1, 0, shape, dense_strides(shape))

    def constant(self, value: ArrayLike) -> View:
        values = np.asarray(value, np.float64)
        if (key := values.tobytes()) not in self._constant_places:
            self._constant_places[key] = len(self._constants)
            self._constants += values.ravel().tolist()
        return View(0, self._constant_places[key], values.shape, dense_strides(values.shape))

    def operand(self, array: jax.Array) -> View:
        self._operands.append((array, self._new(np.shape(array))))
        return self._operands[-1][1]

    def _map(self, operation: str, out: View, operands: Sequence[View]) -> View:
        """Fill `out`. Each operand has its rank, or else is a scalar."""
        shape = out.shape
        if 0 not in shape:
            views = [
                out,
                *(x if x.shape == shape else x.broadcast(shape, range(len(x.shape))) for x in operands),
            ]
            axes = merged_axes(views)
            if len(axes) > 1 and axes[-1][0] < _ALIGNMENT < axes[-2][0]:  # each line has a cost of its own
                axes[-2:] = axes[-1], axes[-2]
            axes = [(1, [1] * len(views))] * (_RANK - len(axes)) + axes
            lengths, strides = zip(*axes, strict=True)
            self._instructions.append(_Instruction(operation, lengths, views, strides))
        return out

    def apply(self, operation: str, *operands: View) -> View:
        """The result lies in memory as the operands do. Where all of them repeat a value, so does it."""
        shapes = {x.shape for x in operands if x.shape}
        if not shapes:
            return self._map(operation, self._new(()), operands)
        shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
        axes = range(len(shape))
        views = [x if x.shape == shape else x.broadcast(shape, range(len(x.shape))) for x in operands]
        varying = tuple(shape[j] if any(x.strides[j] for x in views) else min(shape[j], 1) for j in axes)
        if varying == shape:
            is_by_columns = len(shape) == 2 and all(
                x.strides[0] < x.strides[1] for x in views if all(x.strides)
            )
            if is_by_columns and any(all(x.strides) for x in views):
                return self._map(operation, self._new(shape[::-1]), [x.T for x in views]).T
            return self._map(operation, self._new(shape), views)
        views = [View(x.block, x.offset, varying, x.strides) for x in views]
        return self._map(operation, self._new(varying), views).broadcast(shape, axes)

    def _dense(self, x: View) -> View:
        return x if x.is_dense else self._map("copy", self._new(x.shape), [x])

    def _reshaped(self, x: View, shape: Shape) -> View:
        if 0 in shape:
            return self._new(shape)
        return x.reshaped(shape) or self._dense(x)._replace(shape=shape, strides=dense_strides(shape))

    def _reduce(self, operation: str, x: View, axes: Sequence[int]) -> View:
        kept = [j for j in range(len(x.shape)) if j not in axes]
        shape = tuple(x.shape[j] for j in kept)
        if x.size == 0:
            return self.constant(0.0).broadcast(shape, ())
        if len(kept) == len(x.shape):
            return x
        out, outer = self._new(shape), (1, 1, *shape)[-2:]
        x = self._reshaped(x.transposed([*kept, *axes]), (*outer, x.size // out.size))
        strides = list(zip((outer[1], 1, 0), x.strides, strict=True))
        self._instructions.append(_Instruction(operation, x.shape, (out, x), strides))
        return out

    def _factor(self, x: View, summed: Sequence[int], batch: Sequence[int]) -> View:
        """One side of a product, as (batch, the axes that remain, the axes that are summed over)."""
        groups = batch, [j for j in range(len(x.shape)) if j not in (*summed, *batch)], summed
        shape = tuple(math.prod(x.shape[j] for j in group) for group in groups)
        return self._reshaped(x.transposed(list(itertools.chain(*groups))), shape)

    def _product(self, equation: JaxprEqn, left: View, right: View, shape: Shape) -> View:
        if left.size == 0 or right.size == 0:
            return self.constant(0.0).broadcast(shape, ())
        summed, batch = equation.params["dimension_numbers"]
        a, b = self._factor(left, summed[0], batch[0]), self._factor(right, summed[1], batch[1])
        (count, rows, _), cols, out = a.shape, b.shape[1], self._new(shape)
        if count > 1 and rows == cols == 1:
            return self._reshaped(self._reduce("reduce_sum", self.apply("mul", a, b), [2]), shape)
        products = self._reshaped(out, (count, rows, cols))
        for item in range(count):
            self._on_matrices("product", products.item(item), a.item(item), b.item(item).T)
        return out

    def _on_matrices(self, operation: str, out: View, a: View, b: View) -> None:
        """Add linear algebra on a[i, k] and b[k, j], which gives out[i, j]."""
        strides = (
            (out.strides[0], a.strides[0], 0),
            (out.strides[1], 0, b.strides[1]),
            (0, a.strides[1], b.strides[0]),
        )
        self._instructions.append(_Instruction(operation, (*out.shape, a.shape[1]), (out, a, b), strides))

    def _factorised(self, equation: JaxprEqn, a: View, b: View) -> list[View]:
        """The results lie column by column, as the kernels find them."""
        name, parameters = equation.primitive.name, equation.params
        if name == "triangular_solve":
            is_flipped = parameters["transpose_a"] == parameters["left_side"]
            a, b = a.T if is_flipped else a, b if parameters["left_side"] else b.T
            out = self._new(b.shape[::-1]).T
            self._on_matrices(
                "solve_lower" if parameters["lower"] != is_flipped else "solve_upper", out, a, b
            )
            return [out if parameters["left_side"] else out.T]
        out = self._new(a.shape).T
        if name == "cholesky":
            self._on_matrices(name, out, a, a)
            return [out]
        values = self._new(a.shape[:1])
        self._on_matrices(
            "eigenpairs", out, a if parameters["lower"] else a.T, values.broadcast(a.shape, [0])
        )
        return [out, values]

    def _joined(self, parts: Sequence[View], axis: int, shape: Shape) -> View:
        out, starts = self._new(shape), [0] * len(shape)
        for part in parts:
            self._map("copy", out.window(starts, part.shape), [part])
            starts[axis] += part.shape[axis]
        return out

    def _padded(self, x: View, filler: View, amounts: Sequence[Sequence[int]], shape: Shape) -> View:
        """A negative amount cuts values off."""
        kept = [
            max(length + min(before, 0) + min(after, 0), 0)
            for length, (before, after, _) in zip(x.shape, amounts, strict=True)
        ]
        x = x.window([max(-before, 0) for before, _, _ in amounts], tuple(kept))
        if x.shape == shape:
            return x
        out = self._map("copy", self._new(shape), [filler])
        starts, steps = (
            [max(before, 0) for before, _, _ in amounts],
            [between + 1 for _, _, between in amounts],
        )
        self._map("copy", out.window(starts, x.shape, steps), [x])
        return out

    def _split(self, x: View, axis: int, shapes: Sequence[Shape]) -> list[View]:
        parts, starts = [], [0] * len(x.shape)
        for shape in shapes:
            parts.append(x.window(starts, shape))
            starts[axis] += shape[axis]
        return parts

    def _rearranged(self, equation: JaxprEqn, operands: Sequence[View], shape: Shape) -> View:
        parameters = equation.params
        match equation.primitive.name, operands:
            case "broadcast_in_dim", [x]:
                return x.broadcast(shape, parameters["broadcast_dimensions"])
            case "transpose", [x]:
                return x.transposed(parameters["permutation"])
            case "reshape" | "squeeze", [x]:
                return self._reshaped(x, shape)
            case "slice", [x]:
                return x.window(parameters["start_indices"], shape, parameters["strides"])
            case "concatenate", parts:
                return self._joined(parts, parameters["dimension"], shape)
            case "stack", parts:
                axis = parameters["axis"]
                one = (*shape[:axis], 1, *shape[axis + 1 :])
                return self._joined([self._reshaped(part, one) for part in parts], axis, shape)
            case "pad", [x, filler]:
                return self._padded(x, filler, parameters["padding_config"], shape)
            case "iota", []:
                axis = parameters["dimension"]
                return self.constant(np.arange(shape[axis])).broadcast(shape, [axis])
            case "dot_general", [left, right]:
                return self._product(equation, left, right, shape)
        result = write_elementwise(self, equation, operands)
        return result if result.shape == shape else result.broadcast(shape, range(len(result.shape)))

    def write(self, equation: JaxprEqn, operands: Sequence[View]) -> list[View]:
        """The results of an equation that `fits_on_tape`."""
        name, shapes = equation.primitive.name, [type_of(result).shape for result in equation.outvars]
        if name == "split":
            return self._split(operands[0], equation.params["axis"], shapes)
        if name in _FACTORISATIONS:
            return self._factorised(equation, operands[0], operands[-1])
        if name in _REDUCTIONS:
            return [self._reduce(_REDUCTIONS[name], operands[0], equation.params["axes"])]
        return [self._rearranged(equation, operands, shapes[0])]

    def _places(self, results: Sequence[View]) -> tuple[dict[int, int], int]:
        """Where each block starts, and the memory's size. A place is used again once its block is dead."""
        last_use = {x.block: j for j, step in enumerate(self._instructions) for x in step.views}
        last_use |= {x.block: -1 for x in results} | {0: -1}
        self._sizes[0] = len(self._constants)
        rounded = [-(-size // _ALIGNMENT) * _ALIGNMENT for size in self._sizes]
        places, free, end = {}, defaultdict[int, list[int]](list), 0
        first = [View(0, 0, (), ()), *(x for _, x in self._operands)]
        for j, views in enumerate([first, *(step.views for step in self._instructions), results], -1):
            for x in views:
                if x.block in places:
                    continue
                if free[size := rounded[x.block]]:
                    places[x.block] = free[size].pop()
                else:
                    places[x.block], end = end, end + size
            for block in {x.block for x in views if j >= 0 and last_use[x.block] == j}:
                free[rounded[block]].append(places[block])
        return places, end

    def _operand_number(self, array: jax.Array) -> int:
        if not any(array is operand for operand, _ in self._operands):
            self.operand(array)
        return next(j for j, (operand, _) in enumerate(self._operands) if operand is array)

    def call(
        self,
        results: Sequence[View],
        types: Sequence[jax.ShapeDtypeStruct],
        overwritten: Mapping[int, jax.Array],
    ) -> Sequence[jax.Array]:
        """Finish the tape, and trace the custom call that runs it.

        `overwritten` gives some results, by their numbers, the memory of an array that is needed no longer.
        That is safe, since the kernel reads all of its operands before it writes any result.
        """
        aliases = {self._operand_number(array): 1 + j for j, array in overwritten.items()}
        results = [self._dense(x) if x.size else self.constant(0.0) for x in results]
        if not self._instructions:  # an attribute cannot be empty
            self.apply("copy", self.constant(0.0))
        places, size = self._places(results)
        code: list[int] = []
        for operation, shape, views, strides in self._instructions:
            code += OPERATIONS[operation], *shape
            for x, own_strides in zip(views, zip(*strides, strict=True), strict=True):
                code += places[x.block] + x.offset, *own_strides
            code += [0] * ((1 + _OPERANDS - len(views)) * (1 + _RANK))
        ends = [places[x.block] + x.offset for x in (*(x for _, x in self._operands), *results)]
        memory = jax.ShapeDtypeStruct((size,), np.float64)
        return jax.ffi.ffi_call("fastgam_array_tape", [memory, *types], input_output_aliases=aliases)(
            *(array for array, _ in self._operands),
            code=np.array(code, np.int32),
            constants=np.array(self._constants),
            places=np.array(ends, np.int32),
        )[1:]
