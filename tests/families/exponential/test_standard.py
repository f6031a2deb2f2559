import numpy as np
import pytest
from scipy import integrate, stats

import fastgam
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
