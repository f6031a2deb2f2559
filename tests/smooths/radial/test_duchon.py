import numpy as np
import pytest
from reference.cases import simulated

import fastgam

DATA = simulated(150, seed=4)


@pytest.mark.parametrize("covariates", ["x", "x, u", "x, u, z"])
def test_it_is_the_thin_plate_spline_when_s_is_zero(covariates):
    duchon, thin_plate = (
        fastgam.gam(f"y ~ s({covariates}, bs='{code}', m=2, k=15)", DATA) for code in ("ds", "tp")
    )
    np.testing.assert_allclose(duchon.fitted_values_, thin_plate.fitted_values_, atol=1e-5)


@pytest.mark.parametrize("unit", [1e-8, 1e7])
def test_the_fit_does_not_depend_on_the_unit(unit):
    plain, scaled = (fastgam.gam("y ~ s(x, bs='ds')", DATA.assign(x=DATA["x"] * c)) for c in (1, unit))
    np.testing.assert_allclose(scaled.fitted_values_, plain.fitted_values_, atol=1e-6)


@pytest.mark.parametrize("s", [0, 0.4, 3])
def test_an_impossible_s_is_moved_with_a_warning(s):
    with pytest.warns(fastgam.FastGAMWarning, match=f"moved from {s} to 0.5"):
        moved = fastgam.gam(f"y ~ s(x, u, bs='ds', m=c(1,{s}))", DATA)
    assert moved.criterion_ == fastgam.gam("y ~ s(x, u, bs='ds', m=c(1,0.5))", DATA).criterion_


@pytest.mark.parametrize(("m", "message"), [("0", "at least 1"), ("c(2,0,1)", "two values at most")])
def test_bad_orders_are_refused(m, message):
    with pytest.raises(fastgam.FormulaError, match=message):
        fastgam.gam(f"y ~ s(x, bs='ds', m={m})", DATA)
