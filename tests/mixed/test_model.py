import pickle
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference.mixed_cases import CURVE, mixed_rows
from scipy import stats

import fastgam
from fastgam import DataError, FastGAMWarning, FitError, FormulaError, correlations

ROWS = mixed_rows()
SLOPE = {"random": {"tree": "~1 + time"}, "correlation": correlations.AR1(form="~time|tree")}


@pytest.fixture(scope="module")
def model():
    return fastgam.gamm("y" + CURVE, ROWS, **SLOPE)


@pytest.mark.parametrize(
    "options", [{}, {"method": "ML"}, {"gamma": 1, "scale": 2.0, "execution_path": "dense"}]
)
def test_crossed_intercepts_are_gams_random_effects(options):
    formula, options = "y ~ s(x, k=6) + offset(w)", options | {"weights": "w"}
    mixed = fastgam.gamm(formula, ROWS, random={"tree": "~1", "time": "~1"}, **options)
    plain = fastgam.gam(formula + " + s(tree, bs='re') + s(factor(time), bs='re')", ROWS, **options)
    assert mixed.execution_path_ == options.get("execution_path", "sparse")
    assert_allclose(mixed.criterion_, plain.criterion_, 1e-9)
    assert_allclose(mixed.variance_components(), plain.variance_components(), 1e-3)
    ratio = np.sqrt(mixed.scale_ / plain.scale_)
    for random, exclude in ((True, []), ("tree", ["s(factor(time))"])):
        values, errors = plain.predict(ROWS, se_fit=True, exclude=exclude)
        assert_allclose(mixed.predict(ROWS, se_fit=True, random=random), (values, ratio * errors), atol=1e-5)
    effects, rest = mixed.random_effects(), slice(len(mixed.coefficients_), None)
    assert_allclose(effects["estimate"], plain.coefficients_[rest], atol=1e-5)
    assert_allclose(effects["std_error"], ratio * np.sqrt(plain.Vp_.diagonal()[rest]), 1e-5)
    assert effects.iloc[41, :3].tolist() == ["time", "1", "Intercept"]


def test_with_nothing_mixed_it_is_gam():
    mixed, plain = fastgam.gamm("y" + CURVE, ROWS), fastgam.gam("y" + CURVE, ROWS)
    assert_allclose(
        [mixed.criterion_, mixed.aic_, *mixed.coefficients_],
        [plain.criterion_, plain.aic_, *plain.coefficients_],
        1e-5,
    )


def test_order_units_and_rows_without_weight_do_not_matter(model):
    other = ROWS[::-1].assign(y=1e8 + 1e3 * ROWS["y"], when=1.7e9 + 1e-3 * 2**20 * ROWS["time"], w=1.0)
    other = pd.concat([other, other[:30].assign(y=0.0, w=0.0)])
    random = {"tree": "~1 + when"}
    again = fastgam.gamm("y ~ s(x, k=6) + time", other, weights="w", **SLOPE | {"random": random})
    assert_allclose(
        (again.predict(ROWS.assign(when=other["when"][:420]), random=True) - 1e8) / 1e3,
        model.predict(random=True),
        atol=5e-3,
    )
    assert_allclose(
        again.correlation_parameters().loc["phi"], model.correlation_parameters().loc["phi"], 1e-3
    )


def test_random_effects_are_left_out_unless_asked_for(model):
    assert_allclose(model.predict(ROWS[["x", "time"]]), model.fitted_values_)
    effects = model.random_effects().pivot(index="level", columns="term", values="estimate").loc[ROWS["tree"]]
    added = effects["Intercept"].to_numpy() + effects["time"].to_numpy() * ROWS["time"]
    assert_allclose(model.predict(ROWS, random=True), model.fitted_values_ + added)
    assert_allclose(model.predict(ROWS, "terms", random="tree")["random(tree)"], added)
    assert_allclose(model.residuals("response", random=True), model.residuals("response") - added)
    new = {"x": [0.5, 0.5], "time": [1, 1], "tree": ["new", None]}
    with pytest.warns(FastGAMWarning, match="unseen"):
        assert_allclose(model.predict(new, random=True), model.predict(new) * [1, np.nan])
    assert model.predict(ROWS[:0], random=True, se_fit=True)[1].shape == (0,)


def test_normalised_residuals_lose_their_autocorrelation(model):
    raw, normalised = model.autocorrelation(3, "response"), model.autocorrelation(3)
    assert raw["autocorrelation"][0] > 2 * raw["limit"][0]
    assert abs(normalised["autocorrelation"][0]) < normalised["limit"][0]
    assert normalised["pairs"][1] == len(ROWS.merge(ROWS.assign(time=ROWS["time"] + 2), on=["tree", "time"]))
    phi, e = model.correlation_parameters()["estimate"]["phi"], model.residuals("response", random=True)
    first, second = ROWS.sort_values(["tree", "time"]).index[:2]
    rho = phi ** (ROWS["time"][second] - ROWS["time"][first])
    expected = (e[second] - rho * e[first]) / np.sqrt(model.scale_ * (1 - rho**2))
    assert_allclose(model.residuals("normalised")[second], expected)
    assert len(model.plot_autocorrelation(5).axes[0].collections[-1].get_offsets()) == 5
    plt.close("all")


def test_simulations_and_prediction_intervals_have_the_fitted_covariance(model):
    new = pd.DataFrame({"x": 0.5, "time": [2, 0, 0], "tree": ["a", "a", "b"]})
    s0, s1 = model.summary().random["std_dev"]
    r, phi = model.correlation_parameters()["estimate"]
    Z, V = np.array([[1, 2], [1, 0]]), np.zeros((3, 3))
    V[:2, :2] = Z @ [[s0**2, r * s0 * s1], [r * s0 * s1, s1**2]] @ Z.T + model.scale_ * phi ** (
        2 - 2 * np.eye(2)
    )
    V[2, 2] = V[1, 1]
    assert_allclose(np.cov(model.simulate(new, 5000, seed=1)), V, atol=0.06 * V.max())
    limits = model.intervals(new[["x", "time"]], kind="prediction")
    variances = V.diagonal() + model.predict(new, se_fit=True)[1] ** 2
    quantile = stats.t.ppf(0.975, len(ROWS) - model.edf_total_)
    assert_allclose(limits["upper"] - limits["estimate"], quantile * np.sqrt(variances), 1e-6)


def test_it_is_an_ordinary_model(model, tmp_path):
    assert "time | tree" in str(model.summary()) and "phi" in model.summary()._repr_html_()
    assert len(model.plot().axes) == 1 and model.check().converged
    plt.close("all")
    model.save(tmp_path / "model", rows=False)
    for other in (fastgam.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert str(other.summary()) == str(model.summary()) and other.aic_ == model.aic_
        assert np.array_equal(*(own.predict(ROWS, se_fit=True, random=True) for own in (model, other)))
    assert fastgam.gamm("y" + CURVE, ROWS, start=model, **SLOPE).n_iter_ < model.n_iter_
    held = fastgam.gamm("y" + CURVE, ROWS, random=SLOPE["random"], correlation="corAR1(0, ~time, fixed=TRUE)")
    table = fastgam.anova(held, model)
    assert table["p_value"][1] < 1e-6 and 0.5 < table["df"][1] < 1.5
    for refused in (model.leverage, lambda: model.update(ROWS), lambda: model.predict(random="plot")):
        with pytest.raises(FormulaError):
            refused()


def test_a_variance_of_zero_is_an_ordinary_optimum(rng):
    rows = ROWS.assign(y=rng.normal(size=420))
    rows["y"] -= rows.groupby("tree", observed=True)["y"].transform("mean")
    model = fastgam.gamm("y" + CURVE, rows, **SLOPE)
    assert model.converged_ and model.summary().random["std_dev"].iloc[0] < 0.5
    assert not model.correlation_parameters().isna().any(axis=None)


def test_serial_correlation_takes_no_matrix_of_its_rows(monkeypatch):
    monkeypatch.setenv("FASTGAM_MEMORY", "50MB")
    rows = fastgam.datasets.simulate(2000, seed=1)
    assert fastgam.gamm("y ~ s(x2)", rows, correlation="corCompSymm(0.2, fixed=TRUE)").converged_
    with pytest.raises(FitError, match="group has 2,000 rows"):
        fastgam.gamm("y ~ s(x2)", rows, correlation="corExp(form=~x0+x1)")


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"correlation": "corAR1(form=~time|plot)"}, DataError, "time = 0 is repeated where plot is 'p0'"),
        ({"correlation": "corGaus(form=~time, nugget=TRUE)"}, DataError, "is repeated"),
        ({"correlation": "corAR1(form=~age|tree)"}, DataError, "use corCAR1"),
        ({"correlation": "corARMA(form=~I(1e6 * time)|tree, q=1)"}, DataError, "units of one step"),
        ({"correlation": "corAR1(form=~tree)"}, DataError, "tree of corAR1 must be numbers"),
        ({"correlation": "corAR1(form=~1|x)"}, DataError, "No two rows"),
        ({"correlation": "corAR1(form=~1|tre)"}, DataError, "Did you mean 'tree'"),
        ({"correlation": "corAR1(form=~east+north)"}, FormulaError, "one position"),
        ({"correlation": "corAR1(1.2)"}, FormulaError, "between -1 and 1"),
        ({"correlation": "corAR1(fixed=TRUE)"}, FormulaError, "needs a value"),
        ({"correlation": "corAR1(nugget=TRUE)"}, FormulaError, "no argument 'nugget'"),
        ({"correlation": "corAR2()"}, FormulaError, "Did you mean"),
        ({"correlation": "corARMA(c(0.9, 0.9), p=2)"}, FormulaError, "stationary"),
        ({"correlation": "corARMA()"}, FormulaError, "not both 0"),
        ({"correlation": "corCompSymm(-0.5, ~1|tree)"}, FormulaError, "not possible in a group"),
        ({"correlation": 0.5}, FormulaError, "correlation must be"),
        ({"correlation": "corAR1()", "random": {"tree": "~1", "time": "~1"}}, FormulaError, "must name one"),
        ({"random": "~1|tree"}, FormulaError, "must map"),
        ({"random": {"tree": "~1|tree"}}, FormulaError, "no '|'"),
        ({"random": {"tree": "~s(x)"}}, FormulaError, "bs='fs'"),
        ({"random": {"tree": "~time + I(2 * time)"}}, DataError, "aliased"),
        ({"random": {"plot": "~tree"}}, FormulaError, "the limit is 12"),
        ({"random": {"plot": "~1", "plot/part": "~1"}}, FormulaError, "plot twice"),
        ({"random": {"x": "~1"}}, DataError, "one row"),
        ({"random": {"I(x > 9)": "~1"}}, DataError, "only one level"),
        ({"family": "nb"}, FormulaError, "Use gam"),
        ({"method": "GCV"}, FormulaError, "Use 'REML'"),
        ({"execution_path": "discrete"}, FormulaError, "cannot fit"),
    ],
)
def test_mistakes_are_named(arguments, error, message):
    with pytest.raises(error, match=re.escape(message)):
        fastgam.gamm("y" + CURVE, ROWS, **arguments)
