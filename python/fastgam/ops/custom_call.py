"""Registers the native handlers with XLA, and lowers a primitive to its handler or to its twin."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.core import ShapedArray
from jax.interpreters import mlir
from jax.typing import ArrayLike

from fastgam import _native
from fastgam.tapes.jaxprs import Primitive

BatchAxes = Sequence[int | None]  # the axis of each operand that `vmap` maps over, if any

for _name, _handler in _native.ffi_handlers().items():
    jax.ffi.register_ffi_target(_name, _handler, platform="cpu")


def _varying_axes(array: ArrayLike) -> frozenset:
    kind: Any = jax.typeof(array)  # whose attributes differ between versions of JAX
    return kind.manual_axis_type.varying if hasattr(kind, "manual_axis_type") else kind.vma


def varying_alike(*arrays: Any) -> list[Array]:
    """The arrays, marked as varying over every axis of a `shard_map` that any of them varies over."""
    each = [_varying_axes(array) for array in arrays] if jax.sharding.get_abstract_mesh().manual_axes else []
    if not any(each):
        return list(arrays)
    mark = partial(jax.lax.pcast, to="varying") if hasattr(jax.lax, "pcast") else vars(jax.lax)["pvary"]
    lacking = [tuple(frozenset().union(*each) - axes) for axes in each]
    return [mark(array, axes) if axes else array for array, axes in zip(arrays, lacking, strict=True)]


class _Kernel(Primitive):
    def bind(self, *operands: object, **parameters: object) -> Array:
        return super().bind(*varying_alike(*operands), **parameters)


def kernel_primitive(name: str, shape: Callable[..., tuple], twin: Callable[..., Array]) -> Primitive:
    """A primitive that is the custom call `fastgam_<name>` on the CPU in float64, and otherwise `twin`.

    It is bound with `native=` and the handler's attributes. `shape` and `twin` take the operands and the
    attributes; the result has the last operand's type.
    """
    primitive = _Kernel(f"fastgam_{name}")

    def abstract(*operands: ShapedArray, native: bool, **attributes: int) -> ShapedArray:
        like = operands[-1]
        whole = like.sharding.update(spec=jax.sharding.PartitionSpec())
        return like.update(shape(*operands, **attributes), weak_type=False, sharding=whole)

    def plain(*operands: Array, native: bool, **attributes: int) -> Array:
        return twin(*operands, **attributes)

    def on_cpu(*operands: Array, native: bool, **attributes: int) -> Array:
        if not native or operands[-1].dtype != np.float64:
            return twin(*operands, **attributes)
        result = jax.ShapeDtypeStruct(shape(*operands, **attributes), np.float64)
        return jax.ffi.ffi_call(primitive.name, result)(*operands, **attributes)

    @partial(jax.jit, static_argnums=0)
    def compiled(parameters: tuple[tuple[str, int], ...], *operands: Array) -> Array:
        return primitive.bind(*operands, **dict(parameters))

    def eager(*operands: Array, **parameters: int) -> Array:
        with jax.disable_jit(False):
            return compiled(tuple(parameters.items()), *operands)

    primitive.def_impl(eager)
    primitive.def_abstract_eval(abstract)
    mlir.register_lowering(primitive, mlir.lower_fun(plain, multiple_results=False))
    mlir.register_lowering(primitive, mlir.lower_fun(on_cpu, multiple_results=False), platform="cpu")
    return primitive


def as_floats(*arrays: object) -> list[Array]:
    """The arrays in their common floating-point type."""
    converted = [jax.numpy.asarray(array) for array in arrays]
    dtype = jax.numpy.result_type(float, *converted)
    return [array.astype(dtype) for array in converted]
