"""The sparse kernels against dense algebra, and against scikit-sparse where it is installed."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
from jax.test_util import check_grads

from fastgam import DataError, _native, ops
from fastgam.ops.dense import DenseMatrix
from fastgam.ops.sparse import SparseMatrix

pytestmark = pytest.mark.usefixtures("x64")

# The fifth fills in enough for supernodes. In the last two, most columns meet only a few others, as the
# levels of crossed factors do, and are eliminated as leaves.
SHAPES = [(1, 0), (7, 0), (30, 40), (200, 300), (400, 6000), (300, 1500, 12), (500, 700, 60)]


def random_matrix(rng, size, count, few=0):
    """A pattern in which some entries repeat, values for it, and the matrix that they make."""
    rows = rng.integers(size, size=count)
    columns, off = (rows + rng.integers(1, max(size, 2), size=count)) % size, rng.normal(size=count)
    if few:
        rows, columns = rng.integers(few, size, size=count), rng.integers(few, size=count)
        rows[:9], columns[:9] = rng.integers(few // 2, few, size=9), rng.integers(few // 2, size=9)
    half = scipy.sparse.coo_array((off, (rows, columns)), (size, size)).toarray()
    diagonal = np.abs(half + half.T).sum(axis=1) + rng.uniform(0.1, 2, size)
    return ops.SparsePattern(size, rows, columns), np.append(diagonal, off), half + half.T + np.diag(diagonal)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("wrap", [np.asarray, jnp.asarray])
def test_the_factor_gives_the_determinant_solves_and_inverse(shape, wrap, rng):
    pattern, values, A = random_matrix(rng, *shape)
    solver, B, inverse = pattern.solver(), rng.normal(size=(5, len(A))), np.linalg.inv(A)
    factor = solver.factor(wrap(values))
    assert factor[0] == pytest.approx(np.linalg.slogdet(A)[1], rel=1e-12)
    np.testing.assert_allclose(solver.solve(factor, wrap(B)), B @ inverse, atol=1e-12)
    np.testing.assert_allclose(solver.multiply(wrap(values), wrap(B)), B @ A, atol=1e-11)
    entries = solver.inverse_entries(solver.invert(factor))
    np.testing.assert_allclose(entries, inverse[pattern.rows, pattern.columns], atol=1e-12)


@pytest.mark.parametrize("shape", SHAPES)
def test_quadratic_forms_need_not_be_in_the_pattern(shape, rng):
    pattern, values, A = random_matrix(rng, *shape)
    solver, x, columns = pattern.solver(), rng.normal(size=(50, 3)), rng.integers(len(A), size=(50, 3))
    X, factor = (x[:, :, None] * np.eye(len(A))[columns]).sum(axis=1), solver.factor(values)
    forms = solver.inverse_forms(factor, solver.invert(factor), x, columns.astype(np.int32))
    np.testing.assert_allclose(forms, np.diag(X @ np.linalg.solve(A, X.T)), atol=1e-12)


def test_scikit_sparse_agrees(rng):
    cholmod = pytest.importorskip("sksparse.cholmod", reason="it builds only where SuiteSparse is installed")
    pattern, values, A = random_matrix(rng, 1500, 4000)
    theirs, b = cholmod.cholesky(scipy.sparse.csc_matrix(A)), rng.normal(size=len(A))
    log_det, gradient = jax.value_and_grad(lambda v: ops.sparse_log_det(pattern, v))(values)
    assert log_det == pytest.approx(theirs.logdet(), rel=1e-12)
    np.testing.assert_allclose(ops.sparse_solve(pattern, values, b), theirs(b), atol=1e-12)
    selected = theirs(np.eye(len(A)))[pattern.rows, pattern.columns]
    np.testing.assert_allclose(gradient, selected * (2 - (pattern.rows == pattern.columns)), atol=1e-12)


def test_derivatives_and_batches(rng):
    pattern, values, A = random_matrix(rng, 12, 20)
    B = rng.normal(size=(3, 12))
    check_grads(lambda v: ops.sparse_log_det(pattern, v), (values,), 1)
    check_grads(lambda v, b: ops.sparse_solve(pattern, v, b), (values, B[0]), 2, eps=1e-5)
    scales = np.array([1.0, 2, 3])[:, None]
    solved = jax.jit(jax.vmap(lambda v, b: ops.sparse_solve(pattern, v, b)))(scales * values, B)
    np.testing.assert_allclose(solved, np.linalg.solve(A, B.T).T / scales, atol=1e-12)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("bad", [-1.0, np.nan, np.inf])
def test_a_matrix_that_is_not_definite_gives_nan_and_harms_nothing(shape, bad, rng):
    pattern, values, A = random_matrix(rng, *shape)
    assert np.isnan(ops.sparse_log_det(pattern, np.append(bad, values[1:])))
    assert ops.sparse_log_det(pattern, values) == pytest.approx(np.linalg.slogdet(A)[1])


def test_threads_may_share_a_pattern(rng):
    pattern, values, _ = random_matrix(rng, 200, 2000)
    matrices = np.arange(1, 41)[:, None] * values
    with ThreadPoolExecutor(4) as pool:
        factors = list(pool.map(pattern.solver().factor, matrices))
    np.testing.assert_array_equal(factors, list(map(pattern.solver().factor, matrices)))


def test_bad_operands_are_errors(rng):
    pattern, values, _ = random_matrix(rng, 5, 4)
    for rows, columns in (([5], [0]), ([1], [1]), ([1, 2], [0]), ([0.5], [2])):
        with pytest.raises(DataError):
            ops.SparsePattern(5, rows, columns)
    with pytest.raises(DataError, match="9 values"):
        ops.sparse_log_det(pattern, values[1:])
    solver = pattern.solver()
    factor = solver.factor(values)
    with pytest.raises(ValueError, match="too short"):
        solver.solve(factor, np.ones(4))
    with pytest.raises(ValueError, match="out of range"):
        solver.inverse_forms(factor, factor, np.ones((1, 1)), np.full((1, 1), 5, np.int32))
    orphan, alive = replace(solver, owner=None), _native.SparseCholesky.alive()
    del pattern, solver
    assert _native.SparseCholesky.alive() == alive - 1
    with pytest.raises(ValueError, match="freed"):
        orphan.factor(values)


@pytest.mark.parametrize("native", [True, False])
def test_the_model_matrix_maps_are_those_of_the_dense_matrix(native, rng):
    n, q, size = 90, 3, 12
    columns = (rng.integers(4, size=(n, 3)) + np.array([0, 4, 8])).astype(np.int32)
    values, D, (a, b) = rng.normal(size=(n, 3)), rng.normal(size=(n, q)), np.tril_indices(3, -1)
    solver = ops.SparsePattern(size, columns[:, a], columns[:, b]).solver()
    slots = size + np.arange(3 * n, dtype=np.int32).reshape(n, 3)
    X = SparseMatrix(DenseMatrix(D, np.array([n, 0, q])), values, columns, slots, solver, size, native)
    full = np.hstack([D, (values[:, :, None] * np.eye(size)[columns]).sum(axis=1)])
    beta, w = jnp.asarray(rng.normal(size=q + size)), jnp.asarray(rng.normal(size=(1, 1, n)))
    np.testing.assert_allclose(X.matvec(beta)[0], full @ beta, atol=1e-12)
    np.testing.assert_allclose(X.rmatvec(w[0]), w[0, 0] @ full, atol=1e-12)
    np.testing.assert_allclose(X.gram(w) @ jnp.eye(q + size), full.T * w[0] @ full, atol=1e-12)
    check_grads(lambda w: (X.gram(w) * X.gram(w)).sum(), (w,), 2)
