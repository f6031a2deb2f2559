"""A fit does not depend on the order of levels, terms or rows, nor on a shift or scale that it can absorb."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference.cases import simulated

import fastgam
from fastgam import gam

SEEDS = [3, 4]
MODELS = [
    ("y", "gaussian", ["g", "s(x, by=g, k=5)", "s(z)", "s(subject, bs='re')"]),
    ("y", "gaussian", ["s(x, bs='cr')", "s(z, bs='cr')", "te(x, z, k=4)", "u"]),
    ("y", "gaussian", ["te(x, z, k=4)", "t2(x, z, g, bs=c('cr', 'cr', 're'), k=c(3, 3, 3), full=TRUE)"]),
    ("y", "gaussian", ["s(x)", "s(z, k=5)", "te(z, g, bs=c('cr', 're'), k=4)"]),
    ("y", "gaussian", ["s(x)", "s(z, k=5)", "s(g, z, bs='sz', k=5, id=1)"]),
    ("count", "poisson", ["s(x)", "g * v", "s(z, g, bs='fs', k=4, xt='cr')"]),
]


def assert_same_fit(model, other, data, other_data=None, shift=0.0, unit=1.0):
    """The linear predictors agree to a thousandth of a standard error, once the shift and unit are undone."""
    link, errors = model.predict(data, "link", se_fit=True)
    other_link, other_errors = other.predict(data if other_data is None else other_data, "link", se_fit=True)
    assert np.abs(((other_link - shift) / unit - link) / errors).max() < 1e-3
    assert_allclose(other_errors / unit, errors, 1e-3)
    assert other.edf_total_ == pytest.approx(model.edf_total_, abs=2e-3)


def formula_of(response, terms):
    return f"{response} ~ {' + '.join(terms)}"


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("response", "family", "terms"), MODELS)
def test_the_order_of_rows_terms_and_levels_does_not_matter(response, family, terms, seed):
    data, rng = simulated(250, seed), np.random.default_rng(seed)
    model = gam(formula_of(response, terms), data, family)
    shuffled = data.sample(frac=1, random_state=seed)
    for factor in ("g", "subject"):
        levels = np.roll(rng.permutation(data[factor].cat.categories), 1)
        shuffled[factor] = shuffled[factor].cat.reorder_categories(levels)
    other = gam(formula_of(response, terms[::-1]), shuffled, family)
    assert_same_fit(model, other, data)
    # What the levels share must not move between the terms either.
    shared = [label for label in model.summary().smooth.index if "g" not in label]
    parts = [fit.predict(data, "terms")[shared] for fit in (model, other)]
    assert_allclose(*parts, atol=2e-3)


@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("event", "binomial")])
@pytest.mark.parametrize(("shift", "unit"), [(1e6, 1), (0, 1e-6), (-3e8, 1e5)])
def test_the_origin_and_unit_of_a_covariate_do_not_matter(response, family, shift, unit):
    data = simulated(250, seed=5)
    moved = data.assign(**{name: shift + unit * data[name] for name in ("x", "z", "u", "v")})
    formula = f"{response} ~ s(x) + te(z, u, k=3) + g * v"
    assert_same_fit(gam(formula, data, family), gam(formula, moved, family), data, moved)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_a_positive_response_and_the_level_of_an_offset_do_not_matter(unit):
    data, formula = simulated(250, seed=6), "~ s(x) + s(z, bs='cr')"
    model = gam("size" + formula, data, "Gamma(link=log)")
    scaled = gam(f"I({unit} * size)" + formula, data, "Gamma(link=log)")
    assert_same_fit(model, scaled, data, shift=np.log(unit))
    exposed = data.assign(exposure=unit * data["exposure"])
    counts = [gam(f"count {formula} + offset(log(exposure))", rows, "poisson") for rows in (data, exposed)]
    assert_same_fit(*counts, data, exposed)


def signals(level):
    rng, grid = np.random.default_rng(7), np.linspace(0, 1, 30)
    noise = rng.normal(size=(250, 30))
    effect = noise @ np.cos(7 * grid) / 4
    return {
        "y": effect + rng.normal(size=250),
        "event": rng.binomial(1, 1 / (1 + np.exp(-effect))),
        "count": rng.poisson(np.exp(effect / 2)),
        "t": np.tile(grid, (250, 1)),
        "signal": level * (2 + np.cos(5 * grid)) + noise,
    }


@pytest.mark.parametrize("level", [30, 1000, 30_000])
@pytest.mark.parametrize(
    ("response", "family", "fitter"),
    [
        ("y", "gaussian", gam),
        ("event", "binomial", gam),
        ("count", "poisson", gam),
        ("count", "poisson", fastgam.bam),
    ],
)
def test_a_baseline_common_to_all_signals_does_not_matter(response, family, fitter, level):
    formula = f"{response} ~ s(t, by=signal)"
    plain, raised = signals(0), signals(level)
    assert_same_fit(fitter(formula, plain, family), fitter(formula, raised, family), plain, raised)


@pytest.mark.slow
def test_a_cox_model_ignores_the_origin_of_a_covariate():
    data = fastgam.datasets.simulate(400, "cox.ph", seed=2)
    fits = [
        gam("y ~ x1 + s(x2)", data.assign(x1=data["x1"] + shift), "cox.ph", weights="event")
        for shift in (0, 1e7)
    ]
    assert_allclose(fits[1].summary().parametric, fits[0].summary().parametric, 1e-4, 1e-9)


def test_a_shared_line_does_not_move_with_the_order_of_a_fields_regions():
    data = simulated(250, seed=8)
    chain = {f"s{j:02}": [f"s{i:02}" for i in (j - 1, j + 1) if 0 <= i < 12] for j in range(12)}
    field = "te(x, subject, bs=c('cr', 'mrf'), k=c(3, 12), xt=list(NULL, list(nb=chain)))"
    formula = f"y ~ s(x, bs='cr', k=6) + {field}"
    curves = []
    for levels in (list(chain), list(np.roll(list(chain), 5))):
        rows = data.assign(subject=pd.Categorical(data["subject"], levels))
        curves.append(gam(formula, rows, context={"chain": chain}).predict(data, "terms")["s(x)"])
    assert_allclose(*curves, atol=1e-4)


@pytest.mark.parametrize("basis", ["tp", "ts", "ds", "gp"])
@pytest.mark.parametrize("n_rows", [100, 120, 150])
def test_rounding_does_not_choose_the_basis_of_evenly_spaced_values(basis, n_rows):
    steps = np.arange(n_rows)
    y = np.sin(6 * steps / n_rows) + 0.3 * np.random.default_rng(0).normal(size=n_rows)
    tables = [
        gam(f"y ~ s(t, bs='{basis}')", {"t": origin + unit * steps, "y": y}).summary().smooth
        for origin, unit in [(0, 1), (0.1, 1), (3, 0.7), (1990, 1 / 12)]
    ]
    for table in tables[1:]:
        assert_allclose(table[["edf", "statistic"]], tables[0][["edf", "statistic"]], 1e-5)
