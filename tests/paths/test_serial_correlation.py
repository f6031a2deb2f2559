"""AR(1) residuals against the model that whitening by hand gives."""

import numpy as np
import pytest
import scipy.linalg
from reference.cases import simulated

import fastgam
from fastgam import DataError, FormulaError

DATA = simulated(600, seed=5).assign(first=np.arange(600) % 150 == 0)
FORMULA, RHO = "y ~ g + s(x, bs='cr', k=7) + te(z, u, k=3)", 0.6
CORRELATION = np.kron(np.eye(4), scipy.linalg.toeplitz(RHO ** np.arange(150)))
WHITEN = np.linalg.inv(np.linalg.cholesky(CORRELATION))


def whitened_fit(model, target, weights):
    """The same penalties on the columns of the whitened model matrix."""
    penalties = []
    for block in model._fitted.design.smooths:
        for penalty in block.penalties:
            penalties.append(np.zeros((len(model.coefficients_),) * 2))
            penalties[-1][block.columns, block.columns] = penalty.matrix
    L = WHITEN * np.sqrt(weights)
    table = {"t": L @ target, "X": L @ model.predict_matrix()}
    return fastgam.gam("t ~ 0 + X", table, para_pen={"X": penalties})


@pytest.mark.parametrize("path", ["discrete", "chunked"])
@pytest.mark.parametrize("chunk_size", [None, 150, 37])
def test_a_gaussian_fit_is_generalized_least_squares(path, chunk_size):
    model = fastgam.bam(
        FORMULA, DATA, weights="w", rho=RHO, ar_start="first", execution_path=path, chunk_size=chunk_size
    )
    expected = whitened_fit(model, DATA["y"], DATA["w"].to_numpy())
    np.testing.assert_allclose(model.coefficients_, expected.coefficients_, atol=1e-6)
    np.testing.assert_allclose(model.Vp_, expected.Vp_, atol=1e-7)
    np.testing.assert_allclose(model.residuals("normalised"), expected.residuals("normalised"), atol=1e-5)
    jacobian = np.log(WHITEN.diagonal() * np.sqrt(DATA["w"])).sum()
    assert model.log_likelihood_ == pytest.approx(expected.log_likelihood_ + jacobian, abs=1e-4)
    assert model.criterion_ == pytest.approx(expected.criterion_ - jacobian, abs=1e-6)
    assert model.deviance_ == pytest.approx(DATA["w"] @ model.residuals("response") ** 2)


@pytest.mark.parametrize("discrete", [True, False])
def test_another_family_correlates_its_working_residuals(discrete):
    formula = FORMULA.replace("y", "count")
    model = fastgam.bam(
        formula, DATA, "quasipoisson", rho=RHO, ar_start="first", discrete=discrete, chunk_size=250
    )
    expected = whitened_fit(model, model.linear_predictor_ + model.residuals("working"), model.fitted_values_)
    np.testing.assert_allclose(model.coefficients_, expected.coefficients_, atol=1e-5)


def test_a_start_in_a_dropped_row_passes_to_the_next():
    gappy = DATA.assign(y=DATA["y"].mask(DATA["first"]))
    kept = DATA.assign(first=np.arange(600) % 150 == 1)[~DATA["first"]]
    ours, expected = (
        fastgam.bam(FORMULA, data, rho=RHO, ar_start=data["first"].to_numpy()) for data in (gappy, kept)
    )
    np.testing.assert_allclose(ours.coefficients_, expected.coefficients_)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"rho": 1}, FormulaError, "above -1 and below 1"),
        ({"rho": 0.5, "ar_start": "x"}, DataError, "ar_start must be true"),
        ({"rho": 0.5, "weights": "some"}, DataError, "weight zero"),
        ({"rho": 0.5, "family": "gaussian(link=log)", "method": "REML"}, FormulaError, "fREML"),
    ],
)
def test_what_cannot_work_is_refused(options, error, message):
    with pytest.raises(error, match=message):
        fastgam.bam(FORMULA, DATA, **options)


def test_a_family_with_parameters_of_its_own_takes_rho():
    data = fastgam.datasets.simulate(800, "betar()", seed=1)
    plain, correlated = (fastgam.bam("y ~ s(x1) + s(x2)", data, "betar()", rho=rho) for rho in (0.01, 0.3))
    values, errors = plain.predict(data[:20], "link", se_fit=True)
    assert correlated.converged_
    assert 0 < np.abs((correlated.predict(data[:20], "link") - values) / errors).max() < 2
    assert correlated.theta_ == pytest.approx(plain.theta_, rel=0.02)
