import numpy as np
import pandas as pd
import pytest
from paths.test_sparse import CONTEXT, DATA, NEW

import fastgam
from fastgam import FormulaError

FORMULA = "y ~ g + s(x) + s(z, by=g, k=6) + te(u, v, k=4) + s(subject, bs='re')"


@pytest.fixture(scope="module")
def model():
    return fastgam.gam(FORMULA, DATA)


def assert_combination(table, model, L, covariance=None, tolerance=1e-8):
    covariance = model.Vp_ if covariance is None else covariance
    expected = L @ model.coefficients_, np.sqrt(np.einsum("ij,jk,ik->i", L, covariance, L))
    np.testing.assert_allclose(
        table[["estimate", "std_error"]].T, expected, atol=tolerance * np.abs(expected).max()
    )


def columns_of(model, rows, *prefixes):
    return model.predict_matrix(rows) * [name.startswith(prefixes) for name in model.coefficient_names_]


@pytest.mark.parametrize("options", [{}, {"simultaneous": True}, {"unconditional": True}])
def test_estimates_are_the_terms_columns_times_the_coefficients(model, options):
    table = model.smooth_estimates("te(u, v)", NEW[3:], **options)
    assert_combination(
        table, model, columns_of(model, NEW[3:], "te("), model.Vc_ if "unconditional" in options else None
    )
    assert list(table.index) == list(NEW.index[3:]) and list(table)[:2] == ["u", "v"]


def test_grids(model):
    table = model.smooth_estimates("s(z):g", points=7)
    assert table["g"].tolist() == list("a" * 7 + "b" * 7 + "c" * 7)
    assert table["z"].iloc[[0, 6]].tolist() == [DATA["z"].min(), DATA["z"].max()]
    assert model.smooth_estimates("te(u,v)", points=5).shape == (25, 6)
    np.testing.assert_allclose(model.smooth_estimates("s(subject)")["estimate"], model.coefficients_[-12:])
    np.testing.assert_allclose(
        model.smooth_estimates("g")["estimate"], [0, *model.coefficients_[1:3]], atol=1e-12
    )


def test_a_simultaneous_band_holds_whole_curves(model):
    table = model.smooth_estimates("s(x)", simultaneous=True)
    rows = DATA[:200].assign(x=table["x"])
    curves = columns_of(model, rows, "s(x)") @ model.posterior_samples(4000, seed=1).to_numpy().T
    inside = (curves > table[["lower"]].to_numpy()) & (curves < table[["upper"]].to_numpy())
    assert inside.all(axis=0).mean() == pytest.approx(0.95, abs=0.012)
    pd.testing.assert_frame_equal(table, model.smooth_estimates("s(x)", simultaneous=True))


@pytest.mark.parametrize(("order", "weights"), [(1, [-0.5, 0, 0.5]), (2, [1, -2, 1])])
def test_derivatives(model, order, weights):
    moved = (columns_of(model, NEW.assign(v=NEW["v"] + h), "te(") for h in (-1e-3, 0, 1e-3))
    L = sum(w * X for w, X in zip(weights, moved, strict=True)) / 1e-3**order
    assert_combination(model.derivatives("te(u,v)", NEW, wrt="v", order=order), model, L, tolerance=1e-4)


def test_a_derivative_is_recovered():
    x = 1.7e9 + np.linspace(0, 100, 400)
    table = fastgam.gam("y ~ s(x, k=40)", {"x": x, "y": np.sin((x - 1.7e9) / 20)}).derivatives("s(x)")[20:-20]
    np.testing.assert_allclose(20 * table["estimate"], np.cos((table["x"] - 1.7e9) / 20), atol=0.01)


@pytest.mark.parametrize(("means", "prefixes"), [(False, ["s(z)"]), (True, ["s(z)", "g["])])
def test_differences(model, means, prefixes):
    table = model.differences("s(z):g", NEW[["z"]], means=means)
    assert table[["level_1", "level_2"]].drop_duplicates().sum(axis=1).tolist() == ["ab", "ac", "bc"]
    first, second = (columns_of(model, NEW.assign(g=level), *prefixes) for level in "bc")
    assert_combination(table[-20:], model, first - second)
    assert_combination(
        model.differences("s(z):g", NEW, levels=["c", "b"], means=means), model, second - first
    )


@pytest.mark.parametrize(
    "terms",
    ["s(x) + s(z, g, bs='sz', k=5)", "s(x) + s(z, g, bs='fs', k=5)", "rank + s(z) + s(z, by=rank, k=5)"],
)
def test_differences_of_other_kinds_of_term(terms):
    model = fastgam.gam(f"y ~ {terms}", DATA)
    label, factor = ("s(z):rank", "rank") if "rank" in terms else ("s(z,g)", "g")
    first, second = (
        model.predict(NEW.assign(**{factor: level})) for level in DATA[factor].cat.categories[:2]
    )
    np.testing.assert_allclose(
        model.differences(label, NEW, means=True)["estimate"][:20], first - second, atol=1e-10
    )


def test_the_sparse_path_gives_the_same_tables():
    formula = "y ~ s(x) + s(z, many, bs='fs', k=4) + s(cell, bs='mrf', xt=list(nb=wider))"
    models = [
        fastgam.gam(formula, DATA, context=CONTEXT, execution_path=path) for path in ("sparse", "dense")
    ]
    for table in (
        lambda m: m.smooth_estimates("s(cell)"),
        lambda m: m.smooth_estimates("s(cell)", unconditional=True),
        lambda m: m.derivatives("s(x)"),
        lambda m: m.differences("s(z,many)", levels=[1, 5]),
        lambda m: m.intervals(NEW, kind="prediction"),
    ):
        pd.testing.assert_frame_equal(*map(table, models), atol=1e-4)


def test_confidence_intervals_go_through_the_link():
    model = fastgam.gam("count ~ s(x)", DATA, "poisson", offset="z")
    new = NEW.assign(x=NEW["x"].where(NEW.index != 2)).set_axis(list("abcdefghijklmnopqrst"))
    eta, errors = model.predict(new, "link", se_fit=True, unconditional=True)
    table = model.intervals(new, 0.9, unconditional=True)
    np.testing.assert_allclose(
        table.T, np.exp([eta, eta - 1.644854 * errors, eta + 1.644854 * errors]), rtol=1e-6
    )
    assert table.index.equals(new.index) and table.loc["c"].isna().all()
    assert model.intervals(new[:0], kind="prediction").shape == (0, 3)


@pytest.mark.parametrize(
    ("family", "least"), [("gaussian", 0.87), ("Gamma(link=log)", 0.87), ("poisson", 0.9)]
)
def test_prediction_intervals_cover_new_responses(family, least):
    data = fastgam.datasets.simulate(2000, family, seed=3)
    model = fastgam.gam("y ~ s(x0) + s(x1) + s(x2)", data[:1000], family)
    table = model.intervals(data[1000:], 0.9, "prediction").assign(y=data["y"])
    assert least < table.eval("lower <= y <= upper").mean() < least + 0.07


def test_draws_have_the_models_moments(model):
    draws = model.posterior_samples(20_000, seed=2, unconditional=True)
    errors = np.sqrt(model.Vc_.diagonal())
    np.testing.assert_allclose((draws.mean() - model.coefficients_) / errors, 0, atol=0.03)
    np.testing.assert_allclose((draws.cov() - model.Vc_) / np.outer(errors, errors), 0, atol=0.04)
    responses = model.simulate(NEW, 2000, seed=2, weights=4)
    np.testing.assert_allclose(responses.mean(axis=1), model.predict(NEW), atol=0.04)
    np.testing.assert_allclose(responses.var(axis=1), model.scale_ / 4, rtol=0.12)
    pd.testing.assert_frame_equal(model.simulate(size=2, seed=5), model.simulate(size=2, seed=5))


def test_simulated_series_are_correlated():
    model = fastgam.bam("y ~ s(x)", DATA, rho=0.6, ar_start=np.arange(len(DATA)) % 5 == 0)
    noise = model.simulate(size=40, seed=1).to_numpy() - model.fitted_values_[:, None]
    products = [(noise[j::5][:-1] * noise[j + 1 :: 5][:299]).mean() / model.scale_ for j in (0, 3, 4)]
    np.testing.assert_allclose(products, [0.6, 0.6, 0], atol=0.04)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.smooth_estimates("s(xx)"), r"Did you mean 's\(x\)'"),
        (lambda m: m.smooth_estimates("te(u,v)", points=10_000), "Lower points"),
        (lambda m: m.smooth_estimates("s(x)", NEW, points=5), "Give one of them"),
        (lambda m: m.derivatives("te(u,v)"), "wrt=: u, v"),
        (lambda m: m.derivatives("s(subject)"), "no numeric covariate"),
        (lambda m: m.derivatives("s(x)", order=3), "order must be"),
        (lambda m: m.differences("s(x)"), "no factor"),
        (lambda m: m.differences("s(z):g", levels=["a", "q"]), "no level 'q'"),
        (lambda m: m.intervals(NEW, 95), "level must be"),
        (lambda m: m.intervals(NEW, kind="predict"), "Did you mean 'prediction'"),
        (lambda m: m.simulate(size=0), "size must be"),
        (lambda m: m.posterior_samples(5, seed=-1), "seed must be"),
    ],
)
def test_bad_arguments_are_named(model, call, message):
    with pytest.raises(FormulaError, match=message):
        call(model)
