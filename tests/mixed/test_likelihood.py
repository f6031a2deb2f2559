"""Each correlation and layout against the covariance matrix written out in full."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference.mixed_cases import mixed_rows
from scipy.signal import lfilter
from scipy.special import gamma, kv

from fastgam import correlations
from fastgam.correlations.registry import as_correlation
from fastgam.data import Table
from fastgam.families import Gaussian
from fastgam.formula import model_frame
from fastgam.mixed.layout import MixedLayout, integrated
from fastgam.mixed.random_effects import RandomEffects
from fastgam.mixed.request import read_mixed
from fastgam.mixed.series import Series

ROWS = mixed_rows()[:150]


def apart(*names, norm=2):
    places = ROWS[list(names)].to_numpy(float)
    return np.linalg.norm(places - places[:, None], norm, axis=2)


def same(name):
    return ROWS[name].to_numpy() == ROWS[name].to_numpy()[:, None]


def arma(phi, theta):
    response = lfilter([1, *theta], [1, *-np.array(phi)], np.arange(500) == 0)
    return np.correlate(response, response, "full")[499:][apart("time").astype(int)] / (response @ response)


def matern(x, nu):
    return np.where(x > 0, 2 * (x / 2) ** nu * kv(nu, np.maximum(x, 1e-9)) / gamma(nu), 1)


def with_nugget(R, nugget):
    return (1 - nugget) * R + nugget * np.eye(len(R))


ORDER = ROWS.groupby("tree", observed=True).cumcount().to_numpy()
SPACE, X = apart("east", "north"), apart("east", "north") / 0.4
CORRELATIONS = {
    "corAR1(-0.6, ~time|tree)": (-0.6) ** apart("time") * same("tree"),
    "corAR1(0.5, form=~1|plot:part)": 0.5 ** abs(ORDER - ORDER[:, None]) * same("tree"),
    "corCAR1(0.1, form=~age|plot)": 0.1 ** apart("age") * same("plot"),
    "corARMA(0.4, form=~time|tree, p=1)": arma([0.4], []) * same("tree"),
    "corARMA(c(0.5, -0.3, 0.4), form=~time|tree, p=2, q=1)": arma([0.5, -0.3], [0.4]) * same("tree"),
    "corARMA(c(0.9, 0.5), form=~time|tree, q=2)": arma([], [0.9, 0.5]) * same("tree"),
    "corCompSymm(-0.03, form=~1|plot)": with_nugget(1.0 * same("plot"), 1.03),
    "corExp(0.3, form=~age|tree)": np.exp(-apart("age") / 0.3) * same("tree"),
    "corExp(0.2, form=~east+north|I(time > 1), metric='manhattan')": np.exp(
        -apart("east", "north", norm=1) / 0.2
    )
    * ((ROWS["time"].to_numpy() > 1) == (ROWS["time"].to_numpy()[:, None] > 1)),
    "corGaus(c(0.4, 0.1), form=~east+north|plot, nugget=T)": with_nugget(np.exp(-(X**2)) * same("plot"), 0.1),
    "corSpher(0.4, form=~east+north|plot)": np.where(X < 1, 1 - 1.5 * X + X**3 / 2, 0) * same("plot"),
    "corMatern(0.04, form=~east+north|plot)": matern(SPACE / 0.04, 1.5) * same("plot"),
    "corMatern(c(0.1, 0.2, 0.7), form=~east+north|plot, nu=NULL, nugget=TRUE)": with_nugget(
        matern(SPACE / 0.1, 0.7) * same("plot"), 0.2
    ),
}
RANDOM = {"part": "~1 + age", "time": "~1", "plot/part": "pdDiag(~0 + x + east)"}


def posed(spelling, path, rng):
    asked = read_mixed(RANDOM, spelling, Gaussian(), "REML", path)
    frame, weights = (
        model_frame(Table(ROWS), responses=[], covariates=asked.variables)[0],
        ROWS["w"].to_numpy(),
    )
    terms = [RandomEffects.of(request, frame, weights) for request in asked.random]
    series = Series.of(asked.correlation, frame, weights > 0)
    parts = [rng.normal(size=len(term.covariance.units)) for term in terms]
    V = CORRELATIONS[spelling] / np.sqrt(np.outer(weights, weights))
    for term, own in zip(terms, parts, strict=True):
        Z, levels = term.values(frame) @ term.covariance.root(own), term.levels(frame)
        V += Z @ Z.T * (levels == levels[:, None])
    layout = MixedLayout.of(terms, series, frame, 2, path, 1e10)
    likelihood = layout.likelihood(ROWS[["x", "w"]].to_numpy(), ROWS["y"].to_numpy(), weights, np.ones(2))
    return likelihood, np.concatenate([*parts, *asked.correlation.starts(series.spacing)]), V


@pytest.mark.parametrize("path", ["dense", "sparse"])
@pytest.mark.parametrize("spelling", CORRELATIONS)
def test_crossed_and_nested_effects_with_each_correlation(spelling, path, rng):
    likelihood, theta, V = posed(spelling, path, rng)
    residuals = ROWS["y"] - 0.3 * ROWS["x"] - 0.5 * ROWS["w"]
    _, squares, log_det = integrated(likelihood, theta, np.array([0.3, 0.5]))
    assert_allclose(squares, residuals @ np.linalg.solve(V, residuals), 1e-7)
    assert_allclose(log_det - np.log(ROWS["w"]).sum(), np.linalg.slogdet(V)[1], 1e-7)


@pytest.mark.parametrize(("index", "path"), [(0, "dense"), (-1, "sparse")])
def test_the_gradient_in_theta_is_exact(index, path, rng, x64):
    likelihood, theta, _ = posed(list(CORRELATIONS)[index], path, rng)

    @jax.jit
    @jax.grad
    def gradient(theta):
        M, log_det = likelihood.products(theta)
        return M[0, 0] + log_det

    def value(theta):
        return sum(integrated(likelihood, theta, np.ones(2))[1:])

    move = rng.normal(size=len(theta))
    assert_allclose(
        gradient(theta) @ move, (value(theta + 1e-5 * move) - value(theta - 1e-5 * move)) / 2e-5, 1e-5
    )


@pytest.mark.parametrize("spelling", CORRELATIONS)
def test_correlating_undoes_whitening_and_the_spelling_is_kept(spelling, rng):
    correlation, (likelihood, theta, _) = as_correlation(spelling), posed(spelling, "dense", rng)
    theta, u = theta[-len(correlation.value) :], likelihood.data[:, :3]
    whitening = likelihood.whitening
    assert_allclose(whitening.correlate(theta, whitening.whiten(theta, u)[0]), u, atol=1e-9)
    assert_allclose(correlation.reported(theta, getattr(whitening, "largest", 0)), correlation.value)
    assert as_correlation(repr(correlation)) == correlation


@pytest.mark.parametrize("nu", [0.1, 0.5, 1, 2.5, 10])
def test_matern_is_the_bessel_function(nu):
    x = np.geomspace(1e-6, 300, 500)
    assert_allclose(correlations.Matern(nu=nu).at(np.zeros(1), x, 0), matern(x, nu), rtol=0, atol=1e-10)
