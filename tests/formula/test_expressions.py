import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fastgam import DataError, FormulaError
from fastgam.data import Factor, Table
from fastgam.formula import Variable, model_frame
from fastgam.formula.syntax import parse

DATA = pd.DataFrame(
    {
        "x": [-2.0, 0.5, 1.0, 4.0],
        "m": [10, 9, 10, 2],
        "gap": [np.nan, 1, np.nan, 0],
        "g": ["b", "a", "c", "a"],
        "o": pd.Categorical(["lo", "hi", "mid", "lo"], ["lo", "mid", "hi"], ordered=True),
        "b": [True, False, True, False],
        "day": pd.date_range("1970-01-02", periods=4),
    }
)


def fit(text, data=DATA, context=None):
    variable = Variable.of(parse(text))
    frame, schema = model_frame(Table(data), responses=[], covariates=[variable], context=context)
    return variable, frame[variable.label], schema


def spelt(factor):
    return [factor.levels[code] for code in factor.codes]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2 + 2*b", [-2, -0.25, 1, -16]),
        ("x %% 3", [1, 0.5, 1, 1]),
        ("x %/% 3 - x // 3", [0, 0, 0, 0]),
        ("log(m, base=10) - np.log10(m) + cos(pi)", [-1, -1, -1, -1]),
        ("plogis(qlogis(1/m))", [0.1, 1 / 9, 0.1, 0.5]),
        ("pmin(pmax(x, 0), 2)", [0, 0.5, 1, 2]),
        ("np.clip(x, None, 0)", [-2, 0, 0, 0]),
        ("pmax(gap, x, na.rm=TRUE)", [-2, 1, 1, 4]),
        ("g == 'a'", [0, 1, 0, 1]),
        ("g != 'nowhere' & !b", [0, 1, 0, 1]),
        ("m == '10'", [1, 0, 1, 0]),
        ("g %in% c('b', 'c')", [1, 0, 1, 0]),
        ("factor(m) %in% 2:9", [0, 1, 0, 1]),
        ("gap %in% [1]", [0, 1, 0, 0]),
        ("gap > 0 | b", [1, 1, 1, 0]),
        ("gap > 0 & !b", [0, 1, 0, 0]),
        ("o >= 'mid'", [0, 1, 1, 0]),
        ("ifelse(is.na(gap), -1, gap)", [-1, 1, -1, 0]),
        ("as.numeric(factor(m))", [3, 2, 3, 1]),
        ("float(factor(m))", [10, 9, 10, 2]),
        ("int(factor(x))", [-2, 0, 1, 4]),
        ("float(factor(b)) + float(factor(day))", [2, 2, 4, 4]),
        ("int(o)", [1, 3, 2, 1]),
        ("as.numeric(as.character(factor(m)))", [10, 9, 10, 2]),
        ("day - as.Date('1970-01-03')", [-1, 0, 1, 2]),
        ("day > '1970-01-03'", [0, 0, 1, 1]),
        ("cbind(b, 1) * m", [[10, 10], [0, 9], [10, 10], [0, 2]]),
        ("x - mean(gap) - median(x)", [-3.25, -0.75, -0.25, 2.75]),
        ("scale(x) * sd(x) + mean(x)", DATA.x),
        ("scale(x, center=1, scale=2)", [-1.5, -0.25, 0, 1.5]),
        ("poly(x, 2, raw=TRUE)", np.column_stack([DATA.x, DATA.x**2])),
        ("cut(x, c(-Inf, 1, Inf), labels=FALSE)", [1, 1, 1, 2]),
    ],
)
def test_numeric_expressions(text, expected):
    assert_allclose(fit(text)[1], expected, atol=1e-14)


@pytest.mark.parametrize(
    ("text", "levels", "codes"),
    [
        ("factor(m)", "2 9 10", [2, 1, 2, 0]),
        ("C(b)", "False True", [1, 0, 1, 0]),
        ("factor(g, levels=c('c','b','a'), labels=c('u','v','v'))", "u v", [1, 1, 0, 1]),
        ("relevel(g, ref='c')", "c a b", [2, 1, 0, 1]),
        ("relevel(factor(m), 2)", "9 2 10", [2, 0, 2, 1]),
        ("interaction(g, b)", "a.False b.True c.True", [1, 0, 2, 0]),
        ("I(g:o)", "a:lo a:hi b:lo c:mid", [2, 1, 3, 0]),
        ("ifelse(b, 'yes', g)", "a yes", [1, 0, 1, 0]),
        ("cut(x, 2)", "(-2.01,1] (1,4.01]", [0, 0, 0, 1]),
        ("cut(x, c(-2, 1, 4), right=FALSE, include.lowest=TRUE)", "[-2,1) [1,4]", [0, 0, 1, 1]),
        ("factor(day)", "1970-01-02 1970-01-03 1970-01-04 1970-01-05", [0, 1, 2, 3]),
    ],
)
def test_factor_expressions(text, levels, codes):
    factor = fit(text)[1]
    assert (" ".join(factor.levels), factor.codes.tolist()) == (levels, codes)


@pytest.mark.parametrize(("text", "ordered"), [("ordered(g)", True), ("factor(o)", True), ("C(g)", False)])
def test_orderedness(text, ordered):
    assert fit(text)[1].ordered is ordered


@pytest.mark.parametrize(("shift", "unit"), [(0, 1), (1.7e9, 1), (0, 1e-9)])
def test_poly_is_the_orthonormal_basis_in_any_units(shift, unit):
    x = np.random.default_rng(0).integers(0, 100, 50)
    basis, triangle = np.linalg.qr(np.vander(x - x.mean(), 5, increasing=True))
    expected = (basis * np.sign(np.diag(triangle)))[:, 1:]
    assert_allclose(fit("poly(x, 4)", {"x": shift + unit * x})[1], expected, atol=1e-10)


@pytest.mark.parametrize(
    "text",
    [
        "poly(x, 2)",
        "scale(log(m))",
        "scale(cbind(x, m))",
        "(x - min(x))/sd(x)",
        "cut(x, 3)",
        "cut(x, quantile(x, c(0, .5, 1)), include.lowest=TRUE)",
        "as.numeric(o)",
        "float(factor(m))",
        "as.numeric(factor(g))",
        "as.numeric(interaction(g, b))",
        "factor(m, labels=c('u', 'v', 'w'))",
        "relevel(factor(m), ref='9')",
        "o > 'lo'",
    ],
)
def test_each_row_alone_is_predicted_as_it_was_fitted(text):
    variable, fitted, schema = fit(text)
    schema = pickle.loads(pickle.dumps(schema))
    for row, record in enumerate(DATA.to_dict("records")):
        new = schema.frame(Table(record), [variable])[variable.label]
        if isinstance(fitted, Factor):
            assert (new.levels, spelt(new)) == (fitted.levels, [spelt(fitted)[row]])
        else:
            assert_allclose(new, fitted[row : row + 1])
    assert schema.frame(Table(DATA[:0]), [variable]).n_rows == 0


def test_context_functions_get_their_own_arrays():
    def shifted(values, by):
        values += by
        return values

    context = {"shifted": shifted, "a": 2, "x": 100, "unused": object()}
    _, values, schema = fit("shifted(x, by=a) + x", context=context)
    assert_allclose(values, 2 * DATA.x + 2)
    assert set(schema.context) == {"shifted", "a"}


@pytest.mark.parametrize(
    "text", ["eval('1')", "__import__('os')", "np.load('f')", "system('true')", "x.sum()", "np.os.getcwd()"]
)
def test_no_other_code_runs(text):
    with pytest.raises(FormulaError, match="not a function that formulas know"):
        fit(text, context={"np": np})


@pytest.mark.parametrize(
    ("text", "error", "message"),
    [
        ("x.__class__", DataError, "no column"),
        ("T", DataError, "no column 'T'"),
        ("sqr(x)", FormulaError, "Did you mean 'sqrt'"),
        ("log(g)", DataError, r"In log\(g\): numbers are needed"),
        ("log(x, 2, 3)", FormulaError, "called wrongly"),
        ("log(x, foo=2)", FormulaError, "no argument 'foo'"),
        ("C(g, Sum)", FormulaError, "relevel"),
        ("ns(x, 3)", FormulaError, "Use a smooth"),
        ("poly(m, 3)", DataError, "distinct values, 3"),
        ("poly(x, m)", FormulaError, "one variable"),
        ("g > 'a'", DataError, "no order"),
        ("b && b", FormulaError, "Write '&'"),
        ("x + 1:3", DataError, "lengths 3 and 4"),
        ("mean(x)", DataError, "one for each row"),
        ("as.numeric(g)", DataError, r"as.numeric\(factor"),
        ("factor(m * 1e17)", DataError, "as strings"),
        ("fails(x)", FormulaError, "ZeroDivisionError"),
    ],
)
def test_refusals(text, error, message):
    with pytest.raises(error, match=message):
        fit(text, context={"fails": lambda x: 1 / 0})
