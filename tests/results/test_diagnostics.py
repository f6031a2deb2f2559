import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from reference.cases import simulated, tables
from reference.family_cases import FAMILY_CASES, family_tables
from reference.tool_cases import TOOL_CASES, tool_formulas

import fastgam
from fastgam import FastGAMWarning, FormulaError

DATA = tables("small")[0]
STORED = json.loads((Path(__file__).parents[1] / "reference" / "tools.json").read_text())


@cache
def pair(name):
    response, family, method = TOOL_CASES[name]
    return [fastgam.gam(formula, DATA, family, method=method) for formula in tool_formulas(response)]


def assert_stored(name, quantity, values, tolerance=2e-3):
    expected = np.array(STORED[name][quantity])
    np.testing.assert_allclose(
        np.ravel(values, "F"), expected, tolerance, tolerance * 1e-3 * abs(expected).max()
    )


@pytest.mark.parametrize("name", TOOL_CASES)
def test_anova_agrees_with_mgcv(name):
    small, large = pair(name)
    table = fastgam.anova(small, large)
    assert_stored(name, "residual", table[["residual_df", "residual_deviance"]], 1e-4)
    assert_stored(name, "log_p", np.log(table["p_value"][1:]), 5e-3)
    assert_stored(name, "terms", fastgam.anova(large).loc[["v", "g"], ["ref_df", "statistic", "p_value"]])
    assert fastgam.anova(large, small)["p_value"][1] == pytest.approx(table["p_value"][1])


@pytest.mark.parametrize("name", TOOL_CASES)
def test_the_diagnostics_agree_with_mgcv(name):
    model = pair(name)[1]
    basis = model.check().basis
    assert_stored(name, "k_index", basis[["k", "k_index"]])
    np.testing.assert_allclose(basis["p_value"], STORED[name]["k_p_value"], atol=0.12)  # both are simulated
    assert_stored(name, "leverage", model.leverage()[:20])
    assert_stored(name, "cooks", model.cooks_distance()[:20])
    # The `estimate` of a thin plate depends on coordinates that rounding can choose.
    assert_stored(name, "concurvity", model.concurvity().iloc[:, 1:3])
    assert_stored(name, "pairwise", model.concurvity(full=False).loc["worst"].iloc[1:, 1:])


def test_comparisons_that_mean_little_are_warned_of():
    small, large = (fastgam.gam(formula, DATA) for formula in ("y ~ s(x)", "y ~ s(x) + g"))
    with pytest.warns(FastGAMWarning, match="different fixed effects"):
        fastgam.anova(small, large)
    assert len(fastgam.anova(small, fastgam.gam("y ~ s(x) + s(subject, bs='re')", DATA))) == 2
    for rows in (DATA[1:], simulated(300, seed=9)):
        with pytest.warns(FastGAMWarning, match="different rows"):
            fastgam.anova(small, fastgam.gam("y ~ s(x)", rows))
    with pytest.raises(FormulaError, match="families"):
        fastgam.anova(small, pair("poisson")[0])
    with pytest.raises(FormulaError, match="fitted models"):
        fastgam.anova([small, large])


@pytest.mark.parametrize("path", ["dense", "sparse", "discrete", "chunked"])
def test_every_path_has_the_same_diagnostics(path):
    formula, options = "y ~ g + s(x) + s(subject, bs='re')", {"weights": "some"}
    model, dense = (
        fastgam.bam(formula, DATA, execution_path=path, **options),
        fastgam.gam(formula, DATA, **options),
    )
    assert model.leverage().sum() == pytest.approx(model.edf_total_)
    np.testing.assert_allclose(model.cooks_distance(), dense.cooks_distance(), atol=1e-7)
    for result in (
        fastgam.anova,
        lambda m: m.check().basis,
        lambda m: m.check().quantiles,
        lambda m: m.concurvity(),
    ):
        pd.testing.assert_frame_equal(result(model), result(dense), rtol=1e-4, atol=1e-6)


def test_cooks_distance_is_the_move_without_the_row():
    model, without = (fastgam.gam("y ~ x + g", rows) for rows in (DATA, DATA[1:]))
    move = model.coefficients_ - without.coefficients_
    assert model.cooks_distance()[0] == pytest.approx(move @ np.linalg.solve(model.Vp_, move) / 4)


@pytest.mark.parametrize("name", FAMILY_CASES)
@pytest.mark.slow_after(1)
def test_each_family_is_checked_and_drawn_from(name):
    family, formula, options = FAMILY_CASES[name]
    data, new = family_tables(family)
    model = fastgam.gam(formula, data, family, **options)
    check = model.check(rows=200)
    assert check.converged and np.isfinite(check.basis).all(axis=None)
    assert check.quantiles.eval("lower - 1e-9 <= observed <= upper + 1e-9").mean() > 0.5
    link = model.intervals(new, pred_type="link")
    np.testing.assert_allclose(link["estimate"], model.predict(new, "link").ravel())
    if name == "cox.ph":
        for refused in (model.leverage, model.simulate, model.intervals):
            with pytest.raises(FormulaError, match=r"cox\.ph"):
                refused()
        return
    if name not in ("mvn", "shash"):  # each has parameters that belong to no row
        assert model.leverage().sum() == pytest.approx(model.edf_total_, rel=1e-4)
    new = new.assign(w=1.0)  # Most of these families have no use for a weight in a draw, and would say so.
    band, spread = model.intervals(new), model.intervals(new, kind="prediction")
    np.testing.assert_allclose(band["estimate"], model.predict(new).ravel())
    assert band.eval("lower <= estimate <= upper").all() and spread.eval("lower <= upper").all()
    draws = (
        model.simulate(new, size=100, seed=1)
        .to_numpy()
        .reshape(len(new), 100, -1)
        .transpose(1, 0, 2)
        .reshape(100, -1)
    )
    assert ((draws >= spread["lower"].to_numpy()) & (draws <= spread["upper"].to_numpy())).mean() > 0.92


def test_the_check_finds_a_small_basis_and_a_wrong_family():
    data = fastgam.datasets.simulate(2000, seed=2)
    check = fastgam.gam("y ~ s(x1) + s(x2, k=4)", data).check()
    assert "k may be too low in s(x2)." in str(check)
    spread = fastgam.gam("round(size^2) ~ s(x)", DATA, "poisson").check().quantiles
    assert spread.eval("lower <= observed <= upper").mean() < 0.3


def test_names_stay_text_in_html():
    name = "<b>$x$"
    data = DATA.rename(columns={"x": name}).assign(g=DATA["g"].cat.rename_categories({"b": "<script>"}))
    model = fastgam.gam(f"y ~ g + s(`{name}`)", data)
    for page in (model.summary()._repr_html_(), model.check()._repr_html_()):
        assert "<b>" not in page and "<script>" not in page and "&lt;b&gt;" in page
