"""The discretised maps against the dense matrix that they stand for."""

from dataclasses import replace
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

import fastgam
from fastgam import ops
from fastgam.ops import host
from fastgam.ops.discrete import Exact, Indexed, Packing, Term

pytestmark = pytest.mark.usefixtures("x64")

MAPS = ["matvec", "rmatvec", "gram", "row_quadratic"]


def random_terms(rng, n, predictors):
    """Terms of up to four margins of every kind, many of which share an index."""
    slots = [(rng.integers(bins, size=n).astype(np.uint16), bins) for bins in (1, 2, 5, 40, 300)]

    def margin(most):
        index, bins = slots[rng.integers(len(slots))]
        cols, kind = int(rng.integers(1, most + 1)), rng.integers(4)
        if kind == 0:
            return Exact(cols, rng.normal(size=(n, cols)).__getitem__)
        return Indexed(index, bins, None if kind == 1 and bins <= most else rng.normal(size=(bins, cols)))

    return [
        Term(tuple(margin(most) for _ in range(depth)), j % predictors)
        for j, (depth, most) in enumerate([(0, 1), (1, 45), (1, 26), (2, 9), (2, 5), (3, 5), (4, 2), (1, 1)])
    ]


def dense(terms, n, predictors):
    """The dense matrix of each predictor: (K, n, p)."""

    def values(margin):
        if isinstance(margin, Exact):
            return margin.at(slice(None))
        return (np.eye(margin.bins) if margin.table is None else margin.table)[margin.index]

    def product(a, b):
        return (a[:, :, None] * b[:, None]).reshape(n, -1)

    owners = np.eye(predictors)[:, :, None, None]
    blocks = [owners[t.predictor] * reduce(product, map(values, t.margins), np.ones((n, 1))) for t in terms]
    return np.concatenate(blocks, axis=2)


def expected_and_operand(name, X, rng, n):
    """The result of a map and its operand, for a batch of two, on X padded to n rows."""
    X = np.pad(X, [(0, 0), (0, n - X.shape[1]), (0, 0)])
    (K, _, p), formula = X.shape, {"matvec": "knp,bp->bkn", "rmatvec": "knp,bkn->bp"}
    if name in formula:
        operand = rng.normal(size=(2, p) if name == "matvec" else (2, K, n))
        return np.einsum(formula[name], X, operand), operand
    if name == "gram":
        w = rng.normal(size=(2, K, K, n))
        G = np.einsum("jnp,bjkn,knq->bpq", X, w, X, optimize=True)
        return (G + G.mT) / 2, w
    A = rng.normal(size=(2, p, p))
    return np.einsum("bjnq,knq->bjkn", X @ (A + A.mT)[:, None] / 2, X), A


@pytest.mark.parametrize("name", MAPS)
@pytest.mark.parametrize(("seed", "rows", "predictors"), [(0, 1, 1), (1, 700, 1), (2, 3001, 3), (3, 900, 2)])
def test_every_instruction_set_equals_the_dense_matrix(name, seed, rows, predictors, instruction_set):
    rng = np.random.default_rng(seed)
    terms = random_terms(rng, rows, predictors)
    packing = Packing(terms)
    transform = rng.normal(size=(packing.size + 3, 30))
    (X,) = packing.matrices([slice(0, rows)], transform, rows + 5, lambda size: size + 2)
    expected, operand = expected_and_operand(
        name, dense(terms, rows, predictors) @ transform[:-3], rng, rows + 5
    )
    np.testing.assert_allclose(getattr(X, name)(operand), expected, atol=1e-11 * np.abs(expected).max())


@pytest.mark.parametrize("name", [*MAPS, "lagged_gram"])
def test_the_custom_call_and_its_twin_equal_the_direct_kernel(name, rng):
    K = 1 if name == "lagged_gram" else 2
    terms = random_terms(rng, 500, K)
    packing, whole = Packing(terms), dense(terms, 500, K)
    (X,) = packing.matrices([slice(0, 500)], np.eye(packing.size), 512, lambda size: size + 2)
    if name == "lagged_gram":
        operand = rng.normal(size=512)
        np.testing.assert_allclose(
            X.lagged_gram(operand), host.lagged_product(whole[0], operand[:500]), atol=1e-9
        )
    else:
        operand = expected_and_operand(name, whole, rng, 512)[1]
    call = jax.jit(lambda X, operand: getattr(X, name)(operand))
    for native in (True, False):
        staged = replace(X, native=native)
        assert ("fastgam_discrete" in call.lower(staged, operand).as_text()) == native
        np.testing.assert_allclose(call(staged, operand), getattr(X, name)(operand), atol=1e-9)


def public_pair(rng, n):
    tables, indices = rng.normal(size=(3, 30, 4)), rng.integers(30, size=(3, n))
    X = ops.discretised([(tables[0], indices[0])], [(tables[1], indices[1]), (tables[2], indices[2])])
    return X, np.hstack([tables[0][indices[0]], host.project([tables[1][indices[1]], tables[2][indices[2]]])])


def test_derivatives_pass_through_the_maps(rng):
    X, whole = public_pair(rng, 60)

    def criterion(X, b):
        eta = ops.matvec(X, b)
        H = ops.gram(X, jnp.exp(eta / 9)) + jnp.eye(20)
        return jnp.linalg.slogdet(H)[1] + ops.row_quadratic(X, H) @ eta / 1e4 + ops.rmatvec(X, eta) @ b

    b, hessian = rng.normal(size=20), jax.jit(jax.hessian(criterion, 1))
    np.testing.assert_allclose(hessian(X, b), hessian(whole, b), rtol=1e-8, atol=1e-9)
    check_grads(jax.jit(lambda tables: ops.matvec(replace(X, tables=tables), b)), (X.tables,), 1)


def test_results_do_not_depend_on_the_threads(rng):
    X, whole = public_pair(rng, 200_000)
    w, results = rng.normal(size=200_000), []
    try:
        for threads in (1, 2):
            fastgam.set_threads(threads)
            results.append(X.gram(w[None, None]))
    finally:
        fastgam.set_threads(None)
    np.testing.assert_array_equal(*results)
    np.testing.assert_allclose(results[0], whole.T * w @ whole, atol=1e-8)


@pytest.mark.parametrize("field", range(8))
@pytest.mark.parametrize("value", [10**6, 2**62, -(2**62)])
def test_a_wrong_layout_is_refused(field, value, rng):
    X, _ = public_pair(rng, 50)
    layout = X.layout.copy()
    layout[2, field] = value
    with pytest.raises(ValueError, match=r"margin|term"):
        replace(X, layout=layout).matvec(np.ones(20))


def test_an_index_beyond_its_table_is_refused(rng):
    X, _ = public_pair(rng, 50)
    X.indices[1, 7] = 30
    with pytest.raises(jax.errors.JaxRuntimeError, match="an index is not below"):
        ops.matvec(X, np.ones(20)).block_until_ready()
    with pytest.raises(fastgam.DataError, match="from 0 to 1"):
        ops.discretised([(np.eye(2), [0, 2])])


@pytest.mark.parametrize("edges", [[0.5], [-1e300, 0, 1e-9, 2e-9, 1e300], np.linspace(-2, 2, 999)])
def test_bins_are_those_of_a_binary_search(edges, rng):
    edges = np.array(edges)
    x = np.concatenate([rng.normal(size=5000), edges, np.nextafter(edges, -np.inf)])
    index, counts, _ = host.assign_bins(x, edges)
    np.testing.assert_array_equal(index, np.searchsorted(edges, x, side="right"))
    np.testing.assert_array_equal(counts, np.bincount(index, minlength=len(edges) + 1))
