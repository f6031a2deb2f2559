"""Running sums down the rows of a matrix, which start afresh at given rows: the risk sets of a Cox model."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.interpreters import ad, batching

from fastgam import _native
from fastgam.ops import twins
from fastgam.ops.custom_call import kernel_primitive
from fastgam.runtime.kernel_settings import uses_custom_calls

_primitive = kernel_primitive("running_sum", lambda values, starts, reverse: values.shape, twins.running_sum)


def _transpose(
    cotangent: Any, values: Any, starts: Array, *, native: bool, reverse: bool
) -> tuple[Any, None]:
    return _primitive.bind(ad.instantiate_zeros(cotangent), starts, native=native, reverse=not reverse), None


def _batch(operands: Any, axes: Any, **parameters: Any) -> tuple[Array, int]:
    if axes[1] is not None:
        return jax.vmap(lambda *each: twins.running_sum(*each, reverse=parameters["reverse"]), axes)(
            *operands
        ), 0
    values = jnp.moveaxis(operands[0], axes[0], 1)  # a batch is just more columns
    return _primitive.bind(values.reshape(len(values), -1), operands[1], **parameters).reshape(
        values.shape
    ), 1


ad.defjvp(
    _primitive, lambda tangent, _, starts, **parameters: _primitive.bind(tangent, starts, **parameters), None
)
ad.primitive_transposes[_primitive] = _transpose
batching.primitive_batchers[_primitive] = _batch


def running_sum(values: Any, starts: Any, reverse: bool = False) -> Any:
    """For values (n, c), in NumPy or JAX. A run begins at each row where `starts` (n) is not zero."""
    if isinstance(values, jax.Array):
        return _primitive.bind(
            values, jnp.asarray(starts, values.dtype), native=uses_custom_calls(), reverse=reverse
        )
    out = np.empty(values.shape)
    _native.running_sum(values, starts, reverse, out)
    return out
