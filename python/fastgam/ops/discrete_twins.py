"""The discretised maps in plain XLA. They form a block of the matrix's rows at a time."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from fastgam.ops.custom_call import varying_alike

_BLOCK_VALUES = 2**20


def _rows(arrays: tuple[Array, ...], p: int, K: int, rows: Array) -> Array:
    """(K, rows, p): each predictor's part of the given rows, with zeros around it."""
    tables, indices, dense, layout = map(jnp.asarray, arrays)
    columns, at = jnp.arange(p), jnp.clip(rows, 0, len(dense) - 1)

    def multiply(carry: tuple[Array, ...], j: Array) -> tuple[tuple[Array, ...], None]:
        first, size, predictor, stride, cols, slot, _, offset = layout[j]
        own = (j <= layout[0, 1]) & (first <= columns) & (columns < first + size)
        column = (columns - first) // jnp.maximum(stride, 1) % jnp.maximum(cols, 1)
        index = indices[slot, at].astype(layout.dtype)[:, None]
        indexed = jnp.where(
            offset < 0, index == column, tables.take(offset + index * cols + column, mode="clip")
        )
        exact = jnp.where(offset < 0, 1, dense[at].take(offset + column, axis=1, mode="clip"))
        values = jnp.where(own, jnp.where(slot < 0, exact, indexed), 1)
        return (carry[0] * values, jnp.where(own, predictor, carry[1])), None

    start = jnp.ones((len(rows), p), tables.dtype), jnp.full(p, -1, layout.dtype)
    (values, owner), _ = jax.lax.scan(
        multiply, tuple(varying_alike(*start, *arrays)[:2]), jnp.arange(1, len(layout))
    )
    used = (rows >= 0) & (rows < layout[0, 0])
    return jnp.where((owner == jnp.arange(K)[:, None, None]) & used[:, None], values, 0)


def _blocks(arrays: tuple[Array, ...], p: int, K: int) -> tuple[Array, Callable[[Array], Array]]:
    """The rows of each block, and the function that forms them."""
    n = max(len(arrays[2]), 1)
    size = min(max(_BLOCK_VALUES // (K * p), 1), n)
    return jnp.arange(-(-n // size) * size).reshape(-1, size), partial(_rows, arrays, p, K)


def _each_row(function: Callable[[Array], Array], blocks: Array, n: int) -> Array:
    results = jnp.moveaxis(jax.lax.map(jax.checkpoint(function), blocks), 0, -2)
    return results.reshape(*results.shape[:-2], -1)[..., :n]


def _summed(function: Callable[[Array, Array], Array], blocks: Array, per_row: Array, used: Array) -> Array:
    @jax.checkpoint
    def part(rows: Array) -> Array:
        return function(rows, jnp.where(rows < used, jnp.take(per_row, rows, axis=-1, mode="clip"), 0))

    return jax.lax.scan(lambda total, rows: (total + part(rows), None), part(blocks[0]), blocks[1:])[0]


def matvec(*arrays: Array, columns: int, predictors: int, lag: int) -> Array:
    blocks, X = _blocks(arrays[:4], columns, predictors)
    return _each_row(lambda rows: jnp.einsum("knp,...p->...kn", X(rows), arrays[4]), blocks, len(arrays[2]))


def rmatvec(*arrays: Array, columns: int, predictors: int, lag: int) -> Array:
    blocks, X = _blocks(arrays[:4], columns, predictors)
    return _summed(
        lambda rows, v: jnp.einsum("knp,...kn->...p", X(rows), v), blocks, arrays[4], arrays[3][0, 0]
    )


def gram(*arrays: Array, columns: int, predictors: int, lag: int) -> Array:
    blocks, X = _blocks(arrays[:4], columns, predictors)

    def part(rows: Array, w: Array) -> Array:
        return jnp.einsum("jnp,...jkn,knq->...pq", X(rows), (w + w.swapaxes(-2, -3)) / 2, X(rows - lag))

    product = _summed(part, blocks, arrays[4], arrays[3][0, 0])
    return (product + product.mT) / 2


def row_quadratic(*arrays: Array, columns: int, predictors: int, lag: int) -> Array:
    blocks, X = _blocks(arrays[:4], columns, predictors)
    A = (arrays[4] + arrays[4].mT) / 2
    forms = _each_row(
        lambda rows: jnp.einsum("jnp,...pq,knq->...jkn", X(rows), A, X(rows - lag)), blocks, len(arrays[2])
    )
    return (forms + forms.swapaxes(-2, -3)) / 2
