"""A dense matrix that is mostly zeros has kernels of its own, which must give what the plain ones do."""

import numpy as np
import pandas as pd
import pytest

import fastgam
from fastgam import _native
from fastgam.ops.host import HostMatrix


def mostly_zeros(rng, rows, bounds):
    """Three full columns, a block of five and a lone value in each row; with padding not to be read."""
    p = bounds[-1]
    values = np.zeros((rows + 9, p + 5))
    values[:, :3] = rng.normal(size=(len(values), 3))
    for row, first, lone in zip(values, *rng.integers(3, p - 5, (2, len(values))), strict=True):
        row[first : first + 5], row[lone] = rng.normal(size=5), 1
    values[7] = 0
    values[rows:], values[:, p:] = np.nan, np.nan
    return HostMatrix(values, np.array([rows, *bounds]))


def predictors_of(X):
    """Each predictor's matrix (K, n, p), with zeros in the others' columns and in the padding."""
    rows, *bounds = X.extent
    parts = np.zeros((len(bounds) - 1, *X.shape))
    for part, first, last in zip(parts, bounds, bounds[1:], strict=False):
        part[:rows, first:last] = X.values[:rows, first:last]
    return parts


@pytest.mark.parametrize("bounds", [(0, 150), (0, 83, 83, 170)])
def test_the_maps_of_pairs_equal_numpy(bounds, instruction_set, rng):
    X = mostly_zeros(rng, 700, bounds)
    parts = predictors_of(X)
    (K, n, p) = parts.shape
    w, A = rng.normal(size=(2, K, K, n)), rng.normal(size=(2, p, p))
    gram = np.array([sum(parts[j].T * each[j, k] @ parts[k] for j, k in np.ndindex(K, K)) for each in w])
    np.testing.assert_allclose(X.gram(w), (gram + gram.mT) / 2, atol=1e-11)
    forms = np.einsum("bjnp,knp->bjkn", parts @ (A + A.mT)[:, None] / 2, parts)
    np.testing.assert_allclose(X.row_quadratic(A), forms, atol=1e-11)


def test_bits_do_not_depend_on_the_threads(rng):
    X, before = mostly_zeros(rng, 9000, (0, 100)), _native.thread_limit()
    w, results = rng.normal(size=(1, 1, X.shape[0])), []
    for threads in (1, 3):
        _native.set_thread_limit(threads)
        results.append(X.gram(w))
    _native.set_thread_limit(before)
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("y ~ g + s(x, by=g, k=5, id=1)", "nb"),
        (["y ~ s(x) + s(g, bs='re')", "~ s(x, g, bs='fs', k=4)"], "gaulss"),
    ],
)
def test_a_fit_equals_that_of_the_traced_rows(formula, family, rng, x64):
    """The rows of `criterion_function` are traced, and its kernels multiply the zeros."""
    x, g = rng.uniform(size=900), rng.integers(24, size=900)
    y = rng.negative_binomial(4, 4 / (4 + np.exp(1 + np.sin(5 * x + g / 8))))
    model = fastgam.gam(formula, {"y": y, "x": x, "g": pd.Categorical(g)}, family)
    assert model.converged_
    traced = model.criterion_function()(np.log(model.smoothing_params_))
    assert float(traced) == pytest.approx(model.criterion_, rel=1e-6)


@pytest.mark.parametrize("bounds", [(0, 37), (0, 9, 9, 30)])
@pytest.mark.parametrize("batch", [4, 27])
def test_a_large_batch_of_vectors_equals_numpy(batch, bounds, instruction_set, rng):
    X = mostly_zeros(rng, 1100, bounds)
    parts = predictors_of(X)
    b, v = rng.normal(size=(batch, X.shape[1])), rng.normal(size=(batch, *parts.shape[:2]))
    np.testing.assert_allclose(X.matvec(b), np.einsum("knp,bp->bkn", parts, b), atol=1e-12)
    np.testing.assert_allclose(X.rmatvec(v), np.einsum("knp,bkn->bp", parts, v), atol=1e-11)
