import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from reference.cases import simulated
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import fastgam
from fastgam.sklearn import GAMClassifier, GAMRegressor

DATA = simulated(300, seed=1)


@pytest.mark.filterwarnings("ignore::fastgam.FastGAMWarning")  # their classes are often separated
@parametrize_with_checks([GAMRegressor(), GAMClassifier()])
@pytest.mark.slow_after(65)
def test_the_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("convert", [lambda table: table, pl.from_pandas, pa.table])
def test_the_default_formula_suits_each_column(convert):
    X = DATA[["x", "g", "event", "trials"]].assign(y=DATA["z"], same=1.0).rename(columns={"x": "an `x`"})
    expected = fastgam.gam("y ~ s(x) + g + event + s(trials, k=8) + s(z)", DATA, weights="w")
    estimator = GAMRegressor().fit(convert(X), DATA["y"], DATA["w"])
    np.testing.assert_allclose(estimator.predict(convert(X)), expected.fitted_values_, rtol=1e-7)


def test_whole_weights_count_repeats():
    X, y, counts = DATA[["x", "z"]], DATA["y"], DATA["trials"].astype(int) - 1
    repeated = GAMRegressor().fit(X.loc[X.index.repeat(counts)], y.repeat(counts))
    np.testing.assert_allclose(GAMRegressor().fit(X, y, counts).predict(X), repeated.predict(X), rtol=1e-6)


def test_a_classifier_gives_the_binomial_models_probabilities():
    estimator = GAMClassifier("~ s(x) + g").fit(DATA[["x", "g"]], DATA["outcome"])
    expected = fastgam.gam("event ~ s(x) + g", DATA, "binomial").fitted_values_
    np.testing.assert_allclose(estimator.predict_proba(DATA[["x", "g"]])[:, 1], expected)
    assert estimator.predict(DATA[["x", "g"]]).tolist() == np.where(expected > 0.5, "yes", "no").tolist()


@pytest.mark.slow
def test_a_parallel_search_over_a_pipeline():
    pipeline, formulas = make_pipeline(StandardScaler(), GAMRegressor()), ["x0 + x1", "s(x0) + s(x1)"]
    search = GridSearchCV(pipeline, {"gamregressor__formula": formulas}, cv=3, n_jobs=2, error_score="raise")
    assert search.fit(DATA[["x", "z"]], DATA["y"]).best_params_ == {"gamregressor__formula": formulas[1]}
