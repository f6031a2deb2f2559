import jax.numpy as jnp
import numpy as np
import pytest

import fastgam
from fastgam.families import Family, saturation
from fastgam.families.density import row_loss
from fastgam.families.registry import as_family


@pytest.mark.parametrize("name", ["betar", "betar(link=cauchit)", "ziP", "ziplss", "shash", "gevlss", "scat"])
def test_newtons_method_finds_what_trials_find(name, rng):
    family = as_family(name)
    at = family.example(*rng.uniform(size=(2, 300)))
    weights = np.append(0, rng.uniform(0.5, 2, 299))
    response = family.response(family.sample(rng, at, np.ones(300)), weights, "y")
    with np.errstate(all="ignore"):
        by_trials = saturation._by_trials(row_loss(family, response, at.theta), at.eta)
    np.testing.assert_allclose(
        saturation.least_loss(family, response, at.theta, at.eta), by_trials, atol=1e-10
    )


def test_a_loss_with_a_corner_is_left_to_trials(rng):
    class Laplace(Family):
        def log_density(self, eta, y, theta):
            return -jnp.abs(y - eta[0])

    response = fastgam.families.Response(rng.normal(size=50), np.ones(50))
    assert saturation.least_loss(Laplace(), response, np.zeros(0), np.zeros((1, 50))).max() < 1e-4
