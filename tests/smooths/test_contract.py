"""What every basis must satisfy."""

import numpy as np
import pytest
from reference.cases import simulated

import fastgam
from fastgam.design.options import read_smooth
from fastgam.formula import Table, model_frame, parse_formula
from fastgam.smooths import Basis, Penalty, register_smooth
from fastgam.smooths.truncation import leading_eigenpairs

DATA = simulated(400, seed=4)
X, U = DATA["x"], DATA["u"]
WAVE, SURFACE = np.sin(2 * np.pi * X), np.sin(3 * X + 2 * U)
GROUPS = np.sin(DATA["subject"].cat.codes.astype(float))

# The term: its size, each penalty's rank, the null space's dimension, and a function that it can fit.
TERMS = {
    "s(x)": (10, [8], 2, WAVE),
    "s(x, m=3, k=12)": (12, [9], 3, WAVE),
    "s(x, u)": (30, [27], 3, SURFACE),
    "s(x, u, z, k=40)": (40, [30], 10, SURFACE),
    "s(x, bs='ts')": (10, [10], 0, WAVE),
    "s(x, bs='cr')": (10, [8], 2, WAVE),
    "s(x, bs='cs')": (10, [10], 0, WAVE),
    "s(x, bs='cc')": (9, [8], 1, WAVE),
    "s(x, bs='ps', m=c(2,3))": (10, [7], 3, WAVE),
    "s(subject, bs='re')": (12, [12], 0, GROUPS),
    "te(x, u)": (25, [15, 15], 4, SURFACE),
    "te(x, u, bs=c('cc','tp'), k=c(7,4))": (24, [20, 12], 2, WAVE * U),
    "te(x, subject, bs=c('cr','re'), k=4)": (48, [24, 48], 0, GROUPS * X),
    "ti(x, u, bs='ps')": (16, [12, 12], 1, (X - X.mean()) * (U - U.mean()) * 4),
}


def constructed(term):
    formula = parse_formula(f"y ~ {term}")
    frame, _ = model_frame(Table(DATA), responses=[], covariates=formula.covariates)
    columns = [frame[variable.label] for variable in formula.smooths[0].variables]
    return read_smooth(formula.smooths[0], {}).construct(columns)[0], columns


@pytest.mark.parametrize("term", TERMS)
def test_penalties_are_symmetric_semi_definite_and_of_the_stated_rank(term):
    size, ranks, null_dimension, _ = TERMS[term]
    basis, columns = constructed(term)
    assert basis.evaluate(columns).shape == (len(DATA), size)
    matrices = [penalty.matrix / penalty.norm for penalty in basis.penalties]
    for S, rank in zip(matrices, ranks, strict=True):
        np.testing.assert_allclose(S, S.T, atol=1e-15)
        assert np.linalg.eigvalsh(S).min() > -1e-13
        assert np.linalg.matrix_rank(S, tol=1e-12) == rank
    assert size - np.linalg.matrix_rank(sum(matrices), tol=1e-12) == null_dimension


@pytest.mark.parametrize("term", TERMS)
def test_a_known_function_is_recovered_in_any_order_of_rows(term, rng):
    size, _, null_dimension, truth = TERMS[term]
    data = DATA.assign(y=truth + 0.1 * rng.normal(size=len(DATA)))
    model = fastgam.gam(f"y ~ {term}", data)
    assert np.std(model.fitted_values_ - truth) < 0.04
    assert null_dimension - 1 - 1e-6 <= model.edf_[0] <= size
    np.testing.assert_allclose(model.predict(data), model.fitted_values_, atol=1e-10)
    np.testing.assert_allclose(
        model.predict_matrix(data) @ model.coefficients_, model.fitted_values_, atol=1e-9
    )
    shuffled = fastgam.gam(f"y ~ {term}", data.sample(frac=1, random_state=0))
    np.testing.assert_allclose(shuffled.predict(data), model.fitted_values_, atol=1e-6)


@pytest.mark.parametrize("code", ["tp", "cr", "cc"])
def test_the_penalty_is_the_integral_of_the_squared_second_derivative(code):
    basis, (x,) = constructed(f"s(x, bs='{code}')")
    grid, step = np.linspace(x.min(), x.max(), 20001, retstep=True)
    second = np.diff(basis.evaluate([grid]), 2, axis=0) / step**2
    S = basis.penalties[0].matrix
    np.testing.assert_allclose(step * second.T @ second, S, atol=1e-3 * S.max())


def test_repeated_eigenvalues_of_a_grid_are_all_found():
    points = np.indices((9, 9, 9)).reshape(3, -1).T
    matrix = np.linalg.norm(points[:, None] - points, axis=-1)
    values, vectors = leading_eigenpairs(matrix, 20)
    np.testing.assert_allclose(values, sorted(np.linalg.eigvalsh(matrix), key=abs, reverse=True)[:20])
    np.testing.assert_allclose(vectors @ matrix, values[:, None] * vectors, atol=1e-7)


class Cosines(Basis):
    def __init__(self, low, high, k):
        self.low, self.high, self.orders = low, high, np.arange(k)
        self.penalties = (Penalty.from_matrix(np.diag(self.orders**4.0), rank=k - 1),)

    @classmethod
    def construct(cls, spec, columns):
        x = spec.only_covariate(columns)
        return cls(x.min(), x.max(), spec.dimension(default=12, least=2))

    def evaluate(self, columns):
        return np.cos(np.pi * np.outer((columns[0] - self.low) / (self.high - self.low), self.orders))


@pytest.mark.parametrize("term", ["s(x, bs='cos')", "g + s(x, bs='cos', by=g)", "te(x, u, bs=c('cos','cr'))"])
def test_a_users_basis(term, rng):
    register_smooth("cos", Cosines)
    truth = np.cos(2 * np.pi * X)
    model = fastgam.gam(f"y ~ {term}", DATA.assign(y=truth + 0.1 * rng.normal(size=len(X))), select=True)
    assert np.std(model.predict(DATA) - truth) < 0.04
