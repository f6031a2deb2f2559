import math

import numpy as np
import pytest
from reference.cases import simulated
from scipy.special import kv

import fastgam
from fastgam.smooths.radial.gaussian_process import Correlation

DATA = simulated(150, seed=4)


@pytest.mark.parametrize(("kind", "smoothness"), [(3, 1.5), (4, 2.5), (5, 3.5)])
def test_the_matern_correlations_equal_their_bessel_form(kind, smoothness):
    t = np.linspace(0.01, 8, 40)
    expected = 2 ** (1 - smoothness) / math.gamma(smoothness) * t**smoothness * kv(smoothness, t)
    np.testing.assert_allclose(Correlation(kind, 2.0, 1.0)(2 * t), expected)


def test_a_stationary_process_returns_to_a_constant_far_from_the_data():
    far = {"x": np.array([-30.0, 50.0])}
    stationary, trending = (fastgam.gam(f"y ~ s(x, bs='gp', m=c({m},0.3))", DATA) for m in (-3, 3))
    assert np.ptp(stationary.predict(far)) < 1e-12 < 1 < np.ptp(trending.predict(far))


def test_functions_lost_in_rounding_change_nothing():
    few, many = (fastgam.gam(f"y ~ s(x, bs='gp', m=c(2,0.5,2), k={k})", DATA) for k in (14, 50))
    assert many.converged_
    np.testing.assert_allclose(many.fitted_values_, few.fitted_values_, atol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("x, m=6", "first entry of m"),
        ("x, m=c(2,1,2.5)", "at most 2"),
        ("x, m=c(3,1,1.5)", "only the power exponential"),
        ("x, m=c(2,1,1,1)", "three values at most"),
        ("x, z, u, v, m=1", "three covariates at most"),
    ],
)
def test_bad_options_are_refused(arguments, message):
    with pytest.raises(fastgam.FormulaError, match=message):
        fastgam.gam(f"y ~ s({arguments}, bs='gp')", DATA)
