import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

import fastgam
from fastgam import _native, ops
from fastgam.ops import twins
from fastgam.ops.dense import DenseMatrix
from fastgam.ops.host import HostMatrix

pytestmark = pytest.mark.usefixtures("x64")

MAPS = ["matvec", "rmatvec", "gram", "row_quadratic"]
PLAIN = {
    "matvec": lambda X, b: X @ b,
    "rmatvec": lambda X, v: X.T @ v,
    "gram": lambda X, w: X.T @ (w[:, None] * X),
    "row_quadratic": lambda X, A: ((X @ A) * X).sum(axis=1),
}


def operand_shape(name, n, p, K=None):
    k = () if K is None else (K,)
    return {"matvec": (p,), "rmatvec": (*k, n), "gram": (*k, *k, n), "row_quadratic": (p, p)}[name]


@pytest.mark.parametrize("name", MAPS)
@pytest.mark.parametrize(("n", "p"), [(0, 3), (1, 1), (7, 9), (1203, 37), (130, 701)])
def test_every_instruction_set_equals_numpy(name, n, p, instruction_set, rng):
    X, operand = rng.normal(size=(n, p)), rng.normal(size=operand_shape(name, n, p))
    np.testing.assert_allclose(getattr(ops, name)(X, operand), PLAIN[name](X, operand), atol=1e-10)


@pytest.mark.parametrize("name", MAPS)
@pytest.mark.parametrize("bounds", [(0, 21), (0, 5, 5, 6, 29)])
def test_padded_batched_predictors_equal_the_twin(name, bounds, instruction_set, rng):
    n, p, rows = 1100, 32, 1037
    values = np.full((n, p), np.nan)  # the padding must never be read
    values[:rows, : bounds[-1]] = rng.normal(size=(rows, bounds[-1]))
    extent = np.array([rows, *bounds])
    operand = rng.normal(size=(2, 3, *operand_shape(name, n, p, len(bounds) - 1)))
    expected = jax.jit(getattr(twins, name))(values, extent, operand)
    for matrix in (DenseMatrix(values, extent), HostMatrix(values, extent)):
        np.testing.assert_allclose(getattr(matrix, name)(operand), expected, atol=1e-10, equal_nan=False)


@pytest.mark.parametrize("name", MAPS)
def test_bits_do_not_depend_on_the_threads(name, rng):
    X, operand = rng.normal(size=(30011, 45)), rng.normal(size=operand_shape(name, 30011, 45))
    results = []
    try:
        for threads in (1, 2, 5):
            fastgam.set_threads(threads)
            results.append(np.asarray(getattr(ops, name)(X, operand)))
    finally:
        fastgam.set_threads(None)
    assert all(np.array_equal(results[0], other) for other in results[1:])


@pytest.mark.parametrize("name", MAPS)
def test_derivatives_and_batches(name, rng):
    function = getattr(ops, name)
    X, operand = rng.normal(size=(3, 11, 4)), rng.normal(size=(3, *operand_shape(name, 11, 4)))
    check_grads(jax.jit(function), (X[0], operand[0]), order=2)
    for axes, arguments in [((0, 0), (X, operand)), ((None, -1), (X[0], np.moveaxis(operand, 0, -1)))]:
        expected = jax.vmap(PLAIN[name], axes)(*arguments)
        np.testing.assert_allclose(jax.vmap(function, axes)(*arguments), expected, atol=1e-12)


@pytest.mark.parametrize("name", MAPS)
def test_custom_call_on_the_cpu_only(name):
    arguments = (jnp.ones((5, 3)), jnp.ones(operand_shape(name, 5, 3)))
    traced = jax.jit(getattr(ops, name)).trace(*arguments)
    assert f"custom_call @fastgam_{name}" in traced.lower().as_text()
    assert "custom_call" not in traced.lower(lowering_platforms=("cuda",)).as_text()


def test_float32_runs_in_float32():
    result = ops.gram(np.ones((5, 2), np.float32), np.ones(5, np.float32))
    assert result.dtype == np.float32
    np.testing.assert_array_equal(result, np.full((2, 2), 5))


def test_a_wrong_shape_is_named():
    with pytest.raises(fastgam.DataError, match=r"must have shape \(3,\), not \(4,\)"):
        ops.matvec(np.ones((4, 3)), np.ones(4))


@pytest.mark.parametrize("extent", [[5, 0, 3], [-1, 0, 3], [4, 0, 4], [4, 1, 3], [4, 0, 3, 2]])
def test_an_extent_out_of_range_is_an_error(extent):
    values, extent = np.ones((4, 3)), np.array(extent)
    with pytest.raises(ValueError, match="extent"):
        HostMatrix(values, extent).matvec(np.ones(3))
    with pytest.raises(Exception, match="fastgam matvec: the extent"):
        DenseMatrix(values, extent).matvec(np.ones(3)).block_until_ready()


def test_a_wrong_result_shape_is_an_error():
    with pytest.raises(ValueError, match="wrong shape"):
        _native.matvec(np.ones((4, 3)), np.array([4, 0, 3]), np.ones(3), np.empty((1, 3)))
