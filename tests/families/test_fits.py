"""Fits with the extended and several-predictor families, beyond what mgcv's stored results cover."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import gammaln
from reference.cases import simulated
from scipy import stats

from fastgam import DataError, FormulaError, gam
from fastgam.datasets import simulate
from fastgam.families import Family, register_family

DATA = simulated(300, seed=1)


class Counts(Family):
    def log_density(self, eta, y, theta):
        size = jnp.exp(theta[0])
        gammas = gammaln(y + size) - gammaln(size) - gammaln(y + 1)
        return gammas + size * theta[0] + y * eta[0] - (y + size) * jnp.logaddexp(eta[0], theta[0])

    def initial(self, y):
        return [np.log(y + 0.5)]

    def initial_theta(self, y):
        return [0.0]


def test_a_users_family_equals_the_built_in_one():
    register_family("counts", Counts)
    own, built_in = (gam("count ~ s(x) + s(z)", DATA, family) for family in ("counts", "nb"))
    np.testing.assert_allclose(own.coefficients_, built_in.coefficients_, atol=1e-6)
    assert own.criterion_ == pytest.approx(built_in.criterion_, abs=1e-7)
    assert own.log_likelihood_ == pytest.approx(built_in.log_likelihood_, abs=1e-5)
    np.testing.assert_allclose(np.exp(own.theta_), built_in.theta_, 1e-5)
    np.testing.assert_allclose(own.residuals(), built_in.residuals(), atol=1e-4)
    assert own.summary().deviance_explained == pytest.approx(built_in.summary().deviance_explained, abs=1e-5)
    assert len(own.plot().axes) == 2
    with pytest.raises(FormulaError, match="no quantile residuals"):
        own.residuals("quantile")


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


def test_a_factor_response_gives_class_probabilities():
    ranked = "ordered(g, levels=c('a', 'b', 'c')) ~ s(y)"
    for formula, family in ((["g ~ s(y)", "~ s(y)"], "multinom(K=2)"), (ranked, "ocat(R=3)")):
        probabilities = gam(formula, DATA, family).predict(DATA[:5])
        assert probabilities.shape == (5, 3)
        np.testing.assert_allclose(probabilities.sum(axis=1), 1)


@pytest.mark.slow
def test_twlss_recovers_its_three_predictors():
    data = simulate(800, "twlss", seed=1)
    model = gam(["y ~ s(x0) + s(x1) + s(x2)", "~ 1", "~ x3"], data, "twlss", method="EFS")
    eta, errors = model.predict(pred_type="link", se_fit=True)
    assert model.converged_
    assert (np.mean(np.abs(eta - data[["eta", "eta2", "eta3"]]) < 3 * errors, axis=0) > 0.9).all()


def test_the_choice_of_optimiser_is_reported_and_a_named_one_respected():
    data = simulated(600, seed=1).assign(many=np.arange(600) % 33)
    formula = "count ~ s(x, by=factor(many), k=3, bs='cr') + s(z, k=5)"
    chosen, named = gam(formula, data, "poisson"), gam(formula, data, "poisson", method="EFS")
    assert (chosen.lambda_strategy_, named.lambda_strategy_) == ("approximate-newton", "efs")
    assert "34 smoothing parameters" in chosen.lambda_strategy_reason_
    for model in (chosen, named):
        assert model.converged_
        assert model.lambda_strategy_reason_ in str(model.summary())
        assert np.isfinite(model.aic_)
    np.testing.assert_allclose(named.linear_predictor_, chosen.linear_predictor_, atol=1e-3)


@pytest.mark.parametrize(
    ("formula", "family", "options", "error", "message"),
    [
        ("y ~ x", "gaulss", {}, FormulaError, "list of 2 formulas"),
        (["y ~ x", "y ~ z"], "gaulss", {}, FormulaError, "Only the first"),
        (["y ~ x", "~ z"], "mvn", {}, FormulaError, "no response"),
        (["y ~ x", "I(2 * y) ~ z"], "mvn", {}, DataError, "collinear"),
        (["y ~ x", "~ z"], "gaulss(link=list('identity', 'log'))", {}, FormulaError, "logb"),
        (["I(0 * y) ~ x", "~ z"], "gaulss", {}, DataError, "constant"),
        (["v ~ x", "~ z"], "gammals", {}, DataError, "positive"),
        (["size ~ x", "~ 1", "~ 1"], "zaga", {}, DataError, "both zeros"),
        ("count ~ x", "nb", {"method": "GCV.Cp"}, FormulaError, "cannot fit"),
        ("count ~ x", "negbin", {}, FormulaError, "theta"),
        ("count ~ x", "nb(link=logit)", {}, FormulaError, "link must be"),
        ("v ~ x", "tw", {}, DataError, "zero or more"),
        ("size ~ x", "Tweedie(2.5)", {}, FormulaError, "p must be"),
        ("y ~ x", "betar", {}, DataError, "from 0 to 1"),
        ("y ~ x", "ziP", {}, DataError, "whole numbers"),
        ("trials ~ x", "ocat", {}, FormulaError, "number of classes"),
        ("trials ~ x", "ocat(R=4)", {}, DataError, "from 1 to 4"),
        ("trials ~ x", "ocat(R=9)", {}, DataError, "no row of class 9"),
        ("g ~ x", "multinom", {}, DataError, "3 levels"),
        ("size ~ x", "cox.ph", {"weights": "w"}, DataError, "0 or 1"),
        ("y ~ x", Family(), {}, FormulaError, "initial"),
    ],
)
def test_mistakes_are_named(formula, family, options, error, message):
    with pytest.raises(error, match=message):
        gam(formula, DATA, family, **options)
