"""The discretised maps in plain XLA. They form a block of the matrix's rows at a time.

Each takes the tables, indices, dense columns and layout of cpp/kernels/discrete_matrix.h, then its operand.
"""

import math
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from fastgam.ops.custom_call import varying_alike

_BLOCK_VALUES = 2**20


def _formed_rows(arrays: tuple[Array, ...], p: int, K: int, rows: Array) -> Array:
    """Each predictor's part of the given rows, with zeros around it: (K, rows, p)."""
    tables, indices, dense, layout = map(jnp.asarray, arrays)
    columns, at = jnp.arange(p), jnp.clip(rows, 0, len(dense) - 1)

    def times_margin(carry: tuple[Array, ...], j: Array) -> tuple[tuple[Array, ...], None]:
        first, size, predictor, stride, cols, slot, _, offset = layout[j]
        in_term = (j <= layout[0, 1]) & (first <= columns) & (columns < first + size)
        column = (columns - first) // jnp.maximum(stride, 1) % jnp.maximum(cols, 1)
        index = indices[slot, at].astype(layout.dtype)[:, None]
        from_table = tables.take(offset + index * cols + column, mode="clip")
        indexed = jnp.where(offset < 0, index == column, from_table)
        exact = jnp.where(offset < 0, 1, dense[at].take(offset + column, axis=1, mode="clip"))
        values = jnp.where(in_term, jnp.where(slot < 0, exact, indexed), 1)
        return (carry[0] * values, jnp.where(in_term, predictor, carry[1])), None

    start = varying_alike(jnp.ones((len(rows), p), tables.dtype), jnp.full(p, -1, layout.dtype), *arrays)[:2]
    (values, owner), _ = jax.lax.scan(times_margin, tuple(start), jnp.arange(1, len(layout)))
    used = (rows >= 0) & (rows < layout[0, 0])
    return jnp.where((owner == jnp.arange(K)[:, None, None]) & used[:, None], values, 0)


def _blocks(arrays: tuple[Array, ...], p: int, K: int) -> tuple[Array, Callable[[Array], Array]]:
    """The rows of each block, and the function that forms them."""
    n = max(len(arrays[2]), 1)
    size = min(max(_BLOCK_VALUES // (K * p), 1), n)
    return jnp.arange(math.ceil(n / size) * size).reshape(-1, size), partial(_formed_rows, arrays, p, K)


def _each_row(function: Callable[[Array], Array], blocks: Array, arrays: tuple[Array, ...]) -> Array:
    results = jnp.moveaxis(jax.lax.map(jax.checkpoint(function), blocks), 0, -2)
    return results.reshape(*results.shape[:-2], -1)[..., : len(arrays[2])]


def _summed(function: Callable[[Array, Array], Array], blocks: Array, arrays: tuple[Array, ...]) -> Array:
    """The sum over the blocks of function(rows, the operand in those rows)."""
    used, per_row = arrays[3][0, 0], arrays[4]

    @jax.checkpoint
    def part(rows: Array) -> Array:
        return function(rows, jnp.where(rows < used, jnp.take(per_row, rows, axis=-1, mode="clip"), 0))

    return jax.lax.scan(lambda total, rows: (total + part(rows), None), part(blocks[0]), blocks[1:])[0]


def matvec(*arrays: Array, columns: int, predictors: int, lag: int) -> Array:
    blocks, X = _blocks(arrays[:4], columns, predictors)
    return _each_row(lambda rows: jnp.einsum("knp,...p->...kn", X(rows), arrays[4]), blocks, arrays)


def rmatvec(*arrays: Array, columns: int, predictors: int, lag: int) -> Array:
    blocks, X = _blocks(arrays[:4], columns, predictors)
    return _summed(lambda rows, v: jnp.einsum("knp,...kn->...p", X(rows), v), blocks, arrays)


def gram(*arrays: Array, columns: int, predictors: int, lag: int) -> Array:
    blocks, X = _blocks(arrays[:4], columns, predictors)

    def part(rows: Array, w: Array) -> Array:
        return jnp.einsum("jnp,...jkn,knq->...pq", X(rows), (w + w.swapaxes(-2, -3)) / 2, X(rows - lag))

    product = _summed(part, blocks, arrays)
    return (product + product.mT) / 2


def row_quadratic(*arrays: Array, columns: int, predictors: int, lag: int) -> Array:
    blocks, X = _blocks(arrays[:4], columns, predictors)
    A = (arrays[4] + arrays[4].mT) / 2
    forms = _each_row(lambda i: jnp.einsum("jnp,...pq,knq->...jkn", X(i), A, X(i - lag)), blocks, arrays)
    return (forms + forms.swapaxes(-2, -3)) / 2
