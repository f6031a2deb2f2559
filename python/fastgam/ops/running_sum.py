"""Running sums down the rows of a matrix, which start afresh at given rows: the risk sets of a Cox model."""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.interpreters import ad, batching

from fastgam import _native
from fastgam.ops import twins
from fastgam.ops.arrays import Array
from fastgam.ops.custom_call import BatchAxes, kernel_primitive
from fastgam.runtime.kernel_settings import uses_custom_calls

_primitive = kernel_primitive("running_sum", lambda values, starts, reverse: values.shape, twins.running_sum)


def _jvp(tangent: jax.Array, values: jax.Array, starts: jax.Array, **parameters: bool) -> jax.Array:
    return _primitive.bind(tangent, starts, **parameters)


def _transpose(cotangent: jax.Array, values: object, starts: jax.Array, native: bool, reverse: bool) -> tuple:
    return _primitive.bind(ad.instantiate_zeros(cotangent), starts, native=native, reverse=not reverse), None


def _batch(operands: Sequence[jax.Array], axes: BatchAxes, native: bool, reverse: bool) -> tuple:
    if axes[0] is None or axes[1] is not None:
        return jax.vmap(partial(twins.running_sum, reverse=reverse), axes)(*operands), 0
    values = jnp.moveaxis(operands[0], axes[0], 1)  # a batch is just more columns
    sums = _primitive.bind(values.reshape(len(values), -1), operands[1], native=native, reverse=reverse)
    return sums.reshape(values.shape), 1


ad.defjvp(_primitive, _jvp, None)
ad.primitive_transposes[_primitive] = _transpose
batching.primitive_batchers[_primitive] = _batch


def running_sum(values: Array, starts: Array, reverse: bool = False) -> Array:
    """The running sums of values (n, c). A run begins at each row where `starts` (n) is not zero."""
    if isinstance(values, jax.Array):
        starts = jnp.asarray(starts, values.dtype)
        return _primitive.bind(values, starts, native=uses_custom_calls(), reverse=reverse)
    out = np.empty(values.shape)
    _native.running_sum(values, starts, reverse, out)
    return out
