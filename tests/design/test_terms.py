"""Factor smooths, t2, matrix arguments, point constraints and wide models, against their definitions."""

import re
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.sparse
from design.term_cases import MATRICES, table

import fastgam
from fastgam import DataError, FastGAMWarning, FormulaError
from fastgam.data import Table
from fastgam.design import functional
from fastgam.design.bases import summarise_frames
from fastgam.design.layout import draft_terms, lay_out, read_smooths
from fastgam.formula import model_frame, parse_formula

ROWS = table(300, seed=1)
S = MATRICES["S"]


def taken(rows):
    return {name: column[rows] if column.ndim == 2 else column.iloc[rows] for name, column in ROWS.items()}


def designed(text, data):
    formula = parse_formula(text)
    frame, _ = model_frame(Table(data), responses=[], covariates=formula.covariates)
    draft = draft_terms([formula], read_smooths([formula], {}), frame, 2**20)
    return lay_out(draft, partial(summarise_frames, [frame]), lambda: frame)[0]


@pytest.mark.parametrize(
    "term",
    [
        "s(z, g, bs='fs', k=6)",
        "s(x, u, g, bs='fs', k=8, xt=list(bs='tp', max.knots=400))",
        "s(z, g, bs='fs', k=6, xt='ts')",
        "s(h, x, bs='sz', k=5)",
        "t2(x, u, full=TRUE, k=4)",
        "s(z, k=5) + te(z, g, bs=c('tp','re'))",
        "te(history, lag, by=signal, k=4)",
        "te(history, lag, k=4)",
    ],
)
def test_prediction_repeats_the_fit_in_any_order_of_rows(term, rng):
    model = fastgam.gam(f"total ~ {term}", ROWS)
    np.testing.assert_allclose(model.predict(ROWS), model.fitted_values_, atol=1e-10)
    np.testing.assert_allclose(model.predict_matrix() @ model.coefficients_, model.fitted_values_, atol=1e-9)
    terms = model.predict(ROWS, "terms").sum(axis=1)
    np.testing.assert_allclose(terms + model.coefficients_[0], model.fitted_values_, atol=1e-9)
    shuffled = fastgam.gam(f"total ~ {term}", taken(rng.permutation(300)))
    np.testing.assert_allclose(shuffled.predict(ROWS), model.fitted_values_, atol=1e-5)


@pytest.mark.parametrize(
    "term", ["s(z, g, bs='fs', k=5)", "te(z, g, bs=c('cr','re'))", "t2(g, z, bs=c('re','cr'))"]
)
def test_an_unseen_level_is_predicted_at_zero(term):
    model = fastgam.gam(f"y ~ {term}", ROWS)
    with pytest.warns(FastGAMWarning, match="predicted at zero"):
        values, errors = model.predict({"z": [0.1, 0.1], "g": ["new", "c"]}, "terms", se_fit=True)
    assert values.iloc[0, 0] == errors.iloc[0, 0] == 0
    assert errors.iloc[1, 0] > 0


def test_sz_sums_to_zero_over_each_factor_and_refuses_unseen_levels():
    model = fastgam.gam("bent ~ s(z) + s(g, h, z, bs='sz', k=5, id=1)", ROWS)
    grid = {"g": np.repeat(["a", "b", "c"], 2), "h": np.tile(["p", "q"], 3), "z": np.full(6, 0.3)}
    values = model.predict(grid, "terms")["s(g,h,z)"].to_numpy().reshape(3, 2)
    assert np.abs(values).min() > 1e-4
    np.testing.assert_allclose([*values.sum(axis=0), *values.sum(axis=1)], 0, atol=1e-12)
    with pytest.raises(DataError, match="unseen"):
        model.predict(grid | {"h": ["r"] * 6})


@pytest.mark.parametrize("term", ["s(x, g, bs='fs')", "t2(x, z, k=c(25,40))"])
def test_a_thousand_coefficients_need_no_rotation(term, rng):
    data = {
        "x": rng.uniform(size=1200),
        "z": rng.uniform(size=1200),
        "g": (np.arange(1200) % 100).astype(str),
    }
    (block,) = designed(f"~ {term}", data).smooths
    assert block.term.size >= 999
    assert block.coordinates.rotation is None


def test_t2_sums_to_zero_and_names_its_parts():
    model = fastgam.gam("y ~ t2(x, u)", ROWS)
    assert model.predict(pred_type="terms").sum().item() == pytest.approx(0, abs=1e-10)
    assert model.smoothing_param_names_ == ["t2(x,u)rr", "t2(x,u)nr", "t2(x,u)rn"]


@pytest.mark.parametrize(
    "term",
    [
        "s(x, u, k=15, pc=c(0.2, 0.7))",
        "te(x, u, pc=list(u=0.7, x=0.2))",
        "ti(x, u, pc=c(0.2, 0.7))",
        "t2(x, u, pc=c(0.2, 0.7))",
        "s(x, g, bs='fs', k=5, pc=list(x=0.2, g='b'))",
    ],
)
def test_a_point_constraint_holds_with_no_uncertainty(term):
    new = {"x": [0.2, 0.8], "u": [0.7, 0.1], "g": ["b", "b"]}
    values, errors = fastgam.gam(f"y ~ {term}", ROWS).predict(new, "terms", se_fit=True)
    np.testing.assert_allclose([values.iloc[0, 0], errors.iloc[0, 0]], 0, atol=1e-7)
    assert errors.iloc[1, 0] > 1e-3


@pytest.mark.parametrize("kind", ["te", "t2"])
def test_a_point_constraint_only_moves_the_intercept(kind):
    centred, pinned = (fastgam.gam(f"y ~ {kind}(x, u{pc})", ROWS) for pc in ("", ", pc=c(0.2, 0.7)"))
    np.testing.assert_allclose(pinned.fitted_values_, centred.fitted_values_, atol=1e-5)


@pytest.mark.parametrize("covariates", [("history", "lag"), ("history", "z"), ("lag",)])
def test_a_smooth_of_matrices_is_the_weighted_sum_over_columns(covariates, monkeypatch):
    monkeypatch.setattr(functional, "BLOCK_VALUES", 2000)
    model = fastgam.gam(f"total ~ te({', '.join(covariates)}, by=signal, k=4)", ROWS)

    def term_at(columns):
        new = {name: ROWS[name][:, columns] if ROWS[name].ndim == 2 else ROWS[name] for name in ROWS}
        return model.predict(new, "terms").iloc[:, 0]

    np.testing.assert_allclose(sum(map(term_at, range(6))), term_at(slice(6)), atol=1e-12)
    np.testing.assert_allclose(term_at(slice(2)) + term_at(slice(2, 6)), term_at(slice(6)), atol=1e-12)
    with pytest.raises(DataError, match="signal has 2"):
        model.predict(ROWS | {"signal": ROWS["signal"][:, :2]})


@pytest.mark.parametrize("term", ["te(tied, lag, k=4, bs=c('cc','cr'))", "t2(history, lag, k=4, bs='tp')"])
def test_a_function_of_the_lag_that_cancels_in_the_sum_is_not_estimated(term):
    model = fastgam.gam(f"total ~ {term}", ROWS)
    assert np.count_nonzero(~model._fitted.design.identified) == 1
    assert np.abs(model.coefficients_).max() < 100


def test_a_vector_or_factor_by_multiplies_the_whole_sum():
    wide = ROWS | {"w": np.tile(ROWS["w"], (6, 1)).T}
    short, long = (fastgam.gam("total ~ s(history, by=w)", data) for data in (ROWS, wide))
    np.testing.assert_allclose(short.fitted_values_, long.fitted_values_, atol=1e-9)
    terms = fastgam.gam("total ~ h + s(history, by=h)", ROWS).predict(pred_type="terms")
    np.testing.assert_array_equal(terms["s(history):hp"] != 0, ROWS["h"] == "p")


def test_a_smooth_of_matrices_never_holds_its_basis_at_every_point(rng, monkeypatch):
    monkeypatch.setattr(functional, "_MOST_POINTS", 5000)
    monkeypatch.setattr(functional, "BLOCK_VALUES", 2**16)
    data = {"x": rng.uniform(size=(2000, 100))}
    tracemalloc.start()
    design = designed("~ s(x, bs='cr', k=60)", data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60 * data["x"].nbytes / 4
    knots = design.smooths[0].term.basis.knots
    assert (knots[0], knots[-1]) == (data["x"].min(), data["x"].max())
    np.testing.assert_allclose(knots, np.quantile(data["x"], np.linspace(0, 1, 60)), atol=1e-3)


def test_a_smooth_of_a_matrix_is_plotted_as_the_function_under_the_sum():
    model = fastgam.gam("total ~ s(lag, by=signal, k=5)", ROWS)
    grid, values = model.plot().axes[0].lines[-1].get_data()
    expected = model.predict({"lag": grid, "signal": np.ones(len(grid))}, "terms").iloc[:, 0]
    np.testing.assert_allclose(values, expected, atol=1e-12)


@pytest.mark.parametrize("given", [[S], S, S.tolist(), scipy.sparse.csr_array(S), {"S": S, "rank": 4}])
def test_a_penalised_parametric_term_is_a_ridge_regression_and_stays_parametric(given):
    model = fastgam.gam("total ~ signal - 1", ROWS, para_pen={"signal": given}, sp=[40])
    X = ROWS["signal"]
    inverse = np.linalg.inv(X.T @ X + 40 * S)
    table = model.summary().parametric
    assert model.summary().smooth.empty
    np.testing.assert_allclose(table["estimate"], inverse @ X.T @ ROWS["total"], 1e-9)
    np.testing.assert_allclose(table["std_error"], np.sqrt(model.scale_ * inverse.diagonal()), 1e-9)
    np.testing.assert_allclose(model.predict(ROWS, "terms")["signal"], X @ model.coefficients_, atol=1e-10)


def test_a_penalised_matrix_of_indicators_is_a_random_effect():
    data = ROWS | {"Z": np.eye(12)[ROWS["subject"].cat.codes]}
    given = fastgam.gam("count ~ s(x) + Z", data, "poisson", para_pen={"Z": [np.eye(12)]})
    random = fastgam.gam("count ~ s(subject, bs='re') + s(x)", data, "poisson")
    assert given.smoothing_param_names_ == ["Z", "s(x)"]
    np.testing.assert_allclose(given.smoothing_params_, random.smoothing_params_, 1e-5)
    assert given.criterion_ == pytest.approx(random.criterion_, abs=1e-7)


@pytest.mark.parametrize("template", ["{}", "subject[{}]"])
def test_a_labelled_penalty_is_matched_to_the_columns_by_label(template):
    D = np.diff(np.eye(12), axis=0)
    labels = [template.format(level) for level in ROWS["subject"].cat.categories]
    shuffled = pd.DataFrame(D.T @ D, labels, labels).sample(frac=1, random_state=0)
    plain, labelled = (
        fastgam.gam("y ~ subject - 1", ROWS, para_pen={"subject": [penalty]}, sp=[30])
        for penalty in (D.T @ D, shuffled[shuffled.index])
    )
    np.testing.assert_allclose(labelled.coefficients_, plain.coefficients_, 1e-9)


def numpy_reml(X, y, penalties):
    """The fitted values at the REML optimum, with the scale profiled out."""
    rank = np.linalg.matrix_rank(sum(S / np.linalg.norm(S) for S in penalties))

    def fit(log_lambda):
        S = np.tensordot(np.exp(log_lambda), penalties, 1)
        beta = np.linalg.solve(X.T @ X + S, X.T @ y)
        determinants = np.linalg.slogdet(X.T @ X + S)[1] - np.log(np.linalg.eigvalsh(S)[-rank:]).sum()
        return (len(y) - len(S) + rank) * np.log(y @ (y - X @ beta)) + determinants, X @ beta

    options = {"xatol": 1e-6, "fatol": 1e-10}
    best = scipy.optimize.minimize(
        lambda z: fit(z)[0], np.zeros(len(penalties)), method="Nelder-Mead", options=options
    )
    return fit(best.x)[1]


def test_more_coefficients_than_rows_equals_a_numpy_fit(rng):
    X, x = rng.normal(size=(30, 45)), rng.uniform(size=30)
    y = X @ np.sin(np.arange(45) / 6) / 4 + np.sin(6 * x) + 0.3 * rng.normal(size=30)
    D = np.diff(np.eye(45), 2, axis=0)
    model = fastgam.gam("y ~ X + s(x, bs='cr')", {"X": X, "x": x, "y": y}, para_pen={"X": [D.T @ D]})
    penalties = np.zeros((2, 55, 55))
    penalties[0, 1:46, 1:46] = D.T @ D
    penalties[1, 46:, 46:] = model._fitted.design.smooths[0].penalties[0].matrix
    assert model.converged_
    np.testing.assert_allclose(
        model.fitted_values_, numpy_reml(model.predict_matrix(), y, penalties), atol=1e-5
    )


def test_nested_smooths_with_more_coefficients_than_rows_lose_only_shared_lines():
    data, sp = taken(np.arange(24)), [3.0, 5.0, 0.2, 0.7]
    terms = ["s(x, bs='cr', k=5)", "s(u, bs='cr', k=5)", "te(x, u)"]
    model = fastgam.gam(f"y ~ {' + '.join(terms)}", data, sp=sp)
    assert len(model.coefficients_) == 1 + 4 + 4 + 22
    # Least squares on the unconstrained terms, stacked on their penalties' roots, has the same fitted values.
    alone = [fastgam.gam(f"y ~ {term}", data) for term in terms]
    X = np.hstack([np.ones((24, 1)), *(each.predict_matrix()[:, 1:] for each in alone)])
    weights = iter(np.sqrt(sp))
    blocks = (each._fitted.design.smooths[0] for each in alone)
    roots = [np.vstack([next(weights) * p.dense_root for p in block.penalties]) for block in blocks]
    stacked = np.vstack([X, scipy.linalg.block_diag(np.zeros((1, 1)), *roots)])
    beta = np.linalg.lstsq(stacked, np.pad(data["y"], (0, len(stacked) - 24)), rcond=1e-10)[0]
    np.testing.assert_allclose(model.fitted_values_, X @ beta, atol=1e-8)
    assert np.isfinite(model.summary().smooth).all(axis=None)


@pytest.mark.parametrize(
    ("term", "error", "message"),
    [
        ("s(x, z, bs='fs')", DataError, "factor(...)"),
        ("s(g, bs='sz')", DataError, "no numeric covariate"),
        ("s(x, g, h, bs='fs')", FormulaError, "one factor"),
        ("s(x, g, bs='fs', xt='sz')", FormulaError, "cannot be the base"),
        ("s(x, g, bs='fs', xt='bs', m=c(3,2,1))", FormulaError, "exactly one penalty"),
        ("s(x, g, bs='fs', xt=3)", FormulaError, "xt must name"),
        ("s(x, g, bs='sz', xt=list(bs='cr', kk=1))", FormulaError, "takes no xt"),
        ("s(x, I(2 * x), g, bs='fs', k=6)", DataError, "told apart"),
        ("s(x, factor(x > 2), bs='sz')", DataError, "only one level"),
        ("te(x, g, z, d=c(2,1), bs=c('fs','cr'))", FormulaError, "cannot be a margin"),
        ("t2(x, z, ord=3)", FormulaError, "from 0 to 2"),
        ("t2(x, g, bs=c('cr','re'), ord=0)", FormulaError, "leaves none"),
        ("t2(x, z, bs='cc', ord=0)", FormulaError, "no coefficients"),
        ("t2(x, z, fx=TRUE)", FormulaError, "no option 'fx'"),
        ("te(x, z, pc=0.5)", FormulaError, "one value for each of x, z"),
        ("s(x, pc=list(z=1))", FormulaError, "one value for each of x"),
        ("s(x, pc=NA)", FormulaError, "finite number"),
        ("s(g, bs='re', pc='d')", FormulaError, "one of its levels"),
        ("s(x, by=signal)", DataError, "a covariate must be a matrix"),
        ("s(g, bs='re', xt=list(S=list(S)))", FormulaError, "3 × 3"),
    ],
)
def test_a_bad_term_is_named_with_the_way_out(term, error, message):
    with pytest.raises(error, match=re.escape(message)) as caught:
        fastgam.gam(f"y ~ {term}", ROWS, context=MATRICES)
    assert str(caught.value).startswith(term[:3])


@pytest.mark.parametrize(
    ("para_pen", "message"),
    [
        ([S], "must map"),
        ({"signl": [S]}, "Did you mean 'signal'"),
        ({"s(x)": [S]}, "not a parametric term"),
        ({"signal": []}, "square matrices"),
        ({"signal": [S, np.eye(3)]}, "all of one size"),
        ({"signal": [np.eye(5)]}, "has 6 column"),
        ({"signal": [np.triu(S)]}, "not symmetric"),
        ({"signal": [S - np.eye(6)]}, "negative eigenvalue"),
        ({"signal": [0 * S]}, "is zero"),
        ({"signal": [S * np.nan]}, "missing or infinite"),
        ({"signal": {"S": [S], "rank": [3]}}, "rank 4, not 3"),
        ({"signal": {"S": [S], "rank": [6]}}, "rank 4, not 6"),
        ({"signal": {"S": [S], "rank": [4, 4]}}, "for each of the 1"),
        ({"signal": {"S": [S], "sp": [1, 2]}}, "sp needs"),
        ({"signal": {"S": [S], "L": [[1]]}}, "no entry 'L'"),
    ],
)
def test_bad_parametric_penalties_are_refused(para_pen, message):
    with pytest.raises(FormulaError, match=re.escape(message)):
        fastgam.gam("y ~ signal + s(x)", ROWS, para_pen=para_pen)
