import pickle

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastgam import DataError, FormulaError
from fastgam.data import Frame, Table
from fastgam.design.parametric import parametric_terms
from fastgam.formula import model_frame, parse_formula

_random = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "a": _random.choice(["p", "q"], 60),
        "b": pd.Categorical(_random.choice(["u", "v", "w"], 60), ["w", "u", "v"], ordered=True),
        "c": _random.choice(["k", "l", "m"], 60),
        "x": _random.normal(size=60),
        "z": _random.uniform(1, 2, 60),
        "flag": _random.random(60) < 0.5,
    }
)


def build(right_side, data=DATA):
    formula = parse_formula(f"~ {right_side}")
    frame, _ = model_frame(Table(data), responses=[], covariates=formula.covariates)
    return parametric_terms(formula, frame), frame


def matrix(parametric, frame):
    result = np.empty((frame.n_rows, parametric.n_columns))
    for term in parametric.terms:
        result[:, term.columns] = term.evaluate(frame)
    return result


@pytest.mark.parametrize(
    "right_side",
    [
        "1",
        "x*z",
        "a + b + x",
        "0 + a + b",
        "a*b*c",
        "(a + b + x)^2",
        "a/b",
        "a:b",
        "0 + a:b",
        "a + a:b:c",
        "a + a:log(z)",
        "x + b:x",
        "0 + x + x:a",
        "poly(x, 2)*C(b)",
    ],
)
def test_equals_formulaic(right_side):
    parametric, frame = build(right_side)
    expected = formulaic.model_matrix(right_side, DATA, context={})
    assert parametric.names == tuple(expected.columns)
    assert_allclose(matrix(parametric, frame), expected, atol=1e-13)


@pytest.mark.parametrize(
    ("right_side", "names"),
    [
        ("x:z + x:a", "Intercept x:z x:a[T.q]"),
        ("x:a + a:b", "Intercept x:a[p] x:a[q] a[p]:b[T.u] a[q]:b[T.u] a[p]:b[T.v] a[q]:b[T.v]"),
    ],
)
def test_follows_r_where_formulaic_would_span_more(right_side, names):
    assert " ".join(build(right_side)[0].names) == names


def test_a_logical_is_a_factor_of_two_levels():
    parametric, frame = build("0 + flag + I(x > 0) + I(2*flag)")
    assert parametric.names == ("flag[False]", "flag[True]", "I(x > 0)[T.True]", "I(2 * flag)")
    expected = np.column_stack([~DATA.flag, DATA.flag, DATA.x > 0, 2 * DATA.flag])
    assert_array_equal(matrix(parametric, frame), expected)


def test_names_are_never_evaluated():
    parametric, _ = build("`1/0`", {"1/0": ["{x}", "a:b"]})
    assert parametric.names == ("Intercept", "1/0[T.{x}]")


def test_terms_work_alone_in_row_blocks_and_after_pickling():
    parametric, frame = build("a*poly(x, 2) + b")
    assert [term.label for term in parametric.terms] == ["Intercept", "a", "poly(x, 2)", "b", "a:poly(x, 2)"]
    whole = matrix(parametric, frame)
    for term in pickle.loads(pickle.dumps(parametric)).terms:
        alone = Frame({variable.label: frame[variable.label] for variable in term.variables}, frame.n_rows)
        for rows in (slice(7, 20), slice(0, 0)):
            assert_array_equal(term.evaluate(alone.take(rows)), whole[rows, term.columns])


def test_no_terms():
    assert build("0 + s(x)")[0].n_columns == 0


def test_a_factor_needs_two_levels():
    with pytest.raises(DataError, match="only one level, 'a'"):
        build("g", {"g": ["a", "a"]})


def test_too_many_columns():
    with pytest.raises(FormulaError, match="40,000 columns"):
        build("0 + factor(i):factor(j)", {"i": np.arange(200), "j": np.arange(200)})
