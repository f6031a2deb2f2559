"""Fits with a user's family, the choice of optimiser, and the mistakes that a fit names."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import gammaln
from reference.cases import simulated

from fastgam import DataError, FormulaError, gam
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
    users, built_in = (gam("count ~ s(x) + s(z)", DATA, family) for family in ("counts", "nb"))
    np.testing.assert_allclose(users.coefficients_, built_in.coefficients_, atol=1e-6)
    assert users.criterion_ == pytest.approx(built_in.criterion_, abs=1e-7)
    assert users.log_likelihood_ == pytest.approx(built_in.log_likelihood_, abs=1e-5)
    np.testing.assert_allclose(np.exp(users.theta_), built_in.theta_, 1e-5)
    np.testing.assert_allclose(users.residuals(), built_in.residuals(), atol=1e-4)
    assert users.summary().deviance_explained == pytest.approx(
        built_in.summary().deviance_explained, abs=1e-5
    )
    assert len(users.plot().axes) == 2
    with pytest.raises(FormulaError, match="no quantile residuals"):
        users.residuals("quantile")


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
