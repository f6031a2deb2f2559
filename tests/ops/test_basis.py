from functools import partial

import jax
import numpy as np
import pytest
from jax.test_util import check_grads
from scipy.interpolate import BSpline, CubicSpline
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from fastgam import ops
from fastgam.ops import host, twins

pytestmark = pytest.mark.usefixtures("x64")


def assert_all_routes_give(expected, name, twin, *operands, **attributes):
    """The custom call, the direct call and the plain-XLA twin."""
    for route in (getattr(ops, name), getattr(host, name)):
        np.testing.assert_allclose(route(*operands, **attributes), expected, atol=1e-10)
    np.testing.assert_allclose(jax.jit(partial(twin, **attributes))(*operands), expected, atol=1e-10)


@pytest.mark.parametrize("degree", [0, 1, 3, 4])
def test_bspline_is_scipys_with_straight_ends(degree, instruction_set, rng):
    knots = np.sort(rng.uniform(size=15))
    size = len(knots) - degree - 1
    x = np.r_[rng.uniform(-0.5, 1.5, 300), knots]
    inside = np.clip(x, knots[degree], knots[size])
    spline = BSpline(knots, np.eye(size), degree)
    expected = spline(inside) + (x - inside)[:, None] * spline(inside, 1)
    assert_all_routes_give(expected, "bspline", twins.bspline, x, knots, degree=degree)


def test_piecewise_polynomial_is_scipys_cubic_spline(instruction_set, rng):
    breaks = np.linspace(0, 1, 7) ** 2
    spline = CubicSpline(breaks, rng.normal(size=(7, 11)))
    table = np.stack([spline(np.r_[0, breaks], d) / factor for d, factor in enumerate([1, 1, 2, 6])], axis=1)
    x = np.r_[rng.uniform(-0.1, 1.1, 203), breaks]
    assert_all_routes_give(spline(x), "piecewise_polynomial", twins.piecewise, x, breaks, table)


@pytest.mark.parametrize(
    ("d", "power", "logarithm"), [(1, 3, False), (2, 2, True), (3, 1, False), (2, 4, True)]
)
def test_thin_plate(d, power, logarithm, instruction_set, rng):
    knots, weights = rng.normal(size=(41, d)), rng.normal(size=(41, 27))
    x = np.r_[rng.normal(size=(100, d)), knots[:3]]
    r = cdist(x, knots)
    radial = xlogy(r**power, r) if logarithm else r**power
    attributes = {"power": power, "logarithm": logarithm}
    assert_all_routes_give(radial @ weights, "thin_plate", twins.thin_plate, x, knots, weights, **attributes)
    np.testing.assert_allclose(host.thin_plate(x, knots, None, **attributes), radial, atol=1e-11)


@pytest.mark.slow
def test_bases_can_be_differentiated_and_batched(rng):
    x, knots, table = rng.uniform(size=5), np.linspace(-0.4, 1.4, 9), rng.normal(size=(10, 4, 2))
    weights = rng.normal(size=(9, 2))
    for basis in (
        lambda x: ops.bspline(x, knots),
        lambda x: ops.piecewise_polynomial(x, knots, table),
        lambda x: ops.thin_plate(x[:, None], knots[:, None], weights, 3),
    ):
        check_grads(jax.jit(basis), (x,), order=1, eps=1e-6)
        np.testing.assert_allclose(jax.vmap(basis)(np.stack([x, x / 2]))[1], basis(x / 2), atol=1e-12)


@pytest.mark.parametrize("sizes", [(9,), (3, 5), (2, 11, 3)])
def test_row_wise_kronecker_products(sizes, instruction_set, rng):
    margins = [rng.normal(size=(2101, size)) for size in sizes]
    product = np.array(
        [np.einsum(",".join("abc"[: len(sizes)]), *rows).ravel() for rows in zip(*margins, strict=True)]
    )
    transform, scale = rng.normal(size=(product.shape[1], 29)), rng.normal(size=2101)
    out = np.zeros((2101, 33))
    host.project(margins, transform, scale, out[:, 2:31])
    np.testing.assert_allclose(
        out, np.pad(scale[:, None] * product @ transform, [(0, 0), (2, 2)]), atol=1e-11
    )
    np.testing.assert_allclose(host.project(margins), product, atol=1e-13)
    means, norm = host.summarise(margins)
    np.testing.assert_allclose(means, product.mean(axis=0), atol=1e-14)
    assert norm == pytest.approx(np.linalg.norm(product, np.inf))


@pytest.mark.parametrize(
    ("m", "k", "power"), [(3, 3, 3), (12, 12, 3), (400, 10, 3), (400, 60, 1), (300, 20, 5)]
)
@pytest.mark.parametrize("unit", [1.0, 1e-9])
def test_radial_eigenpairs_and_table(m, k, power, unit, instruction_set, rng):
    x = unit * (np.linspace(-1, 1, m) if k == 10 else np.sort(rng.normal(size=m)))
    matrix = np.abs(x[:, None] - x) ** power
    values, vectors = host.radial_eigenpairs(x, power, k)
    expected = sorted(np.linalg.eigvalsh(matrix), key=abs, reverse=True)[:k]
    size = abs(expected[0])
    np.testing.assert_allclose(values, expected, atol=1e-14 * size)
    np.testing.assert_allclose(vectors @ matrix, values[:, None] * vectors, atol=1e-13 * size)
    np.testing.assert_allclose(vectors @ vectors.T, np.eye(k), atol=1e-13)
    new, line = unit * rng.normal(size=50), size * rng.normal(size=(2, k))
    found = host.piecewise_polynomial(new, x, host.radial_table(x, power, vectors.T, line))
    direct = np.abs(new[:, None] - x) ** power @ vectors.T + line[0] + new[:, None] * line[1]
    np.testing.assert_allclose(found, direct, atol=1e-13 * size)


@pytest.mark.parametrize(("n", "start"), [(5000, [1017, 4775, 2177]), (100_000, [24388, 59521, 43307])])
def test_subsample_is_rs(n, start):
    drawn = host.subsample(n, 2000, seed=1)
    assert list(drawn[:3] + 1) == start
    assert len(set(drawn)) == 2000
