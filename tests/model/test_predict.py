import copy
import pickle

import numpy as np
import pytest
from reference.cases import simulated

import fastgam
from fastgam.design import design

DATA, NEW = simulated(300, seed=1), simulated(20, seed=2)


@pytest.fixture(scope="module")
def model():
    formula = "count ~ g + I(v + 1e6) + s(x) + te(z, u, k=4) + s(subject, bs='re') + offset(log(exposure))"
    return fastgam.gam(formula, DATA, "poisson")


def test_the_kinds_of_prediction_agree_with_the_matrix(model):
    X, offset = model.predict_matrix(NEW), np.log(NEW["exposure"])
    link, errors = model.predict(NEW, "link", se_fit=True)
    np.testing.assert_allclose(link, X @ model.coefficients_ + offset, atol=1e-8)
    np.testing.assert_allclose(errors**2, np.einsum("ij,jk,ik->i", X, model.Vp_, X), rtol=1e-3)
    np.testing.assert_allclose(model.predict(NEW, se_fit=True), [np.exp(link), np.exp(link) * errors])
    terms, term_errors = model.predict(NEW, "terms", se_fit=True)
    assert list(terms) == ["g", "I(v + 1e+06)", "s(x)", "te(z,u)", "s(subject)"]
    np.testing.assert_allclose(terms.sum(axis=1) + model.coefficients_[0] + offset, link, atol=1e-8)
    X_term = X * [name.startswith("s(x)") for name in model.coefficient_names_]
    np.testing.assert_allclose(term_errors["s(x)"] ** 2, np.einsum("ij,jk,ik->i", X_term, model.Vp_, X_term))


def test_row_blocks_do_not_matter(model, monkeypatch):
    many = simulated(2500, seed=5)
    whole = model.predict(many, se_fit=True)
    monkeypatch.setattr(design, "BLOCK_VALUES", 1)
    np.testing.assert_allclose(model.predict(many, se_fit=True), whole, rtol=1e-9)


def test_excluded_and_unseen_random_effects_are_zero(model):
    without = model.predict(NEW.drop(columns="subject"), "link", exclude="s(subject)")
    np.testing.assert_allclose(
        without, model.predict(NEW, "link") - model.predict(NEW, "terms")["s(subject)"]
    )
    with pytest.warns(fastgam.FastGAMWarning, match="'stranger'"):
        np.testing.assert_allclose(model.predict(NEW.assign(subject="stranger"), "link"), without)
    with pytest.raises(fastgam.DataError, match="'d'"):
        model.predict(NEW.assign(g="d"))
    with pytest.raises(fastgam.FormulaError, match=r"Did you mean 's\(subject\)'"):
        model.predict(NEW, exclude=["s(subjcet)"])


def test_rows_stay_aligned(model):
    gappy = NEW.assign(x=NEW["x"].mask(NEW.index == 3)).set_index(NEW.index[::-1])
    values, errors = model.predict(gappy, se_fit=True)
    assert list(np.flatnonzero(np.isnan(values))) == list(np.flatnonzero(np.isnan(errors))) == [3]
    np.testing.assert_allclose(values[4:], model.predict(NEW)[4:])
    assert list(model.predict(gappy, "terms").index) == list(gappy.index)
    assert model.predict(NEW[:0], se_fit=True)[1].shape == (0,)
    assert model.predict(NEW[:1]) == pytest.approx(values[0])


def test_offsets_by_formula_column_and_array():
    data, new = (table.assign(log_exposure=np.log(table["exposure"])) for table in (DATA, NEW))
    expected = fastgam.gam("count ~ s(x) + offset(log_exposure)", data, "poisson").predict(new)
    by_column = fastgam.gam("count ~ s(x)", data, "poisson", offset="log_exposure")
    by_array = fastgam.gam("count ~ s(x)", data, "poisson", offset=data["log_exposure"].to_numpy())
    np.testing.assert_allclose(by_column.predict(new), expected)
    np.testing.assert_allclose(by_array.predict(new, offset=new["log_exposure"]), expected)
    np.testing.assert_allclose(by_array.predict(new, offset=0), expected / new["exposure"])
    np.testing.assert_allclose(by_array.predict(), by_column.fitted_values_)
    with pytest.raises(fastgam.DataError, match="Give offset="):
        by_array.predict(new)


def test_copies_predict_the_same_and_results_cannot_be_altered(model):
    expected = model.predict(NEW)
    model.coefficients_[:] = model.fitted_values_[:] = 0
    for other in (model, copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(other.predict(NEW), expected)
