"""The series in Tweedie's density (Dunn and Smyth 2005), as a kernel that gives its own derivatives.

With λ = exp(L), s the Stirling error, and D = λ − j + j log(j / λ), it is

    F(L, α) = log Σ exp(−(1 + α) D − s(j) − s(j α)),  over the counts j ≥ 1.

The terms form a bell about j = λ, of width √(λ / (1 + α)). The kernel sums only those that matter.
"""

from collections.abc import Callable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.interpreters import ad, batching

from fastgam.families.functions import stirling_error
from fastgam.ops import host
from fastgam.ops.arrays import Array, namespace
from fastgam.ops.custom_call import BatchAxes, as_floats, kernel_primitive
from fastgam.runtime.kernel_settings import uses_custom_calls
from fastgam.tapes.special import HIGHEST_SERIES_ORDER, next_series_place, series_derivatives

_TERMS = 64


def _fixed_terms(log_count: jax.Array, shape: jax.Array) -> jax.Array:
    """F from a fixed number of terms, as plain XLA needs. Which are taken is not differentiated.

    Where the bell is wide, every few terms sum to the same as all of them, to rounding.
    """
    count = jnp.exp(log_count)
    stride = jnp.maximum(jnp.floor(jnp.sqrt(count / (1 + shape)) / 2), 1)
    j = jnp.maximum(jnp.floor(count - 28 * stride), 1) + stride * jnp.arange(_TERMS)[:, None]
    ratio = log_count - jnp.log(j)
    terms = -(1 + shape) * j * (jnp.expm1(ratio) - ratio) - stirling_error(j) - stirling_error(j * shape)
    top = jnp.floor(terms.max(axis=0))
    return top + jnp.log(stride * jnp.exp(terms - top).sum(axis=0))


def _slope(function: Callable[..., jax.Array], variable: int, *point: jax.Array) -> jax.Array:
    tangents = tuple(jnp.full_like(values, j == variable) for j, values in enumerate(point))
    return jax.jvp(function, point, tangents)[1]


def _twin(log_count: jax.Array, shape: jax.Array, order: int) -> jax.Array:
    derivatives = []
    for in_count, in_shape in series_derivatives(order):
        function: Callable[..., jax.Array] = _fixed_terms
        for variable in [0] * in_count + [1] * in_shape:
            function = partial(_slope, function, variable)
        derivatives.append(function(log_count, shape))
    return jnp.stack(derivatives)


def _shape(log_count: jax.Array, shape: jax.Array, order: int) -> tuple[int, int]:
    return len(series_derivatives(order)), shape.shape[0]


# Its result has a row for each derivative of F up to `order`.
_primitive = kernel_primitive("tweedie_series", _shape, _twin)


def _jvp(
    point: Sequence[jax.Array], tangents: Sequence[jax.Array], native: bool, order: int
) -> tuple[jax.Array, jax.Array]:
    higher = _primitive.bind(*point, native=native and order < HIGHEST_SERIES_ORDER, order=order + 1)
    places = range(len(series_derivatives(order)))
    changes = [
        jnp.stack([higher[next_series_place(place, variable)] for place in places]) * tangent
        for variable, tangent in enumerate(tangents)
        if type(tangent) is not ad.Zero
    ]
    return higher[: len(places)], sum(changes[1:], start=changes[0])


def _batch(operands: Sequence[jax.Array], axes: BatchAxes, native: bool, order: int) -> tuple[jax.Array, int]:
    in_front = (
        x if axis is None else jnp.moveaxis(x, axis, 0) for x, axis in zip(operands, axes, strict=True)
    )
    log_count, shape = jnp.broadcast_arrays(*in_front)  # a batch is just more rows
    derivatives = _primitive.bind(log_count.ravel(), shape.ravel(), native=native, order=order)
    return derivatives.reshape(len(derivatives), *shape.shape), 1


ad.primitive_jvps[_primitive] = _jvp
batching.primitive_batchers[_primitive] = _batch


def is_summed_natively() -> bool:
    """Whether programs call the kernel. Its twin holds all the terms of each row, and their derivatives."""
    return uses_custom_calls() and jax.default_backend() == "cpu"


def log_series(log_count: Array, shape: Array) -> Array:
    """F for each row. α is a number, or has a value for each row."""
    if namespace(log_count, shape) is np:
        log_count, shape = np.broadcast_arrays(log_count, shape)
        return host.tweedie_series(log_count.flatten(), shape.flatten()).reshape(shape.shape)
    log_count, shape = jnp.broadcast_arrays(*as_floats(log_count, shape))
    if not uses_custom_calls():
        return _fixed_terms(log_count, shape)
    return _primitive.bind(log_count, shape, native=True, order=0)[0]
