"""Each link's parts agree with each other, and stay finite in the tails."""

import jax
import numpy as np
import pytest

from fastgam.families.links import LINKS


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
