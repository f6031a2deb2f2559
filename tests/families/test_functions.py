import jax
import mpmath
import numpy as np
import pytest

from fastgam.families.extended.tweedie_density import saturated_log_density
from fastgam.families.functions import log1p_ratio, stirling_error


@pytest.mark.parametrize(
    ("function", "exact", "points"),
    [
        (
            stirling_error,
            lambda a: mpmath.loggamma(a) - (a - 0.5) * mpmath.log(a) + a - mpmath.log(2 * mpmath.pi) / 2,
            [1e-8, 0.3, 7.99, 8.0, 40.0, 1e9],
        ),
        (log1p_ratio, lambda u: mpmath.log1p(u) / u, [-0.99, -0.101, -0.099, 1e-12, 0.101, 500.0]),
    ],
)
def test_four_derivatives_against_high_precision(function, exact, points, x64):
    for order in range(5):
        with mpmath.workdps(60):
            expected = [float(mpmath.diff(exact, mpmath.mpf(x), order)) for x in points]
        np.testing.assert_allclose(jax.jit(jax.vmap(function))(np.array(points)), expected, rtol=1e-8)
        function = jax.grad(function)


@pytest.mark.parametrize("p", [1.01, 1.5, 1.99])
@pytest.mark.parametrize("count", [0.01, 3.0, 16.5, 40.0, 900.0])
def test_the_tweedie_series_against_all_of_its_terms(p, count):
    y, shape = 2.0, (2 - p) / (p - 1)
    scale = y ** (2 - p) / ((2 - p) * count)
    unit = scale * (p - 1) * y ** (p - 1)

    def term(j):
        poisson = j * mpmath.log(count) - count - mpmath.loggamma(j + 1)
        return (
            mpmath.exp(poisson + j * shape * mpmath.log(y / unit) - y / unit - mpmath.loggamma(j * shape)) / y
        )

    with mpmath.workdps(30):
        expected = float(mpmath.log(mpmath.fsum(map(term, range(1, int(1.4 * count) + 80)))))
    assert saturated_log_density(np.array([y]), p, np.log(scale))[0] == pytest.approx(
        expected, abs=1e-9, rel=1e-11
    )
