"""What the sparse path does with more coefficients than a dense matrix can hold."""

import gc
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from paths.test_sparse import DATA, MIXED, NEW, lattice

import fastgam
from fastgam import FitError, FormulaError, _native

FORMULA = "y ~ s(x) + s(many, bs='re') + s(few, bs='re')"


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(5), 60_000
    x, many, few = rng.uniform(size=n), np.arange(n) // 3, rng.integers(40, size=n)
    effects = 0.8 * rng.normal(size=n // 3)[many] + 0.5 * rng.normal(size=40)[few]
    y = np.sin(6 * x) + effects + rng.normal(size=n)
    return pd.DataFrame({"y": y, "x": x, "many": pd.Categorical(many), "few": pd.Categorical(few)})


@pytest.fixture(scope="module")
def model(data):
    return fastgam.gam(FORMULA, data)


def test_auto_takes_it_and_says_why(model):
    assert model.execution_path_ == "sparse" and model.converged_
    assert "Path: sparse; 20,040 columns, which is most of them, have only 2" in str(model.summary())
    assert fastgam.gam("y" + MIXED, DATA).execution_path_ == "dense"


def test_the_variance_components_cover_the_truth(model):
    table = model.variance_components(0.999).loc[["s(many)", "s(few)", "scale"]]
    assert (table["lower"] < [0.8, 0.5, 1]).all() and (table["upper"] > [0.8, 0.5, 1]).all()
    assert table["upper"].iloc[0] - table["lower"].iloc[0] < 0.05


def test_the_rows_variances_sum_to_the_degrees_of_freedom(model):
    errors = model.predict(se_fit=True)[1]
    assert errors @ errors / model.scale_ == pytest.approx(model.edf_total_, rel=1e-9)


def test_nothing_large_is_dense(model, data):
    tracemalloc.start()
    again = fastgam.gam(FORMULA, data)
    str(again.summary())
    again.predict(data, "terms", se_fit=True)
    again.variance_components()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8e7  # p × p would be 3e9 bytes


@pytest.mark.slow
def test_a_large_field_is_not_dense_either(rng):
    cells = rng.integers(100**2, size=30_000)
    truth = np.sin(cells // 100 / 9) * np.cos(cells % 100 / 7)
    data, neighbours = {"y": truth + rng.normal(size=len(cells)), "cell": cells}, lattice(100)
    tracemalloc.start()
    model = fastgam.gam("y ~ s(cell, bs='mrf', xt=list(nb=nb))", data, context={"nb": neighbours})
    values, errors = model.predict(se_fit=True)
    str(model.summary())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e8 and model.converged_
    assert np.mean(np.abs(values - truth) < 2 * errors) > 0.93 and np.std(values - truth) < 0.2


def test_what_cannot_be_had_is_said(model, data):
    for name in ("Vp_", "Ve_", "Vc_", "aic_"):
        with pytest.raises(FitError, match="up to 2,500 coefficients, and this model has 20,050"):
            getattr(model, name)
    with pytest.raises(FitError, match="unconditional=True would need"):
        model.predict(data[:3], se_fit=True, unconditional=True)
    summary = model.summary()
    assert summary.smooth["p_value"].isna().tolist() == [False, True, False]
    assert "Not tested, since that would take too large a dense matrix: s(many)." in str(summary)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y" + MIXED, {"method": "GCV"}, "cannot differentiate GCV"),
        (["y" + MIXED, "~ 1"], {"family": "gaulss"}, "one predictor"),
        ("size" + MIXED, {"family": "cox.ph"}, "independent rows"),
    ],
)
def test_what_it_cannot_fit_is_refused(formula, options, message):
    with pytest.raises(FormulaError, match=message):
        fastgam.gam(formula, DATA, execution_path="sparse", **options)


def test_native_state_is_freed_with_the_model():
    gc.collect()
    before = _native.SparseCholesky.alive()
    model = fastgam.gam("y" + MIXED, DATA, execution_path="sparse")
    model.variance_components()
    copy, expected = pickle.loads(pickle.dumps(model)), model.predict(NEW, se_fit=True)
    assert _native.SparseCholesky.alive() > before
    del model
    gc.collect()
    np.testing.assert_array_equal(copy.predict(NEW, se_fit=True), expected)
    del copy
    gc.collect()
    assert _native.SparseCholesky.alive() == before


def test_fits_in_several_threads_give_the_same_bits():
    def fit(rows):
        return fastgam.gam("y" + MIXED, DATA[:rows], execution_path="sparse").predict(NEW, se_fit=True)

    sizes = range(1000, 1500, 40)
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(fit, sizes)), list(map(fit, sizes)))
