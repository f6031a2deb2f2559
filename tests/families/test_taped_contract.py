"""Every family gives the same likelihood on tapes as when JAX traces it, in its tails and beyond them too."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from families.density_points import POINTS, as_response

import fastgam
from fastgam import ops
from fastgam.engine.state import EXACT, EXACT_GRADIENT
from fastgam.families.registry import _BUILT_IN, as_family
from fastgam.ops.arrays import namespace
from fastgam.ops.host import HostMatrix
from fastgam.paths.problems.likelihoods import ModelRows

CASES = POINTS | {
    "binomial": [([0.2], [], 1.0), ([-40.0], [], 1.0), ([40.0], [], 0.0)],
    "binomial(link=probit)": [([0.2], [], 1.0), ([-25.0], [], 1.0), ([7.0], [], 0.0)],
    "quasibinomial(link=cauchit)": [([0.2], [], 0.5), ([-1e4], [], 1.0)],
    "quasipoisson(link=sqrt)": [([2.0], [], 3.0), ([0.03], [], 1.0)],
    "quasi(link=inverse, variance='mu^2')": [([0.5], [], 2.0), ([1e3], [], 0.01)],
    "cox.ph": [([0.3], [], 2.0), ([900.0], [], 2.0), ([-900.0], [], 2.0)],
}
BEYOND = (-np.inf, -800.0, -1.0, 0.0, 800.0, np.inf, np.nan)
N = 5


def test_every_family_is_here():
    assert {as_family(name).name for name in CASES} == {family.name for family in _BUILT_IN}


def rows_near(family, eta, y):
    """Rows whose predictors are near `eta` at the coefficients 0.01. Each predictor has two columns."""
    rng, K = np.random.default_rng(1), len(eta)
    matrix = HostMatrix(rng.uniform(-1, 1, (N, 2 * K)), np.array([N, *range(0, 2 * K + 1, 2)]))
    if family.is_separable:
        response = as_response(family, np.repeat(np.array(y)[..., None], N, axis=-1))
        response = replace(response, weights=np.arange(N) / 2)
    else:
        times_and_strata = np.array([[y, 1, 3, y, 5], [0, 0, 0, 0, 1]]).T
        response = family.response(times_and_strata, np.array([1.0, 0, 1, 1, 1]), "time")
    return ModelRows(family, matrix, response, np.repeat(np.array(eta)[:, None], N, axis=1), np.zeros(K))


def methods(likelihood, beta, theta, order, expected):
    rng, x = np.random.default_rng(2), namespace(beta).concatenate([beta, theta])
    A, u, directions = (
        np.cov(rng.normal(size=(len(beta), 30))),
        rng.normal(size=len(beta)),
        rng.normal(size=len(x)),
    )
    at = likelihood.expand(beta, theta)
    joint = likelihood.joint(at, theta)
    found = {
        "expand": at,
        "joint": (joint.gradient, joint.hessian @ directions),
        "saturation": likelihood.saturation(theta, np.log(0.4)),
        "information": likelihood.information(beta, theta) if expected else None,
        "third": likelihood.trace_gradient(A, x, expected),
    }
    if order == EXACT:
        found["fourth"] = likelihood.fourth(A, u, x, directions[:, None], expected)
    return found


def both_ways(name, expected):
    """A function of a point, which gives all that the traced and the taped likelihood know there."""
    family = as_family(name)
    order = EXACT_GRADIENT if family.has_costly_derivatives else EXACT
    # The traced side is the yardstick, and runs for a moment, so it is not worth optimising.
    options = {"xla_backend_optimization_level": 0, "xla_disable_hlo_passes": "algsimp"}
    traced = jax.jit(methods, static_argnums=(3, 4), compiler_options=options)

    def evaluate(eta, theta, y):
        rows, beta, theta = rows_near(family, eta, y), np.full(2 * len(eta), 0.01), np.array(theta, float)
        taped = rows.taped(len(theta), len(theta), order, expected)
        assert taped is not None
        return traced(rows.traced(), beta, theta, order, expected), methods(
            taped, beta, theta, order, expected
        )

    return evaluate


def assert_agree(traced, taped, point):
    for method in traced:
        for theirs, ours in zip(*map(jax.tree.leaves, (traced[method], taped[method])), strict=True):
            size = max(np.abs(theirs).max(), 1)
            np.testing.assert_allclose(
                ours, theirs, 1e-7, 1e-9 * size, equal_nan=False, err_msg=f"{method} {point}"
            )


@pytest.mark.parametrize("name", CASES)
def test_tapes_give_what_tracing_gives(name, x64):
    evaluate = both_ways(name, expected=False)
    for point in CASES[name]:
        assert_agree(*evaluate(*point), point)
    eta, theta, y = CASES[name][0]
    for place in range(len(eta) + len(theta)):
        for value in BEYOND:
            x = np.array([*eta, *theta])
            x[place] = value
            traced, taped = (each["expand"] for each in evaluate(x[: len(eta)], x[len(eta) :], y))
            np.testing.assert_allclose(taped.loss, traced.loss, 1e-9, 1e-9, err_msg=str(x))
            if np.isnan(value) and place < len(eta):
                assert np.isnan(taped.loss)


@pytest.mark.parametrize("name", ["Gamma(link=log)", "binomial(link=cloglog)", "nb()", "scat()", "betar()"])
@pytest.mark.slow_after(2)
def test_so_do_those_of_the_expected_curvature(name, x64):
    traced, taped = both_ways(name, expected=True)(*CASES[name][0])
    assert not np.allclose(taped["information"], taped["expand"].curvature)
    assert_agree(traced, taped, name)


@pytest.mark.parametrize("name", ["tw", "cox.ph"])
def test_a_fit_has_the_same_bits_on_one_thread_or_two(name):
    data, found = fastgam.datasets.simulate(4000, name, seed=1), []
    try:
        for threads in (1, 2):
            fastgam.set_threads(threads)
            model = fastgam.gam("y ~ s(x1) + s(x2)", data, name, weights=data.get("event"))
            found.append(np.append(model.coefficients_, model.aic_))
    finally:
        fastgam.set_threads()
    np.testing.assert_array_equal(*found)


def test_a_discretised_cox_model_is_traced_if_its_dense_columns_would_not_fit(monkeypatch):
    family, n = as_family("cox.ph"), 10_000
    matrix = ops.discretised([(np.eye(200), np.arange(n) % 200)])
    response = family.response(np.arange(n) * 1.0, np.ones(n), "time")
    rows = ModelRows(family, matrix, response, np.zeros((1, n)), np.zeros(1))
    assert rows.taped(0, 0, EXACT, False) is not None
    monkeypatch.setenv("FASTGAM_MEMORY", "50MB")
    assert rows.taped(0, 0, EXACT, False) is None
