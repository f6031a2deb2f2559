import jax
import mpmath
import numpy as np
import pytest

from fastgam import _native
from fastgam.families import EstimatedTweedie, Tweedie, TweedieLSS
from fastgam.families.extended import tweedie_series
from fastgam.families.extended.tweedie_series import log_series
from fastgam.paths.chunks import bytes_per_row
from fastgam.tapes.graph import Graph, row_tape
from fastgam.tapes.rows import run_tape
from fastgam.tapes.special import series_derivatives


def from_kernel(log_count, shape, order=4):
    out = np.empty((len(series_derivatives(order)), len(shape)))
    _native.tweedie_series(log_count, shape, order, out)
    return out


def exact(log_count, shape):
    def error(a):
        return mpmath.loggamma(a) - (a - 0.5) * mpmath.log(a) + a - mpmath.log(2 * mpmath.pi) / 2

    count = mpmath.exp(log_count)
    reach = 14 * mpmath.sqrt(count / (1 + shape)) + 40
    counts = map(mpmath.mpf, range(max(int(count - reach), 1), int(count + reach)))
    deviances = ((j, count - j + j * mpmath.log(j / count)) for j in counts)
    return mpmath.log(
        mpmath.fsum(mpmath.exp(-(1 + shape) * D - error(j) - error(j * shape)) for j, D in deviances)
    )


@pytest.mark.parametrize(
    ("count", "shape"), [(0.01, 1.0), (2.5, 0.02), (8.4, 99.0), (37.0, 0.01), (450.0, 30.0)]
)
def test_the_derivatives_against_high_precision(count, shape):
    found = from_kernel(np.log([count]), np.array([shape]), 2)[:, 0]
    with mpmath.workdps(25):
        expected = [
            mpmath.diff(exact, (mpmath.log(count), shape), orders) for orders in series_derivatives(2)
        ]
    np.testing.assert_allclose(found, np.array(expected, float), rtol=1e-9, atol=1e-9)


def test_each_order_is_the_slope_of_the_one_before(instruction_set, rng):
    point, step = np.stack([rng.uniform(-5, 7, 203), np.exp(rng.uniform(-2, 2, 203))]), 1e-5
    found, places = from_kernel(*point), series_derivatives(4)
    for move in np.eye(2, dtype=int):
        above, below = (from_kernel(*(point + sign * step * move[:, None]), 3) for sign in (1, -1))
        next_places = [places.index(tuple(move + orders)) for orders in series_derivatives(3)]
        np.testing.assert_allclose((above - below) / (2 * step), found[next_places], rtol=1e-4, atol=2e-3)


def test_the_kernel_equals_its_twin(instruction_set, rng, x64):
    log_count, shape = rng.uniform(-30, 14, 500), np.exp(rng.uniform(-6, 6, 500))
    twin = jax.jit(tweedie_series._twin, static_argnums=2)(log_count, shape, 1)
    np.testing.assert_allclose(from_kernel(log_count, shape, 1), twin, rtol=1e-7, atol=1e-6)


def test_jax_differentiates_and_batches_it(rng, x64):
    points = np.stack([rng.uniform(-2, 4, 5), rng.uniform(0.2, 3, 5)], axis=1)
    hessians = jax.jit(jax.vmap(jax.hessian(lambda point: log_series(point[:1], point[1])[0])))(points)
    np.testing.assert_allclose(
        hessians.reshape(5, 4).T, from_kernel(*points.T.copy())[[3, 4, 4, 5]], atol=1e-12
    )


def test_a_tape_keeps_two_series_apart(instruction_set, rng):
    graph, (first, second, shape) = Graph(), rng.uniform(0.5, 3, (3, 700))
    asked = [(0, 0), (1, 4), (0, 9), (0, 15)]
    nodes = [
        graph.apply("tweedie_series", graph.column(j), graph.column(2), graph.constant(k)) for j, k in asked
    ]
    stores = run_tape(row_tape(graph, nodes), [first, second, shape], np.zeros(0))[0]
    expected = from_kernel(first, shape)[0], from_kernel(second, shape)[4], from_kernel(first, shape)[9]
    np.testing.assert_allclose(stores[:3], expected, atol=1e-11)
    assert np.isnan(stores[3]).all()


def test_what_is_not_valid_gives_nan_in_its_own_row(instruction_set):
    log_count, shape = np.array([np.nan, np.inf, 1, 1, 1, 800, 1]), np.array([1, 1, np.nan, 0, -1, 1, 1])
    assert np.isnan(log_series(log_count, shape)).tolist() == [True] * 6 + [False]


@pytest.mark.parametrize("family", [Tweedie(1.5), EstimatedTweedie(), TweedieLSS()], ids=lambda f: f.name)
def test_the_memory_estimate_counts_the_terms_that_plain_xla_holds(family, monkeypatch):
    monkeypatch.delenv("FASTGAM_KERNELS", raising=False)
    native = bytes_per_row(family, 10)
    monkeypatch.setenv("FASTGAM_KERNELS", "xla")
    assert bytes_per_row(family, 10) > native + 8 * tweedie_series._TERMS
