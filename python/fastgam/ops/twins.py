"""Each kernel in plain XLA, for devices other than the CPU. cpp/kernels/kernels.h gives the shapes."""

import jax.numpy as jnp
from jax import Array
from jax.lax import associative_scan
from jax.typing import ArrayLike


def _by_predictor(values: Array, extent: Array) -> Array:
    """Each predictor's part of the model matrix, with zeros around it: (K, n, p)."""
    rows, columns = jnp.arange(values.shape[0])[:, None], jnp.arange(values.shape[1])
    owned = (extent[1:-1, None, None] <= columns) & (columns < extent[2:, None, None])
    return jnp.where(owned & (rows < extent[0]), values, 0)


def _used_rows(per_row: Array, extent: Array) -> Array:
    return jnp.where(jnp.arange(per_row.shape[-1]) < extent[0], per_row, 0)


def matvec(values: Array, extent: Array, b: Array) -> Array:
    return jnp.einsum("knp,...p->...kn", _by_predictor(values, extent), b)


def rmatvec(values: Array, extent: Array, v: Array) -> Array:
    return jnp.einsum("knp,...kn->...p", _by_predictor(values, extent), _used_rows(v, extent))


def gram(values: Array, extent: Array, w: Array) -> Array:
    X = _by_predictor(values, extent)
    product = jnp.einsum("jnp,...jkn,knq->...pq", X, _used_rows(w, extent), X)
    return (product + product.mT) / 2


def row_quadratic(values: Array, extent: Array, A: Array) -> Array:
    X = _by_predictor(values, extent)
    return jnp.einsum("jnp,...pq,knq->...jkn", X, (A + A.mT) / 2, X)


def bspline(x: Array, knots: Array, *, degree: int) -> Array:
    size = len(knots) - degree - 1
    low, high = knots[degree], knots[size]
    inside = jnp.where(x < low, low, jnp.where(x > high, high, x))[:, None]
    interval = jnp.clip(jnp.searchsorted(knots, x, side="right") - 1, degree, size - 1)
    values = (interval[:, None] == jnp.arange(len(knots) - 1)).astype(x.dtype)
    for d in range(1, degree + 1):
        # The last step is linear in x, and stretching it by the degree continues along the tangent.
        at = inside + degree * (x[:, None] - inside) if d == degree else inside
        width = knots[d:] - knots[:-d]
        share = values / jnp.where(width > 0, width, jnp.inf)
        values = (at - knots[: -d - 1]) * share[:, :-1] + (knots[d + 1 :] - at) * share[:, 1:]
    return values


def piecewise(x: Array, breaks: Array, table: Array) -> Array:
    piece = jnp.searchsorted(breaks, x, side="right")
    offset = (x - breaks[jnp.maximum(piece - 1, 0)])[:, None]
    values = jnp.zeros((len(x), table.shape[2]), x.dtype)
    for d in reversed(range(table.shape[1])):
        values = values * offset + table[piece, d]
    return values


def radial(x: ArrayLike, knots: ArrayLike, power: int, logarithm: bool) -> Array:
    squared = jnp.sum((jnp.asarray(x)[:, None] - jnp.asarray(knots)[None]) ** 2, axis=-1)
    apart = jnp.where(squared == 0, 1, squared)  # keeps the derivative at a knot finite
    return jnp.where(squared == 0, 0, apart ** (power / 2) * (jnp.log(apart) / 2 if logarithm else 1))


def thin_plate(x: Array, knots: Array, weights: Array, *, power: int, logarithm: bool) -> Array:
    return radial(x, knots, power, logarithm) @ weights


def running_sum(values: Array, starts: Array, *, reverse: bool) -> Array:
    def combine(earlier: tuple[Array, Array], later: tuple[Array, Array]) -> tuple[Array, Array]:
        """Join two stretches of rows, each given by its last sum and by whether a run starts in it."""
        return jnp.where(later[1], later[0], earlier[0] + later[0]), earlier[1] | later[1]

    fresh = (jnp.roll(starts, -1) if reverse else starts)[:, None] != 0
    return associative_scan(combine, (values, fresh), reverse=reverse)[0]
