"""The Cox model against its definition, in time quadratic in the rows."""

import numpy as np
import pytest
from scipy import stats

import fastgam

DATA = fastgam.datasets.simulate(250, "cox.ph", seed=3)
DATA = DATA.assign(time=np.ceil(8 * DATA["y"]), centre=np.resize(["north", "south", "west"], 250))


@pytest.fixture(scope="module")
def model():
    return fastgam.gam("cbind(time, centre) ~ x0 + s(x2, k=6)", DATA, "cox.ph", weights="event")


def risk_matrix():
    time, centre = DATA["time"].to_numpy(), DATA["centre"].to_numpy()
    return (time >= time[:, None]) & (centre == centre[:, None])


def test_the_partial_likelihood_with_ties_and_strata(model):
    eta = model.linear_predictor_
    assert model.coefficient_names_[0] == "x0"
    assert model.log_likelihood_ == pytest.approx(DATA["event"] @ (eta - np.log(risk_matrix() @ np.exp(eta))))


def test_survival_curves_at_new_times(model):
    times, new = np.array([0.5, 1, 2.5, 7, 1e4]), DATA[:4][["x0", "x2", "centre"]]
    curves, errors = model.survival(new, times, se_fit=True)
    X, risk = model.predict_matrix(), np.exp(model.linear_predictor_)
    at_risk, means = risk_matrix() @ risk, risk_matrix() * risk @ X / (risk_matrix() @ risk)[:, None]
    for i, j in np.ndindex(curves.shape):
        jumps = (
            DATA["event"] * (DATA["time"] <= times[j]) * (DATA["centre"] == DATA["centre"][i])
        ).to_numpy() / at_risk
        gradient = jumps @ (X[i] - means)
        assert curves[i, j] == pytest.approx(np.exp(-risk[i] * jumps.sum()))
        variance = jumps @ (1 / at_risk) + gradient @ model.Vp_ @ gradient
        assert errors[i, j] == pytest.approx(curves[i, j] * risk[i] * np.sqrt(variance))
    at_own_times = model.survival(new, DATA["time"][:4]).diagonal()
    np.testing.assert_allclose([model.predict(DATA[:4]), model.fitted_values_[:4]], [at_own_times] * 2)
    assert np.isnan(model.predict(DATA[:2].assign(time=[np.nan, 3]))).tolist() == [True, False]


def test_residuals(model):
    assert (model.residuals() ** 2).sum() == pytest.approx(model.deviance_)
    assert model.deviance_ < model.null_deviance_
    untied = fastgam.gam("y ~ s(x1) + s(x2)", DATA, "cox.ph", weights="event")
    assert stats.kstest(untied.residuals("quantile"), "norm").pvalue > 0.01


def test_survival_needs_a_cox_model_and_a_known_stratum(model):
    with pytest.raises(fastgam.DataError, match="east"):
        model.survival(DATA.assign(centre="east"), [1])
    with pytest.raises(fastgam.FormulaError, match=r"cox\.ph"):
        fastgam.gam("y ~ x0", DATA).survival(DATA, [1])
