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


def kernel_primitive(name: str, shape: Callable[..., tuple[int, ...]], twin: Callable[..., Any]) -> Primitive:
    """A primitive that is the custom call `fastgam_<name>` on the CPU in float64, and otherwise `twin`.

    It is bound with `native=` and the handler's attributes. `shape` and `twin` take the operands and the
    attributes; the result has the last operand's type.
    """
    primitive = Primitive(f"fastgam_{name}")

    def abstract(*operands: ShapedArray, native: bool, **attributes: Any) -> ShapedArray:
        return ShapedArray(shape(*operands, **attributes), operands[-1].dtype)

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
