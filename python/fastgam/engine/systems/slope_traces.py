"""The traces that the criterion's exact Hessian takes of the curvature's slopes, as one kernel.

The slopes are by far the largest array of a small fit, and most of them are padding, which the kernel skips.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array
from jax.interpreters import batching

from fastgam.ops.custom_call import BatchAxes, kernel_primitive
from fastgam.runtime.kernel_settings import uses_custom_calls
from fastgam.tapes.arrays import LONGEST_AXIS


def _twin(slopes: Array, P: Array, left: Array, right: Array, B: Array) -> Array:
    g = P.T @ slopes @ P
    pairs = jnp.tensordot(g, g * B if B.ndim == 0 else g @ B, ((1, 2), (1, 2)))
    return jnp.hstack([pairs, ((left @ g) * right).sum(axis=-1)])


def _shape(slopes: Array, P: Array, left: Array, right: Array, B: Array) -> tuple[int, int]:
    return slopes.shape[0], slopes.shape[0] + left.shape[0]


def _batch(operands: Sequence[Array], axes: BatchAxes, native: bool) -> tuple[Array, int]:
    return jax.vmap(_twin, tuple(axes))(*operands), 0


_primitive = kernel_primitive("slope_traces", _shape, _twin)
batching.primitive_batchers[_primitive] = _batch


def slope_traces(slopes: Array, P: Array, left: Array, right: Array, B: Array | float) -> tuple[Array, Array]:
    """With g = Pᵀ slopes P (m, p, p): tr(gᵢᵀ gⱼ B) for each pair, and the diagonal of each left gᵢ rightᵀ.

    B is a matrix, or a number that stands for that multiple of the identity.
    """
    native = uses_custom_calls() and len(P) <= LONGEST_AXIS
    traces = _primitive.bind(slopes, P, left, right, jnp.asarray(B, P.dtype), native=native)
    return traces[:, : len(slopes)], traces[:, len(slopes) :]
