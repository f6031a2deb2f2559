"""What every basis must satisfy."""

import pickle
import re

import numpy as np
import pytest
from reference.cases import FIELD, INNER_KNOTS, OUTLINE, simulated

import fastgam
from fastgam.data import Table
from fastgam.design.options import read_smooth
from fastgam.formula import model_frame, parse_formula
from fastgam.smooths import Basis, Penalty, register_smooth
from fastgam.smooths.radial.truncation import leading_eigenpairs
from fastgam.smooths.registry import BUILT_IN

DATA = simulated(400, seed=4)
X, U = DATA["x"], DATA["u"]
WAVE, SURFACE = np.sin(2 * np.pi * X), np.sin(3 * X + 2 * U)
GROUPS = np.sin(DATA["subject"].cat.codes.astype(float))
GLOBE = np.sin(np.radians(DATA["lon"])) * np.cos(np.radians(DATA["lat"]))
CONTRAST = DATA["g"].cat.codes.astype(float) - 1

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
    "s(x, bs='cp')": (10, [9], 1, WAVE),
    "s(x, bs='bs')": (10, [8], 2, WAVE),
    "s(x, bs='bs', m=c(3,2,1))": (10, [8, 9], 1, WAVE),
    "s(x, bs='ad', k=15, m=3)": (15, [13, 13, 13], 2, WAVE),
    "s(x, u, bs='ad', k=5, m=c(1,2))": (25, [22, 22], 3, SURFACE),
    "s(x, u, bs='ad', k=c(7,5), m=1)": (35, [32], 3, SURFACE),
    "s(x, bs='ds')": (12, [10], 2, WAVE),
    "s(x, u, bs='ds', m=c(1,0.5))": (31, [30], 1, SURFACE),
    "s(x, bs='gp')": (12, [10], 2, WAVE),
    "s(x, u, bs='gp', m=c(-4,0.5))": (33, [32], 1, SURFACE),
    "s(lat, lon, bs='sos')": (50, [49], 1, GLOBE),
    "s(lat, lon, bs='sos', m=-1, k=20)": (20, [16], 4, GLOBE),
    f"s(subject, {FIELD})": (12, [11], 1, GROUPS),
    f"s(x, u, bs='so', k=16, xt=list(bnd=list({OUTLINE}), nmax=40))": (24, [14, 9], 1, SURFACE),
    "s(x, g, bs='fs', k=7)": (21, [15, 3, 3], 0, WAVE * CONTRAST),
    "s(x, g, bs='sz', k=7)": (14, [5, 5, 5], 4, WAVE * CONTRAST),
    "t2(x, u)": (25, [9, 6, 6], 4, SURFACE),
    "s(subject, bs='re')": (12, [12], 0, GROUPS),
    "te(x, u)": (25, [15, 15], 4, SURFACE),
    "te(x, u, bs=c('cc','tp'), k=c(7,4))": (24, [20, 12], 2, WAVE * U),
    "te(x, subject, bs=c('cr','re'), k=4)": (48, [24, 48], 0, GROUPS * X),
    "ti(x, u, bs='ps')": (16, [12, 12], 1, (X - X.mean()) * (U - U.mean()) * 4),
}


def knots_for(term):
    return {name: np.array(knots) for name, knots in INNER_KNOTS.items()} if "'so'" in term else {}


def constructed(term):
    formula = parse_formula(f"y ~ {term}")
    frame, _ = model_frame(Table(DATA), responses=[], covariates=formula.covariates)
    columns = [frame[variable.label] for variable in formula.smooths[0].variables]
    return read_smooth(formula.smooths[0], knots_for(term)).construct(columns)[0], columns


def test_every_basis_is_under_contract():
    assert {"tp", *re.findall(r"bs='(\w+)'", " ".join(TERMS))} == set(BUILT_IN)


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
    model = fastgam.gam(f"y ~ {term}", data, knots=knots_for(term))
    assert np.std(model.fitted_values_ - truth) < 0.04
    assert null_dimension - 1 - 1e-6 <= model.edf_[0] <= size
    np.testing.assert_allclose(
        pickle.loads(pickle.dumps(model)).predict(data), model.fitted_values_, atol=1e-10
    )
    np.testing.assert_allclose(
        model.predict_matrix(data) @ model.coefficients_, model.fitted_values_, atol=1e-9
    )
    shuffled = fastgam.gam(f"y ~ {term}", data.sample(frac=1, random_state=0), knots=knots_for(term))
    np.testing.assert_allclose(shuffled.predict(data), model.fitted_values_, atol=1e-6)


@pytest.mark.parametrize("code", ["tp", "cr", "cc"])
def test_the_penalty_is_the_integral_of_the_squared_second_derivative(code):
    basis, (x,) = constructed(f"s(x, bs='{code}')")
    grid, step = np.linspace(x.min(), x.max(), 20001, retstep=True)
    second = np.diff(basis.evaluate([grid]), 2, axis=0) / step**2
    S = basis.penalties[0].matrix
    np.testing.assert_allclose(step * second.T @ second, S, atol=1e-3 * S.max())


ONE_COVARIATE = ["'cp'", "'bs'", "'ad', m=2", "'ds'", "'gp'"]
SMALL = [
    *(f"s(x, k=7, bs={basis}" for basis in ONE_COVARIATE),
    "s(lat, lon, bs='sos', k=12",
    f"s(subject, k=6, {FIELD}",
    f"s(x, u, bs='so', k=6, xt=list(bnd=list({OUTLINE}), nmax=30)",
]


@pytest.mark.parametrize("start", SMALL)
def test_by_id_and_select_remove_a_term_that_has_no_effect(start, rng):
    data = DATA.assign(y=CONTRAST + 0.1 * rng.normal(size=len(DATA)))
    model = fastgam.gam(f"y ~ g + {start}, by=g, id=1)", data, select=True, knots=knots_for(start))
    assert model.converged_
    assert len(model.edf_) == 3
    assert model.edf_.max() < 1.5
    np.testing.assert_allclose(model.predict(data), CONTRAST, atol=0.06)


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
