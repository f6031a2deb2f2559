"""Registers the native handlers with XLA, and lowers a primitive to its handler or to its twin."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import mlir

from fastgam import _native

for _name, _handler in _native.ffi_handlers().items():
    jax.ffi.register_ffi_target(_name, _handler, platform="cpu")


def _varying_axes(array: Any) -> frozenset:
    kind: Any = jax.typeof(array)
    return kind.manual_axis_type.varying if hasattr(kind, "manual_axis_type") else kind.vma


def varying_alike(*arrays: Any) -> list[Any]:
    """Inside `shard_map`, the arrays marked as varying over every axis that any of them does."""
    axes = (
        frozenset().union(*map(_varying_axes, arrays)) if jax.sharding.get_abstract_mesh().manual_axes else ()
    )
    if not axes:
        return list(arrays)
    mark = partial(jax.lax.pcast, to="varying") if hasattr(jax.lax, "pcast") else vars(jax.lax)["pvary"]
    return [mark(array, tuple(own)) if (own := axes - _varying_axes(array)) else array for array in arrays]


class _Kernel(Primitive):
    def bind(self, *operands: Any, **parameters: Any) -> Any:
        return super().bind(*varying_alike(*operands), **parameters)


def kernel_primitive(name: str, shape: Callable[..., tuple[int, ...]], twin: Callable[..., Any]) -> Primitive:
    """A primitive that is the custom call `fastgam_<name>` on the CPU in float64, and otherwise `twin`.

    It is bound with `native=` and the handler's attributes. `shape` and `twin` take the operands and the
    attributes; the result has the last operand's type.
    """
    primitive = _Kernel(f"fastgam_{name}")

    def abstract(*operands: ShapedArray, native: bool, **attributes: Any) -> ShapedArray:
        like = operands[-1]
        whole = like.sharding.update(spec=jax.sharding.PartitionSpec())
        return like.update(shape(*operands, **attributes), weak_type=False, sharding=whole)

    def plain(*operands: jax.Array, native: bool, **attributes: Any) -> jax.Array:
        return twin(*operands, **attributes)

    def on_cpu(*operands: jax.Array, native: bool, **attributes: Any) -> Any:
        if not native or operands[-1].dtype != np.float64:
            return twin(*operands, **attributes)
        result = jax.ShapeDtypeStruct(shape(*operands, **attributes), np.float64)
        return jax.ffi.ffi_call(primitive.name, result)(*operands, **attributes)

    @partial(jax.jit, static_argnums=0)
    def compiled(parameters: tuple[tuple[str, Any], ...], *operands: jax.Array) -> jax.Array:
        return primitive.bind(*operands, **dict(parameters))

    def eager(*operands: jax.Array, **parameters: Any) -> jax.Array:
        with jax.disable_jit(False):
            return compiled(tuple(parameters.items()), *operands)

    primitive.def_impl(eager)
    primitive.def_abstract_eval(abstract)
    mlir.register_lowering(primitive, mlir.lower_fun(plain, multiple_results=False))
    mlir.register_lowering(primitive, mlir.lower_fun(on_cpu, multiple_results=False), platform="cpu")
    return primitive


def as_floats(*arrays: Any) -> list[jax.Array]:
    """The arrays in their common floating-point type."""
    converted = [jax.numpy.asarray(array) for array in arrays]
    dtype = jax.numpy.result_type(float, *converted)
    return [array.astype(dtype) for array in converted]
