import jax
import numpy as np
import pytest
from scipy import integrate, stats

import fastgam
from fastgam import families
from fastgam.families.exponential.variance import VARIANCES
from fastgam.families.links import LINKS
from fastgam.families.registry import as_family

DENSITIES = {
    "gaussian": lambda mean, scale: stats.norm(mean, np.sqrt(scale)).logpdf,
    "binomial": lambda mean, scale: stats.bernoulli(mean).logpmf,
    "poisson": lambda mean, scale: stats.poisson(mean).logpmf,
    "Gamma": lambda mean, scale: stats.gamma(1 / scale, scale=mean * scale).logpdf,
    "inverse.gaussian": lambda mean, scale: stats.invgauss(mean * scale, scale=1 / scale).logpdf,
}


@pytest.mark.parametrize("name", LINKS)
def test_a_links_parts_agree_in_numpy_and_jax(name, x64):
    link, mean = LINKS[name], np.array([1e-6, 0.2, 0.5, 0.97])
    eta = link(mean)
    for values in (eta, jax.numpy.asarray(eta)):
        np.testing.assert_allclose(link.mean(values), mean, rtol=1e-9)
        np.testing.assert_allclose(link.log_mean(values), np.log(mean), rtol=1e-9)
        np.testing.assert_allclose(link.log_complement(values), np.log1p(-mean), rtol=1e-9)
        np.testing.assert_allclose(link.slope(values), jax.jit(jax.vmap(jax.grad(link.mean)))(eta), rtol=1e-9)


@pytest.mark.parametrize("name", ["logit", "probit", "cloglog", "cauchit"])
def test_fourth_derivatives_are_finite_far_in_the_tails(name, x64):
    for function in (LINKS[name].log_mean, LINKS[name].log_complement):
        for _ in range(4):
            function = jax.grad(function)
        assert np.isfinite(jax.jit(jax.vmap(function))(np.array([-800.0, -30, 0, 30, 800]))).all()


@pytest.mark.parametrize("name", VARIANCES)
def test_the_loss_is_the_integral_that_defines_quasi_likelihood(name):
    variance, y = VARIANCES[name], np.array([0.3])
    expected = integrate.quad(lambda t: (0.3 - t) / variance(np.float64(t)), 0.8, 0.3)[0]
    assert variance.kernel(LINKS["identity"], np.array([0.8]), y) + variance.baseline(y) == pytest.approx(
        expected
    )


@pytest.mark.parametrize("name", DENSITIES)
def test_simulated_data_are_recovered_and_the_likelihood_is_scipys(name):
    family = as_family(name)
    scale = 0.02 if family.has_scale else None
    data = fastgam.datasets.simulate(1500, family, scale=scale, seed=2)
    model = fastgam.gam("y ~ s(x0) + s(x1) + s(x2, k=15)", data, family, scale=scale)
    eta, error = model.predict(pred_type="link", se_fit=True)
    assert np.mean(np.abs(eta - data["eta"]) < 2 * error) > 0.7
    expected = DENSITIES[name](model.fitted_values_, scale)(data["y"]).sum()
    assert model.log_likelihood_ == pytest.approx(expected, abs=1e-7)
    assert model.aic_ >= 2 * model.edf_total_ - 2 * expected


def test_spellings():
    assert (
        as_family("GAMMA(link='log')")
        == as_family("Gamma(log)")
        == families.Gamma(link="log")
        != families.Gamma()
    )
    assert as_family(families.InverseGaussian) == as_family("inverse_gaussian(link=1/mu^2)")
    assert repr(as_family("quasi(link=logit, variance=mu(1-mu))")) == "quasi(link=logit, variance=mu(1-mu))"


@pytest.mark.parametrize(
    ("family", "message"),
    [
        ("poison", "Did you mean 'poisson'"),
        ("binomial(link=logti)", "Did you mean 'logit'"),
        ("poisson(theta=2)", "takes link"),
        ("quasi(variance=mu^4)", "no variance"),
        (3, "must be a string"),
    ],
)
def test_mistakes_are_named(family, message):
    with pytest.raises(fastgam.FormulaError, match=message):
        as_family(family)
