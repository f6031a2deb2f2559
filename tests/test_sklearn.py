import copy
import os
import pickle

import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from reference.cases import simulated
from sklearn.base import clone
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


@pytest.mark.parametrize("columns", [["x", "g"], ["x", "g", "y"]])
def test_a_formula_may_name_its_response(columns):
    estimator = GAMRegressor("y ~ s(x) + g").fit(DATA[columns], DATA["y"])
    expected = fastgam.gam("y ~ s(x) + g", DATA).fitted_values_
    np.testing.assert_allclose(estimator.predict(DATA[columns]), expected)
    classifier = GAMClassifier("`the outcome` ~ s(x) + g").fit(DATA[columns], DATA["outcome"])
    expected = fastgam.gam("event ~ s(x) + g", DATA, "binomial").fitted_values_
    np.testing.assert_allclose(classifier.predict_proba(DATA[columns])[:, 1], expected)


@pytest.mark.parametrize(
    ("formula", "message"), [("log(y) ~ s(x)", "drop the left side"), ("z ~ s(x)", "differs from y")]
)
def test_a_response_that_is_not_y_is_refused(formula, message):
    with pytest.raises(fastgam.FormulaError, match=message):
        GAMRegressor(formula).fit(DATA[["x", "z"]], DATA["y"])


def test_a_series_in_another_order_is_paired_by_position_with_a_warning():
    X, y, w = DATA[["x"]], DATA["y"][::-1], DATA["w"][::-1]
    expected = GAMRegressor().fit(X, y.to_numpy())
    with pytest.warns(fastgam.FastGAMWarning, match=r"y\.loc\[X\.index\]"):
        np.testing.assert_array_equal(GAMRegressor().fit(X, y).predict(X), expected.predict(X))
    with pytest.warns(fastgam.FastGAMWarning, match=r"sample_weight\.loc"):
        expected.score(X, DATA["y"], w)


def test_arguments_that_could_not_take_effect_are_not_passed_over():
    with pytest.warns(fastgam.FastGAMWarning, match="only for the default formula"):
        GAMRegressor("s(x)", k=20).fit(DATA[["x"]], DATA["y"])
    with pytest.raises(fastgam.FormulaError, match="k must be"):
        GAMRegressor(k=0).fit(DATA[["x"]], DATA["y"])
    with pytest.raises(fastgam.DataError, match="none negative"):
        GAMRegressor().fit(DATA[["x"]], DATA["y"], -np.ones(len(DATA)))


def test_unused_entries_of_the_context_stay_behind():
    context = {"size": 5, "os": os, "twice": lambda x: 2 * x, "large": np.zeros(10**6), "x": os}
    context["estimator"] = estimator = GAMRegressor("s(x, k=size)", context=context)
    X, y = DATA[["x"]], DATA["y"]
    sent = pickle.loads(pickle.dumps(clone(estimator).set_params(formula=None)))  # as a search sends it
    assert sent.set_params(formula="s(twice(x), k=size)").fit(X, y).model_.coefficients_.shape == (5,)
    pickled = pickle.dumps(estimator.fit(X, y))
    assert len(pickled) < 10**6
    for copied in (pickle.loads(pickled), copy.deepcopy(estimator), clone(estimator).fit(X, y)):
        np.testing.assert_array_equal(copied.predict(X), estimator.predict(X))
    assert estimator.context is context
