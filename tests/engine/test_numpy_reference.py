"""A textbook fit, from only the model matrix and the penalties, that shares no code with the engine."""

import numpy as np
import pytest
from reference.cases import simulated
from scipy.optimize import minimize
from scipy.stats import poisson

import fastgam


def full_penalties(model):
    for block in model._fitted.design.smooths:
        for penalty in block.term.penalties:
            S = np.zeros((len(model.coefficients_),) * 2)
            S[block.columns, block.columns] = penalty.matrix
            yield S


def laplace(X, y, S, rank):
    beta = np.linalg.lstsq(X, np.log(y + 0.5), rcond=None)[0]
    for _ in range(25):
        mean = np.exp(X @ beta)
        H = X.T * mean @ X + S
        beta = beta + np.linalg.solve(H, X.T @ (y - mean) - S @ beta)
    log_dets = np.linalg.slogdet(H)[1] - np.log(np.linalg.eigvalsh(S)[-rank:]).sum()
    value = beta @ S @ beta / 2 - poisson.logpmf(y, mean).sum() + log_dets / 2
    return value - (len(beta) - rank) * np.log(2 * np.pi) / 2, beta, H


@pytest.mark.parametrize("n", [300, 2600])  # the larger warms up, and steps with the cheap Hessian
def test_poisson_reml(n):
    data = simulated(n, seed=3)
    model = fastgam.gam("count ~ g + s(z, k=6) + te(x, u, k=4)", data, "poisson")
    X, y, penalties = model.predict_matrix(), data["count"].to_numpy(), np.array(list(full_penalties(model)))
    rank = np.linalg.matrix_rank(penalties.sum(axis=0))

    def fit(log_lambda):
        return laplace(X, y, np.tensordot(np.exp(log_lambda), penalties, 1), rank)

    start = np.log(model.smoothing_params_) + 1
    best = minimize(lambda r: fit(r)[0], start, method="Nelder-Mead", options={"xatol": 1e-4, "fatol": 1e-9})
    value, beta, H = fit(best.x)
    assert model.criterion_ == pytest.approx(value, abs=1e-6)
    np.testing.assert_allclose(np.log(model.smoothing_params_), best.x, atol=1e-3)
    np.testing.assert_allclose(model.coefficients_, beta, atol=1e-5)
    Vp, information = np.linalg.inv(H), X.T * np.exp(X @ beta) @ X
    np.testing.assert_allclose(model.Vp_, Vp, atol=1e-3 * Vp.max())
    np.testing.assert_allclose(model.Ve_, Vp @ information @ Vp, atol=1e-3 * Vp.max())
    assert model.edf_total_ == pytest.approx(np.vdot(Vp, information), abs=1e-3)
