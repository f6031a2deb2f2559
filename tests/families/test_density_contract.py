"""What every family with a density must satisfy."""

from dataclasses import replace
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from families.density_points import POINTS, as_response
from scipy import stats

from fastgam.families import Parameters
from fastgam.families.registry import _BUILT_IN, as_family

CLASSES = {"binomial": 2, "ocat": 4, "multinom": 3}
COUNTS = ("poisson", "nb", "negbin", "ziP", "ziplss")
WITH_ATOM = ("tw", "Tweedie", "twlss", "zaga")
SCALE = 0.4


def test_every_family_with_a_density_is_here():
    no_density = {"quasi", "quasipoisson", "quasibinomial", "cox.ph"}
    assert {as_family(name).name for name in POINTS} == {family.name for family in _BUILT_IN} - no_density


def ordinary(name, n):
    family, (eta, theta, _) = as_family(name), POINTS[name][0]
    return family, Parameters(
        np.repeat(np.array(eta)[:, None], n, 1), np.array(theta), SCALE if family.has_scale else 1
    )


@pytest.mark.parametrize("name", POINTS)
@pytest.mark.slow_after(3)
def test_derivatives_to_fourth_order(name, x64, rng):
    """Each order, along a direction in (η, θ, log φ), against differences of the one below."""
    family, K = as_family(name), len(POINTS[name][0][0])

    def log_likelihood(x, response):
        log_scale = x[-1] * family.has_scale
        loss = family.loss(x[:K, None], response, x[K:-1]).sum()
        return family.saturated(response, x[K:-1], log_scale) - loss * jnp.exp(-log_scale)

    def derivatives(t, x, direction, response):
        def ladder(order):
            if order == 0:
                return lambda t: [log_likelihood(x + t * direction, response)]

            def higher(t):
                values, slopes = jax.jvp(ladder(order - 1), (t,), (1.0,))
                return [*values, slopes[-1]]

            return higher

        return jnp.stack(ladder(4)(t))

    evaluate, h = jax.jit(derivatives, compiler_options={"xla_backend_optimization_level": 0}), 2e-4
    for eta, theta, y in POINTS[name]:
        x, response = np.array([*eta, *theta, np.log(SCALE)]), as_response(family, np.array(y)[..., None])
        direction = rng.uniform(0.3, 1, len(x)) * rng.choice([-1, 1], len(x)) / np.sqrt(len(x))
        at = np.array([evaluate(step * h, x, direction, response) for step in (-2, -1, 0, 1, 2)])
        differences = np.array([1, -8, 0, 8, -1]) @ at[:, :-1] / (12 * h)
        assert np.isfinite(at).all()
        np.testing.assert_allclose(at[2, 1:], differences, rtol=1e-5, atol=1e-6, err_msg=str((eta, theta, y)))
        on_host = family.host_loss(x[:K, None], response, x[K:-1])
        np.testing.assert_allclose(on_host, jax.jit(family.loss)(x[:K, None], response, x[K:-1]), 1e-9, 1e-11)


def density(name, y):
    family, at = ordinary(name, 1)
    # Constants that only make the reported log-likelihood equal mgcv's are no part of the density.
    has_constant = hasattr(family, "variance")
    values = []
    with np.errstate(all="ignore"):
        for value in y:
            response = as_response(family, [value])
            total = family.saturated(
                response, at.theta, np.log(at.scale)
            ) + has_constant * family.saturated_constant(response)
            loss = (
                family.loss(at.eta, response, at.theta)
                if family.name != "shash"
                else -family.log_density(at.eta, response.y, at.theta)
            )
            values.append(total - loss[0] / at.scale)
    return np.nan_to_num(np.exp(values))


@cache
def masses(name):
    """Points that cover the support, and the probability that quadrature gives to each."""
    kind = as_family(name).name
    if kind in CLASSES or kind in COUNTS:
        y = np.arange(CLASSES.get(kind, 120), dtype=float)
        return y, density(name, y)
    t, step = np.linspace(-4, 4, 801, retstep=True)
    if kind == "betar":
        y = 1 / (1 + np.exp(-3 * t))
        return y, density(name, y) * 3 * y * (1 - y) * step
    if kind in ("Gamma", "inverse.gaussian", "gammals", *WITH_ATOM):
        y = np.exp(4 * t - 9)
        spread = density(name, y) * 4 * y * step
        return (np.r_[0, y], np.r_[density(name, [0.0]), spread]) if kind in WITH_ATOM else (y, spread)
    return np.sinh(2 * t), density(name, np.sinh(2 * t)) * 2 * np.cosh(2 * t) * step


UNIVARIATE = [name for name in POINTS if name != "mvn(d=2)"]


@pytest.mark.parametrize("name", UNIVARIATE)
def test_the_density_sums_to_one_and_gives_the_moments_and_the_distribution(name):
    y, mass = masses(name)
    family, at = ordinary(name, len(y))
    assert mass.sum() == pytest.approx(1, abs=2e-6)
    if (moments := family.moments(at)) is not None:
        assert moments[0][0] == pytest.approx(mass @ y, rel=1e-5)
        assert at.scale * moments[1][0] == pytest.approx(mass @ y**2 - (mass @ y) ** 2, rel=1e-4)
    below, up_to = family.cdf(at, as_response(family, y))
    np.testing.assert_allclose((below + up_to) / 2, mass.cumsum() - mass / 2, atol=2e-4)


@pytest.mark.parametrize("name", POINTS)
def test_the_sampler_draws_from_it(name, rng):
    family, at = ordinary(name, 20_000)
    y = family.sample(rng, at, np.ones(20_000)) - getattr(family, "first_class", 0)
    below, up_to = family.cdf(at, as_response(family, y))
    assert (
        stats.kstest((below + (up_to - below) * rng.uniform(size=below.shape)).ravel(), "uniform").pvalue
        > 1e-3
    )


@pytest.mark.parametrize("name", POINTS)
def test_deviances_and_expected_weights(name, rng):
    family, at = ordinary(name, 4000)
    response = as_response(family, family.sample(rng, at, np.ones(4000)) - getattr(family, "first_class", 0))
    loss, deviances = family.loss(at.eta, response, at.theta), family.deviances(at, response)
    assert deviances.min() > -1e-9
    step = 0.01 * np.eye(len(at.eta))[:, :1]
    above, below = (family.loss(at.eta + sign * step, response, at.theta) for sign in (1, -1))
    np.testing.assert_allclose(
        family.deviances(replace(at, eta=at.eta + step), response) - deviances, 2 * (above - loss), atol=1e-7
    )
    if (expected := family.expected_weights(at.eta, response, at.theta)) is not None:
        observed = (above + below - 2 * loss) / 0.01**2
        assert abs(observed.mean() - expected.mean()) < 4 * observed.std() / np.sqrt(4000) + 1e-3


def test_the_multivariate_normal_density_is_scipys(rng):
    (family, at), y = ordinary("mvn(d=2)", 5), rng.normal(size=(2, 5))
    expected = stats.multivariate_normal(at.eta[:2, 0], family.covariance(at)).logpdf(y.T)
    np.testing.assert_allclose(family.log_density(at.eta, y, at.theta), expected)
