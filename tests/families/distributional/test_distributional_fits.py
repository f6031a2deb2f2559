"""Fits with several predictors, beyond what mgcv's stored results cover."""

import numpy as np
import pytest
from reference.cases import simulated
from scipy import stats

from fastgam import gam
from fastgam.datasets import simulate

DATA = simulated(300, seed=1)


@pytest.mark.slow
def test_zaga_is_its_binomial_and_gamma_parts(rng):
    data = DATA.assign(zero=DATA["event"], y=DATA["size"] * (1 - DATA["event"]))
    smooth, options = "s(x, bs='cr', k=6)", {"knots": {"x": np.linspace(0, 1, 6)}}
    joint = gam([f"y ~ {smooth}", "~ 1", f"~ {smooth}"], data, "zaga", **options)
    binomial = gam(f"zero ~ {smooth}", data, "binomial", **options)
    gamma = gam(f"y ~ {smooth}", data[data["y"] > 0], "Gamma(link=log)", **options)
    eta, errors = joint.predict(data, "link", se_fit=True)
    np.testing.assert_allclose(
        [eta[:, 2], errors[:, 2]], binomial.predict(data, "link", se_fit=True), atol=1e-5
    )
    # The gamma fit estimates its scale by REML, where the joint one takes the mode; at that scale they agree.
    scale = np.exp(2 * eta[0, 1])
    assert scale == pytest.approx(gamma.scale_, rel=0.1)
    penalty = (
        joint._fitted.design.smooths[0].term.penalty_scales[0]
        / gamma._fitted.design.smooths[0].term.penalty_scales[0]
    )
    same = gam(
        f"y ~ {smooth}",
        data[data["y"] > 0],
        "Gamma(link=log)",
        sp=[joint.smoothing_params_[0] * scale * penalty],
        **options,
    )
    np.testing.assert_allclose(eta[:, 0], same.predict(data, "link"), atol=1e-7)
    np.testing.assert_allclose(
        joint.predict(data)[:, 0], same.predict(data) * (1 - binomial.predict(data)), 1e-5
    )


@pytest.mark.parametrize("shape", [-0.55, 0.4])
@pytest.mark.slow
def test_gev_steps_stay_in_the_support(shape, rng):
    y = 5 * np.sin(3 * DATA["x"]) + stats.genextreme(-shape).rvs(300, random_state=rng) * np.exp(DATA["z"])
    model = gam(["y ~ s(x)", "~ s(z)", "~ 1"], DATA.assign(y=y), "gevlss")
    location, scale, estimate = model.fitted_values_.T
    assert model.converged_
    assert estimate[0] == pytest.approx(shape, abs=0.15)
    assert model.log_likelihood_ == pytest.approx(
        stats.genextreme(-estimate, location, scale).logpdf(y).sum()
    )


def test_response_predictions_are_in_natural_terms():
    data = simulate(400, "gaulss", seed=1)
    model = gam(["y ~ s(x1) + s(x2) + offset(f0)", "~ s(x3) + offset(x0 / 9)"], data, "gaulss")
    (eta, eta_errors), (values, errors) = (
        model.predict(data, "link", se_fit=True),
        model.predict(data, se_fit=True),
    )
    np.testing.assert_allclose(values, np.c_[eta[:, 0], 0.01 + np.exp(eta[:, 1])])
    np.testing.assert_allclose(errors, eta_errors * np.c_[np.ones(400), np.exp(eta[:, 1])], 1e-7)
    np.testing.assert_allclose(model.fitted_values_, values)
    np.testing.assert_allclose(model.residuals("quantile"), model.residuals("pearson"), atol=1e-9)
    assert list(model.predict(data, "terms")) == ["s(x1)", "s(x2)", "s.1(x3)"]
    assert list(model.summary().parametric.index) == ["Intercept", "Intercept.1"]
    assert len(model.plot().axes) == 3


@pytest.mark.slow
def test_twlss_recovers_its_three_predictors():
    data = simulate(800, "twlss", seed=1)
    model = gam(["y ~ s(x0) + s(x1) + s(x2)", "~ 1", "~ x3"], data, "twlss", method="EFS")
    eta, errors = model.predict(pred_type="link", se_fit=True)
    assert model.converged_
    assert (np.mean(np.abs(eta - data[["eta", "eta2", "eta3"]]) < 3 * errors, axis=0) > 0.9).all()
