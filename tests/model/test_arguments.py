"""An argument has its effect, or the caller is told that it has none."""

import numpy as np
import pandas as pd
import pytest
from reference.cases import simulated

import fastgam
from fastgam import FastGAMWarning

DATA, NEW = simulated(300, seed=1), simulated(6, seed=2)


def spelt(table):
    """With the factor g in other forms."""
    return table.assign(
        ordered=pd.Categorical(table["g"], ["c", "a", "b"], ordered=True),
        code=table["g"].map({"a": 7, "b": 2, "c": 5}).astype(int),
        is_b=1.0 * (table["g"] == "b"),
    )


def test_an_offset_replaces_that_of_the_formula():
    model = fastgam.gam("count ~ s(x) + offset(log(exposure))", DATA, "poisson")
    unit, rows = NEW.assign(exposure=1.0), {"x": NEW["x"].to_numpy()}
    rate = model.predict(unit)
    np.testing.assert_allclose(model.predict(NEW, offset=0), rate)
    np.testing.assert_allclose(model.predict(NEW[["x", "z"]], offset="z"), rate * np.exp(NEW["z"]))
    pd.testing.assert_frame_equal(model.intervals(NEW, offset=0), model.intervals(unit))
    pd.testing.assert_frame_equal(model.simulate(NEW, seed=1, offset=0), model.simulate(unit, seed=1))
    np.testing.assert_allclose(model.as_jax()(rows, offset=0.5), np.log(rate) + 0.5, atol=1e-4)
    with pytest.warns(FastGAMWarning, match="pass offset="):
        model.as_jax()(rows | {"exposure": np.ones(6), "offset": np.ones(6)})


def test_an_offset_spares_a_term_of_its_variable_and_replaces_only_one_of_two_kinds():
    shared = fastgam.gam("y ~ z + offset(z)", DATA)
    np.testing.assert_allclose(shared.predict(NEW, offset=1), shared.predict(NEW) - NEW["z"] + 1)
    both = fastgam.gam("y ~ s(x) + offset(z)", DATA, offset="u")
    np.testing.assert_allclose(both.predict(NEW, offset=0), both.predict(NEW) - NEW["u"])
    np.testing.assert_allclose(both.as_jax()(NEW, offset=0), both.predict(NEW, offset=0), atol=1e-4)


def test_one_number_serves_every_row():
    plain, model = fastgam.gam("y ~ x", DATA), fastgam.gam("y ~ x", DATA, weights=4, offset=np.array(1.5))
    np.testing.assert_allclose(model.coefficients_, plain.coefficients_ - [1.5, 0])
    assert model.scale_ == pytest.approx(4 * plain.scale_)


@pytest.mark.parametrize(
    ("formula", "term"),
    [
        ("g + s(x, k=4) + s(x, by=ordered, k=4)", "s(x):ordered"),
        ("relevel(g, ref='c') + s(x, by=g, k=4)", "s(x):g"),
        ("factor(code) + s(x, by=g, k=4)", "s(x):g"),
        ("is_b + I(g == 'c') + s(x, by=g, k=4)", "s(x):g"),
        ("s(ordered, bs='re') + s(x, by=g, k=4)", "s(x):g"),
    ],
)
def test_differences_with_means_are_those_of_predictions(formula, term):
    model = fastgam.gam(f"y ~ z + {formula}", spelt(DATA))
    table = model.differences(term, NEW[["x"]], levels=["b", "a"], means=True)
    rows = model.predict_matrix(spelt(NEW.assign(g="b"))) - model.predict_matrix(spelt(NEW.assign(g="a")))
    np.testing.assert_allclose(table["estimate"], rows @ model.coefficients_, atol=1e-8)
    np.testing.assert_allclose(table["std_error"] ** 2, np.diag(rows @ model.Vp_ @ rows.T), rtol=1e-6)


def test_means_leave_out_a_factor_that_only_shares_the_levels_names(tmp_path):
    data = DATA.assign(other=np.roll(DATA["g"], 1))
    model = fastgam.gam("y ~ C(g) + other + s(x, by=g, k=4)", data)
    first, second = (model.predict({"x": 0.3, "g": level, "other": "a"}) for level in "ab")
    assert model.differences("s(x):g", {"x": 0.3}, means=True)["estimate"].iloc[0] == pytest.approx(
        first - second
    )
    model = fastgam.gam("y ~ relevel(g, ref='b') + s(x, by=g, k=4)", DATA)
    model.save(tmp_path / "model", rows=False)
    loaded = fastgam.load(tmp_path / "model")
    pd.testing.assert_frame_equal(*(each.differences("s(x):g", means=True) for each in (loaded, model)))


def test_knots_that_are_dates_count_as_the_column_does():
    data = DATA.assign(day=pd.Timestamp("1970-01-11") + pd.to_timedelta(20 * DATA["x"], "D"))
    ends = pd.to_datetime(["1970-01-11", "1970-02-10"])
    expected = fastgam.gam("y ~ s(day, bs='cc')", data, knots={"day": [10, 40]}).coefficients_
    for knots in (ends, ends.to_numpy(), list(ends.date)):
        model = fastgam.gam("y ~ s(day, bs='cc')", data, knots={"day": knots})
        np.testing.assert_array_equal(model.coefficients_, expected)


def test_labelled_smoothing_parameters_and_penalties_are_matched_by_name():
    named = pd.Series({"s(z)": 5.0, "s(x)": 0.1})
    assert list(fastgam.gam("y ~ s(x) + s(z)", DATA, sp=named).smoothing_params_) == [0.1, 5]
    penalty = pd.DataFrame(np.diag([1.0, 30.0, 900.0]), list("abc"), list("abc"))
    expected, model = (
        fastgam.gam("y ~ s(g, bs='re', xt=list(S=S), sp=1)", DATA, context={"S": given})
        for given in (penalty.to_numpy(), penalty.loc[list("cab"), list("bca")])
    )
    np.testing.assert_allclose(model.coefficients_, expected.coefficients_)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("s(x, bs='cr', m=1)", {}, "m has no effect on the basis of x"),
        ("te(x, z, bs=c('ps', 'cc'), m=1)", {}, "m has no effect on the basis of z"),
        ("s(x, m=c(2, 1))", {}, "only the first entry of m"),
        ("s(g, bs='re', k=2)", {}, "k has no effect"),
        ("s(g, bs='re', m=1)", {}, "m has no effect"),
        ("s(x, id=1) + s(z, id=1, k=5, bs='cr')", {}, "its own k, bs had no effect"),
        ("s(x, id=1, sp=1) + s(z, id=1, sp=2)", {}, "given as 1, but the sp of s.z. replaces that with 2"),
        ("te(x, u, fx=TRUE, id=1) + te(z, v, id=1)", {}, "its own fx had no effect"),
        ("s(x, sp=1)", {"sp": [3]}, "given as 3"),
        ("s(x, id=1) + s(z, id=1)", {"knots": {"z": np.linspace(0, 1, 12)}}, "knots of z had no effect"),
        ("s(x, g, bs='re')", {"knots": {"x": [0, 1]}}, "knots of x had no effect"),
        ("s(x)", {"ar_start": np.arange(300) == 50}, "without rho"),
    ],
)
def test_an_option_that_cannot_act_is_pointed_out(formula, options, message):
    with pytest.warns(FastGAMWarning, match=message):
        fastgam.bam(f"y ~ {formula}", DATA, **options)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("s(x, bs='cc', m=2) + s(g, bs='re', k=3)", {}),
        ("te(x, g, bs=c('tp', 're'), k=4, m=1)", {}),
        ("s(x, id=1) + s(z, id=1, k=10, bs='tp')", {"knots": dict.fromkeys("xz", np.linspace(0, 1, 12))}),
        ("s(x, sp=1) + s(x, g, bs='re')", {"sp": [-1, 2], "knots": {"x": np.linspace(0, 1, 12)}}),
        ("s(x)", {"ar_start": np.arange(300) == 50, "rho": 0, "chunk_size": 100}),
    ],
)
def test_an_option_that_says_what_happens_anyway_gives_no_warning(formula, options):
    assert fastgam.bam(f"y ~ {formula}", DATA, **options).converged_


def test_an_argument_of_a_method_that_cannot_act_is_pointed_out():
    model = fastgam.gam("y ~ s(x, by=g, k=4) + s(z, by=u, k=4)", DATA, method="GCV.Cp")
    for message, call in {
        "without se_fit": lambda: model.predict(NEW, unconditional=True),
        "GCV and UBRE": lambda: model.intervals(NEW, unconditional=True),
        "no term holds an offset": lambda: model.predict(NEW, "terms", offset=1),
        "values of u in newdata": lambda: model.smooth_estimates("s(z):u", NEW),
        "values of g in newdata": lambda: model.derivatives("s(x):g", NEW.assign(g="b")),
        "means=True adds nothing": lambda: model.differences("s(x):g", means=True),
        "chunk_size had no effect": lambda: fastgam.GAM("y ~ s(x)", chunk_size=100).fit(DATA),
    }.items():
        with pytest.warns(FastGAMWarning, match=message):
            call()
    np.testing.assert_array_equal(model.Vc_, model.Vp_)
