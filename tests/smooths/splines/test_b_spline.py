import numpy as np
import pytest
from reference.cases import simulated
from scipy.interpolate import BSpline as ScipySpline

import fastgam
from fastgam.smooths import BasisSpec, BSpline

DATA = simulated(100, seed=4)


@pytest.mark.parametrize("degree", [0, 1, 3, 4])
def test_each_penalty_is_the_integral_of_a_squared_derivative_on_uneven_knots(degree, rng):
    knots = np.cumsum(rng.integers(1, 5, 9 + degree)).astype(float)
    ends = knots[[degree, 8]]
    spec = BasisSpec("s(x)", ("x",), 8, (degree, *range(degree + 1)), knots=(knots,))
    basis, coefficients = BSpline.construct(spec, [ends]), rng.normal(size=8)
    middles = np.arange(ends[0] + 0.0005, ends[1], 0.001)
    spline = ScipySpline(knots, coefficients, degree)
    np.testing.assert_allclose(basis.evaluate([middles]) @ coefficients, spline(middles), atol=1e-12)
    found = [coefficients @ penalty.matrix @ coefficients for penalty in basis.penalties]
    integrals = [0.001 * np.sum(spline(middles, order) ** 2) for order in range(degree + 1)]
    np.testing.assert_allclose(found, integrals, rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "knots", "message"),
    [
        ("m=c(2,3)", None, "no derivative of order 3"),
        ("m=c(3,2,2)", None, "same penalty twice"),
        ("k=5", {"x": [-1, 0, 1, 2]}, "four knots need k of at least 6"),
        ("k=8", {"x": [0.2, 0.3, 1, 2]}, "Widen them"),
        ("k=8", {"x": [0, 0.5, 1]}, "Give 12"),
    ],
)
def test_bad_options_are_refused(options, knots, message):
    with pytest.raises(fastgam.FormulaError, match=message):
        fastgam.gam(f"y ~ s(x, bs='bs', {options})", DATA, knots=knots)
