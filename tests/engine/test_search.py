"""The fit ends in the lowest of the criterion's minima that mgcv could reach, and searches once if it can."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference.cases import simulated

import fastgam
from bench import stress
from fastgam import gam
from fastgam.engine import search
from fastgam.engine.driver import CLEARLY
from fastgam.engine.profiles import LOG_STEPS, Optimum
from fastgam.paths.base import Task

DATA = simulated(300, seed=1)


def pure_noise(seed):
    rng = np.random.default_rng(seed)
    return {"x": rng.uniform(size=300), "y": rng.normal(size=300)}


@pytest.fixture
def searches(monkeypatch):
    """The problem and the last state of each run of the outer iteration."""
    runs, iterate = [], search.iterate

    def recorded(problem, state, progress):
        result = iterate(problem, state, progress)
        runs.append((problem, result[0]))
        return result

    monkeypatch.setattr(search, "iterate", recorded)
    return runs


@pytest.mark.parametrize(
    ("formula", "arguments"),
    [
        ("y ~ s(x) + te(z, u, k=4)", {"gamma": 1.3}),
        ("y ~ s(x) + te(z, u, k=4)", {"method": "ML"}),
        ("y ~ s(x) + te(z, u, k=4)", {"scale": 0.2}),
        ("y ~ s(x) + te(z, u, k=4)", {"method": "GCV.Cp", "gamma": 1.4}),
        ("y ~ s(x) + te(z, u, k=4)", {"method": "GCV.Cp", "scale": 0.2}),
        ("y ~ s(x, bs='ad', k=15, m=3)", {}),
    ],
)
def test_a_gaussian_profile_is_the_criterion_of_a_refit(formula, arguments, searches):
    model = gam(formula, DATA, **arguments)
    problem, state = searches[0]
    optimum = Optimum(problem, state)
    for parameter, place in [(0, 50), (1, 66), (2, 54)]:
        sp = np.exp(state.z[:3])
        sp[parameter] *= np.exp(LOG_STEPS[place])
        assert gam(formula, DATA, sp=sp, **arguments).converged_
        rise = searches[-1][1].evaluation.value - state.evaluation.value
        assert optimum.profile(parameter)[place] == pytest.approx(rise, abs=1e-5)
    assert model.converged_


def test_a_profile_for_counts_allows_for_how_the_weights_move(searches):
    gam("count ~ s(x) + s(z)", DATA, "poisson")
    problem, state = searches[0]
    profile = Optimum(problem, state).profile(0)
    for place in (59, 61):
        sp = np.exp([state.z[0] + LOG_STEPS[place], state.z[1]])
        gam("count ~ s(x) + s(z)", DATA, "poisson", sp=sp)
        rise = searches[-1][1].evaluation.value - state.evaluation.value
        assert profile[place] == pytest.approx(rise, rel=0.01)


def test_a_level_tensor_product_is_searched_again_from_a_rougher_start():
    case = stress.case(951187)
    model = gam(case.formulas, case.data, case.family)
    assert model.criterion_ < -171.80603 + CLEARLY  # mgcv's, from `stress.by_mgcv([case])`


@pytest.mark.parametrize("fitter", [gam, fastgam.bam])
def test_gcv_in_pure_noise_leaves_a_wiggly_minimum(fitter, searches):
    left = 0
    for seed in range(40):
        searches.clear()
        data = pure_noise(seed)
        model = fitter("y ~ s(x, bs='cr', k=20)", data, method="GCV.Cp")
        left += searches[-1][1].evaluation.value < searches[0][1].evaluation.value - CLEARLY
        line = gam("y ~ x", data, method="GCV.Cp")
        assert model.criterion_ <= line.criterion_ * (1 + 2 * CLEARLY / 300)
    assert left >= 1


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("y ~ s(x) + s(z) + te(u, v, k=4)", "gaussian"),
        ("count ~ s(x) + s(z) + s(subject, bs='re')", "poisson"),
        (["y ~ s(x) + s(z)", "~ s(u, k=5)"], "gaulss"),
    ],
)
def test_a_well_behaved_fit_searches_once(formula, family, searches):
    assert gam(formula, DATA, family).converged_
    assert len(searches) == 1


def test_weights_that_overflow_after_the_fit_do_not_end_it(monkeypatch):
    family, formula = fastgam.families.Gamma("log"), "size ~ s(x)"
    model = gam(formula, DATA, family)
    monkeypatch.setattr(Task, "information", lambda *_: np.full((10, 10), np.nan))
    assert_allclose(gam(formula, DATA, family).Vp_.diagonal(), model.Vp_.diagonal(), 0.2)


def test_means_that_run_away_at_outliers_give_a_warning_and_finite_results():
    rng = np.random.default_rng(0)
    x = np.append(rng.uniform(size=400), 300)
    y = rng.wald(np.exp(np.minimum(x, 1)), 50)
    others = gam("y ~ x", {"x": x[:-1], "y": y[:-1]}, "inverse.gaussian(link=log)")
    with pytest.warns(fastgam.FastGAMWarning, match="does not hold x back"):
        model = gam("y ~ x", {"x": x, "y": y}, "inverse.gaussian(link=log)", start=others)
    assert model.linear_predictor_.max() > 250
    assert_allclose(model.coefficients_, others.coefficients_, atol=1e-3)
    assert_allclose(model.summary().parametric["std_error"], others.summary().parametric["std_error"], 0.01)
    assert "R²" not in str(model.summary())


def test_a_level_with_no_counts_goes_to_machine_precision_and_leaves_the_rest_alone():
    data = DATA.assign(count=DATA["count"] * (DATA["g"] != "c"))
    model, others = gam("count ~ g + x", data, "poisson"), data[data["g"] != "c"]
    assert model.converged_
    assert model.fitted_values_[data["g"] == "c"].max() < 1e-15
    expected = gam("count ~ g + x", others, "poisson")
    assert_allclose(model.predict(others, se_fit=True), expected.predict(others, se_fit=True), 1e-6)
