"""Intervals, draws and tests hold all of a model's uncertainty."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fastgam
from fastgam import FastGAMWarning, gam


def grouped_rows():
    rng = np.random.default_rng(21)
    group, (x, z) = np.repeat(np.arange(20), 12), rng.uniform(size=(2, 240))
    intercept, slope, wave = rng.normal(size=(3, 20))[:, group]
    signal = np.sin(4 * x) + 1.5 * intercept + slope * z + 0.6 * wave * np.cos(5 * z)
    labels = [f"g{j:02}" for j in group]
    y, count = signal + rng.normal(0, 0.3, 240), rng.poisson(np.exp(2 + signal / 3))
    return pd.DataFrame({"x": x, "z": z, "g": labels, "y": y, "count": count})


DATA = grouped_rows()
UNSEEN = pd.DataFrame({"x": [0.2, 0.7], "z": [0.1, 0.9], "g": "new"})
RANDOM_TERMS = [
    "s(g, bs='re')",
    "s(g, z, bs='re')",
    "s(g, bs='re', by=z)",
    "s(z, g, bs='fs', k=4)",
    "t2(z, g, bs=c('cr', 're'), k=4, full=TRUE)",
]


def half_widths(table):
    return ((table["upper"] - table["lower"]) / 2).to_numpy()


def expected_half_widths(formula, model):
    """A level whose rows have no weight keeps its prior, so its standard error has the group's variance."""
    rows = pd.concat([DATA.assign(w=1), DATA.assign(w=0, g="new")])
    twin = gam(formula, rows, weights="w")
    assert_allclose(twin.scale_, model.scale_, 1e-3)
    errors = twin.predict(UNSEEN, se_fit=True)[1]
    return stats.t.ppf(0.975, len(DATA) - model.edf_total_) * np.sqrt(errors**2 + model.scale_)


@pytest.mark.parametrize("term", RANDOM_TERMS)
def test_a_new_groups_interval_has_its_variance(term):
    model = gam(formula := f"y ~ s(x, bs='cr') + {term}", DATA)
    with pytest.warns(FastGAMWarning, match="unseen"):
        table = model.intervals(UNSEEN, kind="prediction")
    assert_allclose(half_widths(table), expected_half_widths(formula, model), 2e-3)
    label = model.summary().smooth.index[-1]
    excluded = model.intervals(UNSEEN.drop(columns="g"), kind="prediction", exclude=label)
    assert_allclose(excluded, table, 1e-9)


@pytest.mark.parametrize("term", [RANDOM_TERMS[0], RANDOM_TERMS[3]])
@pytest.mark.slow_after(1)
def test_the_sparse_path_gives_that_interval_too(term):
    with pytest.warns(FastGAMWarning, match="unseen"):
        dense, sparse = (
            gam(f"y ~ s(x) + {term}", DATA, execution_path=path).intervals(UNSEEN, kind="prediction")
            for path in ("dense", "sparse")
        )
    assert_allclose(sparse, dense, 1e-4)


def test_unconditional_intervals_allow_for_few_groups():
    model = gam("y ~ s(g, bs='re')", DATA[:48].assign(y=DATA["y"][:48] + 10 * (DATA["g"][:48] < "g02")))
    narrow, wide = (
        half_widths(model.intervals(UNSEEN, kind="prediction", exclude="s(g)", unconditional=flag))
        for flag in (False, True)
    )
    assert (1.3 * narrow < wide).all()
    assert (wide < stats.t.ppf(0.975, 3) / 1.96 * narrow).all()


def test_counts_in_a_new_group_follow_the_lognormal_mixture():
    model = gam("count ~ s(x) + s(g, bs='re')", DATA, "poisson")
    table = model.intervals(UNSEEN, kind="prediction", exclude="s(g)")
    eta, errors = model.predict(UNSEEN, "link", se_fit=True, exclude="s(g)")
    spread = np.hypot(errors, model.variance_components()["std_dev"]["s(g)"])
    rng = np.random.default_rng(1)
    draws = rng.poisson(np.exp(rng.normal(eta, spread, (200_000, 2))))
    assert_allclose(table[["lower", "upper"]], np.quantile(draws, [0.025, 0.975], axis=0).T, 0.04, 1)


def test_simulation_draws_one_effect_for_each_new_group():
    model = gam("y ~ s(x) + s(g, bs='re')", DATA)
    draws = model.simulate({"x": 0.5, "g": ["a", "a", "b", "g00"]}, size=3000, seed=1)
    between = model.variance_components()["std_dev"]["s(g)"] ** 2
    shared = np.array([[1, 1, 0, 0], [1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 0]])
    assert_allclose(np.cov(draws), between * shared + model.scale_ * np.eye(4), atol=0.08 * between)
    assert draws.iloc[3].var() == pytest.approx(model.scale_, rel=0.1)


def test_intervals_are_those_of_least_squares_when_nothing_is_penalised():
    rows = DATA[:9]
    model, X = gam("y ~ x", rows), np.column_stack([np.ones(9), rows["x"]])
    scale = np.linalg.lstsq(X, rows["y"])[1][0] / 7
    leverage = np.einsum("ij,ji->i", X, np.linalg.pinv(X))
    multiple = stats.t.ppf(0.95, 7)
    for kind, share in (("confidence", leverage), ("prediction", 1 + leverage)):
        assert_allclose(half_widths(model.intervals(level=0.9, kind=kind)), multiple * np.sqrt(scale * share))
    term = model.smooth_estimates("x", level=0.9)
    assert_allclose(half_widths(term), multiple * term["std_error"])
    # A line's simultaneous band is its pointwise one, by simulation.
    slope = model.derivatives("x", level=0.9, simultaneous=True)
    assert_allclose(half_widths(slope), multiple * slope["std_error"], 0.03)


def test_a_known_scale_keeps_normal_quantiles():
    term = gam("y ~ x", DATA[:9], scale=2.0).smooth_estimates("x")
    assert_allclose(half_widths(term), stats.norm.ppf(0.975) * term["std_error"])


def trial_rows():
    rng = np.random.default_rng(3)
    x, trials = rng.uniform(size=300), rng.choice([20, 200], 300)
    wins = rng.binomial(trials, 0.3 + 0.4 * x)
    return pd.DataFrame({"x": x, "wins": wins, "trials": trials, "repeats": 4.0})


@pytest.mark.parametrize("weights", [None, "repeats"])
def test_draws_have_the_trials_of_a_two_column_response(weights):
    rows = trial_rows()
    model = gam("cbind(wins, trials - wins) ~ x", rows, "binomial", weights=weights)
    variances = model.fitted_values_ * (1 - model.fitted_values_) / rows["trials"]
    for newdata in (None, rows):
        ratios = model.simulate(newdata, size=200, seed=1).var(axis=1) / variances
        assert_allclose(ratios.groupby(rows["trials"]).mean(), 1, 0.04)
    with pytest.warns(FastGAMWarning, match="one trial"):
        assert set(model.simulate(rows[["x"]], seed=1)["sim_1"]) == {0, 1}
    given = model.intervals(rows[["x"]][:3], kind="prediction", weights=rows["trials"][:3])
    assert_allclose(given, model.intervals(rows[:3], kind="prediction"))


@pytest.mark.parametrize("family", ["poisson", "Tweedie(1.5)", "negbin(3)", "Gamma(link=log)"])
@pytest.mark.slow_after(1)
@pytest.mark.filterwarnings("ignore:.*not a whole number")
def test_draws_of_a_rate_have_the_variance_that_its_weight_gives(family, rng):
    x, exposure = rng.uniform(size=400), rng.choice([1.0, 25.0], 400)
    rate = rng.gamma(2 * exposure, np.exp(x) / (2 * exposure))
    model = gam("y ~ x", {"x": x, "y": rate, "w": exposure}, family, weights="w")
    pearson = (model.residuals("response") / model.residuals("pearson")) ** 2 * model.scale_
    ratios = model.simulate(size=300, seed=1).var(axis=1) / pearson
    assert_allclose(ratios.groupby(exposure).mean(), 1, 0.05)
    assert_allclose(pd.Series(model.residuals("quantile"))[exposure > 1].std(), 0.85, 0.5)


def test_weights_that_draws_cannot_use_or_do_not_have_are_named():
    weights = 1.0 + np.arange(len(DATA)) % 3
    with pytest.warns(FastGAMWarning, match="counts repeats"):
        draws = gam("count ~ x", DATA, "poisson", weights=weights).simulate(seed=1)
    assert (draws == draws.round()).all(axis=None)
    model = gam("y ~ x", DATA, weights=weights)
    with pytest.warns(FastGAMWarning, match="new rows have none"):
        unknown = model.intervals(UNSEEN, kind="prediction")
    assert_allclose(unknown, model.intervals(UNSEEN, kind="prediction", weights=1))


def series_rows():
    rng, lags = np.random.default_rng(8), np.abs(np.arange(150)[:, None] - np.arange(150))
    z, noise = rng.normal(size=(2, 150)) @ np.linalg.cholesky(0.85**lags).T
    return pd.DataFrame({"z": z, "y": noise, "count": rng.poisson(np.exp(2 + noise / 3))})


def test_the_comparison_of_models_with_rho_is_the_generalised_least_squares_test():
    small, large = (fastgam.bam(f, series_rows(), rho=0.85, method="ML") for f in ("y ~ 1", "y ~ z"))
    expected = large.summary().parametric.loc["z"]
    found = fastgam.anova(small, large).iloc[1]
    assert_allclose(found[["statistic", "p_value"]], [expected["statistic"] ** 2, expected["p_value"]], 1e-6)


@pytest.mark.slow
def test_the_comparison_of_counts_with_rho_says_that_it_has_no_likelihood():
    small, large = (fastgam.bam(f, series_rows(), "poisson", rho=0.5) for f in ("count ~ 1", "count ~ z"))
    with pytest.warns(FastGAMWarning) as caught:
        fastgam.anova(small, large)
    assert any("no likelihood" in str(warning.message) for warning in caught)


def test_simulated_series_start_where_they_are_told_to():
    model = fastgam.bam("y ~ z", series_rows(), rho=0.85, ar_start=np.arange(150) % 50 == 0)
    draws = model.simulate({"z": np.zeros(3)}, size=2000, seed=1, ar_start=[True, False, True])
    assert_allclose(np.corrcoef(draws)[1, [0, 2]], [0.85, 0], atol=0.06)
    with pytest.warns(FastGAMWarning, match="one series"):
        model.simulate({"z": np.zeros(3)})


@pytest.mark.parametrize("fitter", [gam, fastgam.bam])
@pytest.mark.parametrize(("level", "slope"), [(3.0, 0), (0.0, 0), (1e9 / 7, 0), (1.0, 2.0)])
def test_nothing_is_significant_against_rounding_error(fitter, level, slope):
    rows = DATA.assign(y=level + slope * DATA["z"])
    model = fitter("y ~ z + s(x) + s(g, bs='re')", rows)
    summary = model.summary()
    for table in (summary.smooth, summary.parametric, fastgam.anova(model)):
        assert table["p_value"].isna().all()
    assert "the fit is exact" in str(summary)


@pytest.mark.parametrize("family", ["scat", "quasipoisson"])
def test_a_constant_response_is_not_tested_in_an_iterated_fit_either(family):
    assert gam("y ~ s(x)", DATA.assign(y=3.0), family).summary().smooth["p_value"].isna().all()


def test_noise_that_is_small_but_real_is_tested(rng):
    rows = DATA.assign(y=1e6 + 1e-5 * (np.sin(4 * DATA["x"]) + rng.normal(size=len(DATA))))
    assert gam("y ~ s(x)", rows).summary().smooth["p_value"].iloc[0] < 1e-6
