import math

import numpy as np
import pytest
from reference.cases import simulated

import fastgam
from fastgam.smooths.radial.sphere import sphere_kernel

DATA = simulated(150, seed=4)


@pytest.mark.parametrize("m", range(5))
def test_the_kernels_equal_their_legendre_series(m):
    degree, cosine = np.arange(1.0, 4000), np.linspace(-1, 0.95, 9)
    if m == 0:
        terms = (2 * degree + 1) / (2 * degree**2 * (degree + 1) ** 2)
    else:
        terms = 1 / np.prod([degree + j for j in range(1, m + 2)], axis=0)
    series = np.polynomial.legendre.legval(cosine, np.r_[0, terms]) / (2 * math.pi)
    np.testing.assert_allclose(sphere_kernel(m, np.sqrt(2 - 2 * cosine)), series, atol=1e-8)


def test_there_is_no_seam_at_the_date_line_or_a_pole():
    model = fastgam.gam("y ~ s(lat, lon, bs='sos', k=20)", DATA)
    one, other = ({"lat": np.array([20.0, 90]), "lon": np.array(lon)} for lon in ([180.0, 0], [-180.0, 77]))
    np.testing.assert_allclose(model.predict(one), model.predict(other))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [("lon, lat", "latitude first"), ("lat", "two covariates"), ("lat, lon, m=5", "from -2 to 4")],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(fastgam.FastGAMError, match=message):
        fastgam.gam(f"y ~ s({arguments}, bs='sos')", DATA)
