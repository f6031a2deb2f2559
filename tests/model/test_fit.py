from functools import partial

import numpy as np
import pytest
from reference.cases import simulated

import fastgam
from fastgam import DataError, FastGAMWarning, FitError, FormulaError, gam

DATA = simulated(300, seed=1)


def test_the_class_fits_again_and_says_when_it_has_not_been_fitted():
    model = fastgam.GAM("y ~ s(x)")
    assert not hasattr(model, "coefficients_")
    with pytest.raises(FitError, match="Call fit"):
        model.summary()
    before = model.fit(DATA[:100]).aic_, model.null_deviance_
    again = gam("y ~ s(x)", DATA)
    assert (model.fit(DATA).aic_, model.null_deviance_) == (again.aic_, again.null_deviance_) != before


def test_missing_rows_are_dropped_and_counted_and_zero_weights_are_like_them():
    kept = DATA["some"] > 0
    formula = "size ~ s(x, k=5, bs='cr') + z"
    options = {"family": "Gamma(link=log)", "knots": {"x": np.linspace(0, 1, 5)}}
    dropped = gam(formula, DATA.assign(z=DATA["z"].where(kept)), weights=DATA["w"].to_numpy(), **options)
    assert (dropped.n_obs_, dropped.n_dropped_) == (kept.sum(), (~kept).sum())
    assert "43 dropped" in str(dropped.summary())
    for other in (
        gam(formula, DATA[kept], weights="w", **options),
        gam(formula, DATA, weights=DATA["w"] * kept, **options),
    ):
        np.testing.assert_allclose(other.predict(DATA, se_fit=True), dropped.predict(DATA, se_fit=True), 1e-6)


def test_binary_responses_in_every_form():
    expected = gam("event ~ s(x)", DATA, "binomial").coefficients_
    data = DATA.assign(flag=DATA["event"] > 0, text=DATA["outcome"].astype(str))
    for response in ("flag", "text", "outcome", "I(event == 1)", "cbind(event, 1 - event)"):
        np.testing.assert_allclose(
            gam(f"{response} ~ s(x)", data, "binomial").coefficients_, expected, atol=1e-9
        )


def test_smoothing_parameters_round_trip_and_their_limits():
    formula = "y ~ g + s(x) + s(z, by=g, id=1, k=5)"
    model = gam(formula, DATA)
    fixed = gam(formula, DATA, sp=model.smoothing_params_)
    assert (model.lambda_strategy_, fixed.lambda_strategy_) == ("newton", "fixed")
    np.testing.assert_allclose(fixed.coefficients_, model.coefficients_, atol=1e-9)
    assert fixed.criterion_ == pytest.approx(model.criterion_)
    np.testing.assert_allclose(gam(formula, DATA, sp=model.smoothing_params_[[0, 1, 1, 1]]).edf_, model.edf_)
    np.testing.assert_allclose(gam(formula, DATA, sp=[0, 1e14]).edf_, [9, 1, 1, 1], atol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_edf_stays_within_its_bounds(seed):
    data = simulated(int(np.random.default_rng(seed).integers(60, 300)), seed)
    model = gam("event ~ s(x) + s(w, bs='ts', k=5) + te(z, u, k=3) + s(subject, bs='re')", data, "binomial")
    table = model.summary().smooth
    assert np.all((np.array([1, 0, 3, 0]) - 1e-6 <= model.edf_) & (model.edf_ <= [9, 4, 8, 11]))
    assert model.edf_total_ == pytest.approx(1 + model.edf_.sum())
    assert table["p_value"].between(0, 1).all()
    assert np.linalg.eigvalsh(model.Vc_ - model.Vp_).min() > -1e-9


@pytest.mark.parametrize("basis", ["tp", "cr", "ps"])
@pytest.mark.parametrize(
    ("x_shift", "x_unit", "y_shift", "y_unit"), [(1.7e9, 1e4, 0, 1e12), (0, 1e-9, 1e8, 1), (0, 1, 0, 1e-12)]
)
def test_units_do_not_matter(basis, x_shift, x_unit, y_shift, y_unit):
    formula = f"y ~ z + I(z^2) + s(x, bs='{basis}')"
    plain = gam(formula, DATA)
    data = DATA.assign(
        x=x_shift + x_unit * DATA["x"], z=2000 + 20 * DATA["z"], y=y_shift + y_unit * DATA["y"]
    )
    values, errors = gam(formula, data).predict(se_fit=True)
    np.testing.assert_allclose(
        [(values - y_shift) / y_unit, errors / y_unit], plain.predict(se_fit=True), atol=1e-5
    )


@pytest.mark.parametrize("slope", [0, 2])
def test_a_response_with_no_noise_fits_exactly(slope):
    model = gam("y ~ s(x)", DATA.assign(y=1 + slope * DATA["x"]))
    np.testing.assert_allclose(model.fitted_values_, 1 + slope * DATA["x"], atol=1e-9)
    assert model.converged_
    assert "s(x)" in str(model.summary())


def test_aliased_columns_are_named_and_held_at_zero():
    with pytest.warns(FastGAMWarning, match=r"I\(2 \* z\), the unpenalised part of s\(x\)"):
        model = gam("count ~ z + I(2 * z) + x + s(x)", DATA, "poisson")
    plain = gam("count ~ z + s(x)", DATA, "poisson")
    assert model.coefficients_[2] == model.Vp_[2, 2] == 0
    np.testing.assert_allclose(model.predict(se_fit=True), plain.predict(se_fit=True), rtol=1e-6)
    assert model.edf_total_ == pytest.approx(plain.edf_total_)
    assert model.aic_ == pytest.approx(plain.aic_, abs=0.05)
    assert model.summary().smooth["p_value"].iloc[0] < 1e-3


def test_a_level_with_no_events_converges():
    data = DATA.assign(count=DATA["count"].where(DATA["g"] != "b", 0))
    model = gam("count ~ g + s(x)", data, "poisson")
    assert model.converged_
    assert model.fitted_values_[data["g"] == "b"].max() < 1e-6


def test_the_default_k_is_lowered_but_a_given_one_is_refused():
    with pytest.warns(FastGAMWarning, match="lowered from 10 to 8"):
        assert len(gam("y ~ s(trials)", DATA).coefficients_) == 8
    with pytest.raises(DataError, match="Lower k to 8"):
        gam("y ~ s(trials, k=9)", DATA)


def test_the_summary_escapes_names_in_html():
    data = DATA.assign(g=DATA["g"].cat.rename_categories(["a", "<b>", "c"]))
    html = gam("y ~ g + I(z < 0.5) + s(x, by=g, k=4)", data).summary()._repr_html_()
    assert "<b>" not in html and "z < 0.5" not in html
    assert "g[T.&lt;b&gt;]" in html


def test_residuals():
    model = gam("count ~ s(x)", DATA, "poisson")
    raw, mean = DATA["count"] - model.fitted_values_, model.fitted_values_
    assert (model.residuals() ** 2).sum() == pytest.approx(model.deviance_)
    np.testing.assert_allclose(
        [model.residuals(kind) for kind in ("response", "pearson", "working")],
        [raw, raw / mean**0.5, raw / mean],
    )


def test_show_config_names_the_native_path(capsys):
    fastgam.show_config()
    assert "native C++, as XLA custom calls" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("formula", "options", "error", "message"),
    [
        ("y ~ s(x, kk=5)", {}, FormulaError, "no option 'kk'"),
        ("y ~ s(x, bs='crr')", {}, FormulaError, "Did you mean 'cr'"),
        ("y ~ s(x, k=4.5)", {}, FormulaError, "whole number"),
        ("y ~ s(x, k='a')", {}, FormulaError, "k must be"),
        ("y ~ te(x, z, k=c(3,4,5))", {}, FormulaError, "k has 3 values"),
        ("y ~ te(x, z, k=1000)", {}, FormulaError, "the limit is"),
        ("y ~ te(x, z, d=c(2,1))", {}, FormulaError, "add up"),
        ("y ~ s(x, z, bs='cr')", {}, FormulaError, "one covariate"),
        ("y ~ s(x, z, m=1)", {}, FormulaError, "m of at least 2"),
        ("y ~ s(x, fx='no')", {}, FormulaError, "TRUE or FALSE"),
        ("y ~ s(x, xt=list(knots=3))", {}, FormulaError, "no entry 'knots'"),
        ("y ~ s(x, sp=c(1,2))", {}, FormulaError, "needs 1 values"),
        ("y ~ s(x, id=1) + te(z, u, id=1)", {}, FormulaError, "share an id"),
        ("y ~ s(x, fx=TRUE) + s(x, k=5, fx=TRUE)", {}, FormulaError, "adds nothing"),
        ("y ~ 0", {}, FormulaError, "no terms"),
        ("~ s(x)", {}, FormulaError, "no response"),
        (["y ~ s(x)", "~ z"], {}, FormulaError, "takes one formula"),
        ("y ~ s(g)", {}, DataError, "g is a factor"),
        ("y ~ s(I(0 * x))", {}, DataError, "constant"),
        ("y ~ x + offset(g)", {}, DataError, "offset"),
        ("g ~ s(x)", {}, DataError, "response g is a factor"),
        ("g ~ s(x)", {"family": "binomial"}, DataError, "two levels"),
        ("wins ~ s(x)", {"family": "binomial"}, DataError, "cbind"),
        ("v ~ s(x)", {"family": "poisson"}, DataError, "zero or more"),
        ("wins ~ s(x)", {"family": "Gamma"}, DataError, "positive"),
        ("y ~ s(x)", {"weights": "v"}, DataError, "negative"),
        ("y ~ s(x)", {"weights": np.zeros(300)}, DataError, "weight of zero"),
        ("y ~ s(x)", {"method": "RMEL"}, FormulaError, "Did you mean 'REML'"),
        ("y ~ s(x)", {"method": "UBRE"}, FormulaError, "known scale"),
        ("count ~ s(x)", {"family": "poisson", "scale": 2}, FormulaError, "quasi"),
        ("y ~ s(x)", {"gamma": 0}, FormulaError, "gamma must be"),
        ("y ~ s(x)", {"sp": [1, 2]}, FormulaError, "has 1 smoothing parameters"),
        ("y ~ s(x)", {"knots": {"X": [0, 1]}}, FormulaError, "Did you mean 'x'"),
        ("y ~ s(x, bs='cr')", {"knots": {"x": [0, 0.5, 1]}}, FormulaError, "Give 10"),
        ("y ~ s(x, bs='ps')", {"knots": {"x": [0, 0.5]}}, FormulaError, "Widen"),
        ("y ~ s(x)", {"execution_path": "fast"}, FormulaError, "not available"),
        ("y ~ s(x)", {"device": "abacus"}, FormulaError, "no 'abacus' device"),
        ("y ~ s(x)", {"start": 3}, FormulaError, "fitted model"),
    ],
)
def test_mistakes_are_named(formula, options, error, message):
    with pytest.raises(error, match=message):
        gam(formula, DATA, **options)


def test_a_second_smooth_of_one_covariate_is_fitted_with_a_warning():
    with pytest.warns(FastGAMWarning, match="repeats an earlier smooth of x"):
        model = gam("y ~ s(x) + s(x, k=5)", DATA)
    assert len(model.coefficients_) == 1 + 9 + 3  # The second smooth loses only its straight line.


@pytest.mark.parametrize("fit", [fastgam.gam, fastgam.bam, partial(fastgam.gamm, random={"g": "~1"})])
def test_a_later_change_to_the_users_arrays_does_not_reach_the_model(fit):
    """The fit reads the covariates where they are, and copies them only at its end."""
    columns = {name: DATA[name].to_numpy().copy() for name in ("y", "x", "z", "g")}
    model = fit("y ~ z + s(x)", columns)
    for name in ("y", "x", "z"):
        columns[name][:] = 0
    untouched = fit("y ~ z + s(x)", DATA)
    np.testing.assert_array_equal(model.predict(se_fit=True), untouched.predict(se_fit=True))
    np.testing.assert_array_equal(model.residuals(), untouched.residuals())
