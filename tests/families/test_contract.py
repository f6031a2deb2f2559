"""What every family must satisfy in each of its three jobs, and what a subclass of it inherits."""

from dataclasses import replace

import jax
import numpy as np
import pytest

from fastgam.families import Family
from fastgam.families.registry import _BUILT_IN, as_family
from fastgam.introspection import snapshot
from fastgam.results.goodness import has_normal_likelihood

N = 200
ARGUMENTS = {"negbin": "2", "Tweedie": "1.3", "ocat": "R=4", "multinom": "K=2"}
# The quasi families have no distribution, so their responses are drawn from these.
DRAWN_FROM = {"quasi": "gaussian", "quasipoisson": "poisson", "quasibinomial": "binomial"}
EXPONENTIAL = {
    "gaussian",
    "binomial",
    "poisson",
    "Gamma",
    "inverse.gaussian",
    "nb",
    "negbin",
    "tw",
    "Tweedie",
}
EXPONENTIAL |= set(DRAWN_FROM)
CAPABLE = {
    "has_classes": {"ocat", "multinom"},
    "has_ranks": {"ocat"},
    "has_trials": {"binomial", "quasibinomial"},
    "is_normal": {"gaussian"},
    "is_survival": {"cox.ph"},
    "glm": EXPONENTIAL,
    "link": EXPONENTIAL | {"betar", "scat"},
}


@pytest.fixture(params=[kind.name for kind in _BUILT_IN])
def family(request):
    return as_family(f"{request.param}({ARGUMENTS.get(request.param, '')})")


@pytest.fixture
def at(family, rng):
    return family.example(*rng.uniform(size=(2, N)))


@pytest.fixture
def response(family, at, rng):
    y = as_family(DRAWN_FROM.get(family.name, family)).sample(rng, at, np.ones(N))
    response = family.response(y.T, np.ones(N), "y")
    family.check_variety(response, "y")
    return response


def subclassed(family, **members):
    """An equal family, of a user's subclass with these members."""
    made = object.__new__(type("Mine", (type(family),), {"__module__": __name__, **members}))
    vars(made).update(vars(family))
    return made


def test_its_text_spells_an_equal_built_in_family(family):
    assert as_family(repr(family)) == snapshot(family) == family
    assert family.is_built_in


def test_padding_the_response_adds_nothing_to_the_loss(family, at, response):
    eta = np.hstack([at.eta, np.repeat(at.eta[:, :1], 7, axis=1)])
    expected = np.append(family.host_loss(at.eta, response, at.theta), np.zeros(7))
    np.testing.assert_allclose(family.host_loss(eta, family.padded(response, N + 7), at.theta), expected)


def test_the_start_is_valid(family, at, response):
    theta = np.array(family.initial_theta(response.y), dtype=float)
    working, weights, constant = family.start(response, theta)
    assert working.shape == weights.shape == at.eta.shape
    assert np.isfinite(working).all()
    assert (weights > 0).all()
    assert np.isfinite(family.host_loss(np.repeat(constant[:, None], N, axis=1), response, theta)).all()


def test_the_traced_loss_is_the_hosts(family, at, response, x64):
    traced = jax.jit(family.loss, compiler_options={"xla_backend_optimization_level": 0})
    expected = family.host_loss(at.eta, response, at.theta)
    np.testing.assert_allclose(traced(at.eta, response, at.theta), expected, 1e-9, 1e-11)
    assert (family.coupling(at.eta, response) is None) == family.is_separable
    assert (family.expected_weights(at.eta, response, at.theta) is not None) == family.has_expected_weights


def test_predictions_and_residuals(family, at, response):
    predictions, slopes = family.predict(at), family.predict_slopes(at, np.ones_like(at.eta))
    assert predictions.shape == (len(family.response_names), N)
    above, below = (family.predict(replace(at, eta=at.eta * factor)) for factor in (1 + 1e-6, 1 - 1e-6))
    np.testing.assert_allclose((slopes * at.eta).sum(axis=1), (above - below) / 2e-6, 1e-5, 1e-7)
    deviances = np.maximum(family.deviances(at, response), 0)
    residuals = np.atleast_2d(family.deviance_residuals(at, response, deviances))
    np.testing.assert_allclose((residuals**2).sum(axis=0), deviances)


def test_a_subclass_has_its_own_name_and_its_parents_capabilities(family):
    mine = subclassed(family)
    assert mine.name == "Mine"
    assert not mine.is_built_in
    for capability, names in CAPABLE.items():
        for each in (family, mine):
            assert bool(getattr(each.capabilities, capability)) == (family.name in names), capability


def test_a_subclass_with_its_own_loss_loses_the_shortcuts(family):
    mine = subclassed(family, loss=lambda self, *arguments: 2 * family.loss(*arguments))
    assert not mine.is_quadratic
    assert not has_normal_likelihood(mine)
    assert has_normal_likelihood(subclassed(family)) == (family.name == "gaussian")


def test_each_member_belongs_to_one_job():
    members = [name for job in Family.__mro__ for name in vars(job) if not name.startswith("_")]
    assert len(members) == len(set(members))
