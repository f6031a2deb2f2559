"""Every public kernel inside a caller's transformations, against the same function in plain JAX."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import Mesh
from jax.sharding import PartitionSpec as P
from numpy.testing import assert_allclose

from fastgam import FastGAMError, ops
from fastgam.ops import twins

RNG = np.random.default_rng(3)
TABLE, INDEX = RNG.normal(size=(4, 6)), RNG.integers(4, size=6)
X, DISCRETE, KNOTS = TABLE[INDEX], ops.discretised([(TABLE, INDEX)]), np.linspace(-3, 3, 10)
PATTERN = ops.SparsePattern(6, [1, 2, 3, 4, 5, 5, 1], [0, 1, 2, 3, 4, 0, 0])
PIECES = RNG.normal(size=(11, 4, 2))


def maps(X):
    return lambda v: ops.row_quadratic(X, ops.gram(X, ops.matvec(X, v))) + ops.rmatvec(X, v)


def plain_maps(v):
    return (X @ (X.T * (X @ v) @ X) @ X.T).diagonal() + v @ X


def values(v):
    return jnp.concatenate([4 + v, jnp.sin(v), v[:1]])


def plain_sparse(v):
    A = jnp.zeros((6, 6)).at[PATTERN.rows, PATTERN.columns].add(values(v))
    A += jnp.tril(A, -1).T
    return jnp.linalg.solve(A, v) * jnp.linalg.slogdet(A)[1]


PAIRS = {
    "dense": (maps(X), plain_maps),
    "discrete": (maps(DISCRETE), plain_maps),
    "bases": (
        lambda v: (
            ops.bspline(v, KNOTS)[:, 2]
            * ops.piecewise_polynomial(v, KNOTS, PIECES)[:, 0]
            * ops.thin_plate(v[:, None], KNOTS[:, None], PIECES[1:, 0], 3)[:, 1]
        ),
        lambda v: (
            twins.bspline(v, jnp.array(KNOTS), degree=3)[:, 2]
            * twins.piecewise(v, jnp.array(KNOTS), jnp.array(PIECES))[:, 0]
            * (abs(v[:, None] - KNOTS) ** 3 @ PIECES[1:, 0, 1])
        ),
    ),
    "sparse": (
        lambda v: ops.sparse_solve(PATTERN, values(v), v) * ops.sparse_log_det(PATTERN, values(v)),
        plain_sparse,
    ),
}


@pytest.mark.parametrize("name", PAIRS)
def test_jit_grad_hessian_vmap_scan_and_shard_map(name, x64):
    mesh, batch = Mesh(np.array(jax.devices()[:2]), ("d",)), RNG.uniform(size=(2, 6))

    def results(function):
        def total(v):
            return jnp.sin(function(v) / 100).sum()

        def scanned(batch):
            return jax.lax.scan(lambda carry, v: (carry + total(v), None), 0.0, batch)[0]

        sharded = jax.shard_map(
            lambda part: jax.lax.psum(total(part[0]), "d"), mesh=mesh, in_specs=P("d"), out_specs=P()
        )
        return (
            jax.vmap(function)(batch),
            jax.hessian(total)(batch[0]),
            jax.grad(scanned)(batch),
            jax.grad(sharded)(batch),
        )

    for ours, plain in zip(*(jax.jit(results, static_argnums=0)(each) for each in PAIRS[name]), strict=True):
        assert_allclose(ours, plain, 1e-9, 1e-12)


def test_float32_works_or_is_refused():
    v = jnp.linspace(0, 1, 6)
    for name in ("dense", "discrete", "bases"):
        ours, plain = (jax.jit(each)(v) for each in PAIRS[name])
        assert ours.dtype == np.float32
        assert_allclose(ours, plain, 1e-3, 1e-3)
    with pytest.raises(FastGAMError, match="float64"):
        PAIRS["sparse"][0](v)
