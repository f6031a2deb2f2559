"""Fits whose θ runs to a limit, or whose Hessian is indefinite."""

import numpy as np
import pytest
from reference.cases import simulated

from fastgam import gam

DATA = simulated(300, seed=1)


def test_theta_may_run_to_its_limit(rng):
    data = DATA.assign(
        tame=rng.binomial(12, 0.2 + 0.5 * DATA["x"]), light=DATA["x"] ** 2 + rng.uniform(size=300)
    )
    for response, family, limit in (("tame", "nb()", "poisson"), ("light", "scat()", "gaussian")):
        model, expected = gam(f"{response} ~ s(x)", data, family), gam(f"{response} ~ s(x)", data, limit)
        assert model.converged_
        assert model.theta_[0] > 1e5
        assert model.criterion_ == pytest.approx(expected.criterion_, abs=1e-4)
        np.testing.assert_allclose(model.predict(se_fit=True), expected.predict(se_fit=True), 1e-3)


def test_an_indefinite_hessian_from_gross_outliers(rng):
    truth = np.sin(2 * np.pi * DATA["x"])
    y = truth + 0.1 * rng.normal(size=300) + np.where(rng.uniform(size=300) < 0.1, 200, 0)
    model = gam("y ~ s(x)", DATA.assign(y=y), "scat")
    assert model.converged_
    assert np.median(np.abs(model.fitted_values_ - truth)) < 0.1
