"""The dense, discretised and chunked paths fit the same model."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from reference.cases import FIELD, INNER_KNOTS, OUTLINE, simulated
from reference.family_cases import FAMILY_CASES, family_tables

import fastgam
from fastgam import FastGAMWarning
from fastgam.data import sampling
from fastgam.design import bases
from fastgam.design.matrices import discretise
from fastgam.paths import setting_up

DATA = simulated(1500, seed=3)
NEW = simulated(20, seed=4)
TWO = " ~ g + s(x, bs='cr', k=7) + te(z, u, k=4)"


def assert_same(model, expected, new=NEW, tolerance=1e-6):
    assert model.converged_
    assert model.coefficient_names_ == expected.coefficient_names_
    for ours, theirs in zip(*(m.predict(new, "link", se_fit=True) for m in (model, expected)), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=tolerance * np.abs(theirs).max())
    for name in (
        "coefficients_",
        "fitted_values_",
        "theta_",
        "scale_",
        "deviance_",
        "null_deviance_",
        "criterion_",
    ):
        theirs = np.asarray(getattr(expected, name))
        np.testing.assert_allclose(
            getattr(model, name), theirs, atol=tolerance * np.abs(theirs).max(initial=0), err_msg=name
        )
    assert model.edf_total_ == pytest.approx(expected.edf_total_, rel=10 * tolerance)
    assert model.summary().r_squared == pytest.approx(
        expected.summary().r_squared, abs=tolerance, nan_ok=True
    )


def on_each_path(formula, data, family="gaussian", paths=("discrete", "chunked"), new=NEW, **options):
    dense = fastgam.bam(formula, data, family, execution_path="dense", **options)
    for path in paths:
        model = fastgam.bam(formula, data, family, execution_path=path, chunk_size=401, **options)
        assert model.execution_path_ == path
        assert_same(model, dense, new)
    return dense


@pytest.mark.parametrize(
    "terms",
    [
        "s(x) + s(z, bs='ps') + s(u, bs='cc') + v",
        "s(x, u, k=20) + s(z, bs='ts')",
        "te(x, u, z, d=c(2, 1), k=c(8, 4))",
        "s(x, bs='cr') + s(z, bs='cr') + ti(x, z)",
        "s(x, k=6) + te(x, u, k=4)",
        "t2(x, u, k=4) + t2(z, v, k=4, ord=c(1, 2))",
        "g + s(x, by=g, k=6) + s(z, by=v, k=6)",
        "rank + s(x, k=6) + s(x, by=rank, k=6, id=1)",
        "s(x, id=1, k=6) + s(z, id=1, k=6)",
        "s(x, k=6) + s(subject, bs='re') + s(subject, v, bs='re')",
        "s(x, subject, bs='fs', k=4)",
        "s(z, k=5) + s(g, z, bs='sz', k=5)",
        "te(x, g, bs=c('cr', 're')) + s(z, pc=0.5, k=5)",
        f"s(subject, {FIELD}) + s(x, bs='ad', k=12, m=3)",
        "s(lat, lon, bs='sos', k=12) + s(z, bs='gp', k=6)",
        "g * poly(v, 2) + x:z:g + I(u > 0.5) + g:I(z > 0.5) + offset(w)",
        "0 + g + I(1.7e9 + 3e7 * x):g + I(2000 + 20 * z) + I((2000 + 20 * z)^2)",
    ],
)
def test_gaussian_terms_agree(terms):
    on_each_path(f"y ~ {terms}", DATA, weights="some")


def test_a_soap_film_agrees_and_keeps_its_bins_inside():
    formula = f"y ~ s(x, u, bs='so', k=6, xt=list(bnd=list(list({OUTLINE})), nmax=40))"
    dense = on_each_path(formula, DATA, knots=INNER_KNOTS)
    coarse = fastgam.bam(formula, DATA, knots=INNER_KNOTS, discrete=20)
    assert np.abs(coarse.predict(NEW) - dense.predict(NEW)).max() < 0.05


@pytest.mark.parametrize(
    ("response", "family", "options"),
    [
        ("y", "gaussian", {"method": "GCV", "select": True}),
        ("count", "poisson", {"offset": "z"}),
        ("count", "poisson", {"method": "REML", "weights": "some"}),
        ("count", "poisson", {"method": "EFS"}),
        ("cbind(wins, trials - wins)", "binomial(link=probit)", {}),
        ("size", "Gamma(link=log)", {"method": "GCV"}),
        ("size", "Gamma(link=log)", {"method": "REML"}),
        ("round(size^2)", "nb()", {"method": "REML"}),
    ],
)
@pytest.mark.slow_after(3)
def test_families_and_criteria_agree(response, family, options):
    on_each_path(response + TWO, DATA, family, **options)


@pytest.mark.parametrize("name", ["scat", "ocat", "gaulss"])
@pytest.mark.slow_after(1)
def test_freml_serves_the_other_kinds_of_family(name):
    family, formula, options = FAMILY_CASES[name]
    data, new = family_tables(family)
    fast = on_each_path(formula, data, family, ["discrete"], new, **options)
    values, errors = fastgam.gam(formula, data, family, **options).predict(new, "link", se_fit=True)
    assert np.abs((fast.predict(new, "link") - values) / errors).max() < 0.5


def test_a_cox_model_is_discretised_but_never_chunked():
    family, formula, options = FAMILY_CASES["cox.ph"]
    data, new = family_tables(family)
    on_each_path(formula, data, family, ["discrete"], new, **options)
    with pytest.raises(fastgam.FormulaError, match="all its rows at once"):
        fastgam.bam(formula, data, family, discrete=False, **options)


def test_freml_is_reml_on_its_own_working_model():
    model = fastgam.bam("size" + TWO, DATA, "Gamma(link=log)")
    working = DATA.assign(t=model.linear_predictor_ + model.residuals("working"))  # whose weights are 1
    linear = fastgam.gam("t" + TWO, working)
    np.testing.assert_allclose(model.linear_predictor_, linear.fitted_values_, atol=1e-6)
    assert model.criterion_ == pytest.approx(linear.criterion_, abs=1e-3)


def test_only_the_rounding_separates_bam_from_gam():
    formula, dense = "y" + TWO, fastgam.gam("y" + TWO, DATA)
    values, errors = dense.predict(NEW, se_fit=True)
    distances = []
    for bins in (10, 40, 300):
        model = fastgam.bam(formula, DATA, discrete=bins)
        np.testing.assert_allclose(model.predict_matrix(NEW), dense.predict_matrix(NEW), atol=1e-12)
        np.testing.assert_array_equal(model.predict(), model.fitted_values_)
        distances.append(np.abs((model.predict(NEW) - values) / errors).max())
    assert distances[0] > distances[1] > distances[2] > 0
    assert distances[2] < 0.05
    assert "rounded: x, z, u" in str(model.summary())
    assert len(np.unique(fastgam.bam("y ~ s(x, k=5)", DATA, discrete=12).fitted_values_)) == 12


def test_a_long_tail_does_not_take_all_the_bins():
    data = DATA.assign(t=np.exp(9 * DATA["x"]))
    formula = "y ~ s(t, bs='cr')"
    values, errors = fastgam.gam(formula, data).predict(data, se_fit=True)
    assert np.abs((fastgam.bam(formula, data, discrete=500).predict(data) - values) / errors).max() < 1


def test_the_order_of_the_rows_does_not_change_the_rounding():
    models = [fastgam.bam("y ~ s(x, u, k=12) + s(z)", data, discrete=25) for data in (DATA, DATA[::-1])]
    np.testing.assert_allclose(models[0].predict(NEW), models[1].predict(NEW), atol=1e-7)


def test_samples_stand_for_many_rows_without_changing_the_model(monkeypatch):
    """As for millions of rows: no basis is held, and the pilot lacks what tells two columns apart."""
    for module in (setting_up, discretise, sampling):
        monkeypatch.setattr(module, "SAMPLE_ROWS", 900)
    monkeypatch.setattr(discretise, "_MOST_SUMMARISED", 900)
    monkeypatch.setattr(discretise, "_PIECE_ROWS", 700)
    monkeypatch.setattr(bases, "BLOCK_VALUES", 5000)
    monkeypatch.setattr(setting_up, "BLOCK_VALUES", 1)
    monkeypatch.setattr(setting_up.planning, "BLOCK_VALUES", 1)
    data = DATA.round({"x": 1, "z": 1, "u": 1})
    data["twin"] = data["v"] + np.isin(np.arange(len(data)), [700, 701, 702]) / 2
    terms = "v + twin + s(x, k=6) + ti(z, u, k=4) + s(z, g, bs='fs', k=4) + t2(x, lat, k=3)"
    data["lat"] = data["lat"].round(-1)
    on_each_path(f"y ~ {terms}", data, new=data[:20])
    on_each_path("count ~ v + twin + s(x, k=6)", data, "poisson", new=data[:20])


@pytest.mark.parametrize("discrete", [True, 20, False])
def test_aliased_columns_are_found_on_the_unrounded_data(discrete):
    with pytest.warns(FastGAMWarning, match="aliased"):
        model = fastgam.bam("y ~ x + s(x) + v + I(2 * v)", DATA, discrete=discrete)
    assert np.count_nonzero(~model._fitted.design.identified) == 2
    assert model.summary().parametric["std_error"].max() < 1


@pytest.mark.parametrize("discrete", [True, False])
def test_an_exact_fit_and_a_separated_one_end_soundly(discrete):
    exact = fastgam.bam("I(1e8 + 2 * x) ~ s(x) + g", DATA, discrete=discrete)
    np.testing.assert_allclose(exact.predict(NEW), 1e8 + 2 * NEW["x"], rtol=1e-14)
    separated = fastgam.bam("I(count * (g != 'a')) ~ g + s(x)", DATA, "poisson", discrete=discrete)
    assert separated.converged_
    assert separated.fitted_values_[DATA["g"] == "a"].max() < 1e-6


def test_matrix_arguments_go_to_the_chunked_path(rng):
    data = {"y": DATA["y"], "X": np.tile(np.linspace(0, 1, 9), (1500, 1)), "L": rng.normal(size=(1500, 9))}
    model = fastgam.bam("y ~ s(X, by=L, k=5)", data)
    assert (model.execution_path_, "matrix arguments" in model.execution_path_reason_) == ("chunked", True)
    assert_same(model, fastgam.gam("y ~ s(X, by=L, k=5)", data), data)


def test_any_path_starts_from_any_other():
    paths = ("dense", "discrete", "chunked")
    cold = {path: fastgam.bam("count" + TWO, DATA, "poisson", execution_path=path) for path in paths}
    for path in paths:
        for earlier in cold.values():
            warm = fastgam.bam("count" + TWO, DATA, "poisson", execution_path=path, start=earlier)
            assert warm.n_iter_ <= 2 < cold[path].n_iter_
            assert_same(warm, cold[path])


@pytest.mark.parametrize("options", [{}, {"discrete": False}, {"rho": 0.3}])
@pytest.mark.slow_after(1)
def test_no_path_of_bam_allocates_the_model_matrix(options, rng):
    n = 150_000
    data = pd.DataFrame(rng.uniform(size=(n, 3)), columns=["x", "z", "y"])
    data["g"] = pd.Categorical(rng.integers(60, size=n))
    formula = "y ~ s(x, bs='cr', k=40) + te(x, z, k=c(5, 8)) + s(g, bs='re') + g:z"
    tracemalloc.start()
    with pytest.warns(FastGAMWarning, match="aliased"):
        model = fastgam.bam(formula, data, chunk_size=5000, **options)
    str(model.summary())
    model.predict(data, se_fit=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n * len(model.coefficients_) / 4
