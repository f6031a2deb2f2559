import json
from pathlib import Path

import numpy as np
import pytest
from reference.cases import NEAR_CASES, tables

import fastgam
from fastgam.smooths import AdaptiveSpline, BasisSpec

DATA, NEW = tables("small")
STORED = json.loads((Path(__file__).parents[2] / "reference" / "mgcv.json").read_text())


def penalties(k, m):
    columns = [DATA["x"].to_numpy(), DATA["u"].to_numpy()]
    basis = AdaptiveSpline.construct(BasisSpec("s(x, u)", ("x", "u"), k, m), columns)
    return [penalty.matrix for penalty in basis.penalties]


def test_it_follows_a_spike_and_stays_flat_elsewhere(rng):
    x = np.linspace(0, 1, 400)
    truth = 2 * np.exp(-600 * (x - 0.8) ** 2)
    data = {"x": x, "y": truth + 0.3 * rng.normal(size=len(x))}
    adaptive, plain = (fastgam.gam(f"y ~ s(x, bs='{code}', k=40)", data) for code in ("ad", "ps"))
    assert np.std(adaptive.fitted_values_ - truth) < np.std(plain.fitted_values_ - truth)
    roughness = [np.abs(np.diff(model.fitted_values_[x < 0.4], 2)).mean() for model in (adaptive, plain)]
    assert roughness[0] < roughness[1] / 10


@pytest.mark.parametrize("m", [(2,), (3,), (1, 3), (4, 2)])
def test_the_local_penalties_of_a_surface_add_up_to_the_global_one(m):
    local = penalties(7, m)
    assert len(local) == m[0] * m[-1]
    np.testing.assert_allclose(sum(local), penalties(7, (1,))[0], atol=1e-12)


@pytest.mark.parametrize("name", ["ad", "ad-cyclic"])
def test_the_fit_equals_mgcv(name):
    """Some smoothing parameters run towards zero, and mgcv miscounts the cyclic null space in its test."""
    model, expected = fastgam.gam(NEAR_CASES[name]["formula"], DATA), STORED[name]
    assert np.abs((model.predict(NEW) - expected["link"]) / expected["link_se"]).max() < 1e-3
    np.testing.assert_allclose(model.criterion_, expected["criterion"], atol=2e-5)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("s(x, u, z, bs='ad')", "one or two covariates"),
        ("s(x, bs='ad', m=0)", "fx=TRUE"),
        ("s(x, bs='ad', m=c(3,3))", "too many values"),
        ("s(x, bs='ad', k=6)", "too many penalties"),
        ("s(x, u, bs='ad', k=200)", "size of each margin"),
        ("s(x, bs='ad', xt=list(bs='tp'))", "one of ps, cr, cp, cc"),
        ("te(x, u, bs=c('ad','cr'))", "cannot be a margin"),
    ],
)
def test_bad_options_are_refused(term, message):
    with pytest.raises(fastgam.FormulaError, match=message):
        fastgam.gam(f"y ~ {term}", DATA)
