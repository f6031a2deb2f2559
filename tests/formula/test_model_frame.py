import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from fastgam import DataError, FastGAMWarning, FormulaError
from fastgam.data import Frame, Kind, Table
from fastgam.formula import model_frame, parse_formula


def fit(text, data, context=None, **extras):
    """The training frame, and a function that makes the frame for new data."""
    formula = parse_formula(text, context)
    responses = [formula.response] if formula.response else []
    frame, schema = model_frame(
        Table(data), responses=responses, covariates=formula.covariates, extras=extras, context=context
    )
    return frame, lambda new, **options: schema.frame(Table(new), formula.covariates, **options)


def test_incomplete_rows_and_their_levels_are_dropped():
    data = {
        "y": [1, None, 3, 4, 5, 6],
        "g": pd.Categorical(["c", "b", None, "a", "a", "c"], ["z", "c", "b", "a"]),
        "e": [1, np.inf, 3, 4, 5, 6],
        "unused": [None] * 6,
    }
    frame, _ = fit("y ~ g", data, weights=[0, 1, 2, 3, np.nan, 5], offset="e")
    assert (frame.n_rows, np.flatnonzero(frame.kept).tolist()) == (3, [0, 3, 5])
    assert (frame["g"].levels, frame["g"].codes.tolist()) == (("c", "a"), [0, 1, 0])
    assert_array_equal(frame.extras["weights"], [0, 3, 5])
    assert_array_equal(frame.extras["offset"], [1, 4, 6])


@pytest.mark.parametrize("make", [dict, lambda columns: pd.DataFrame(columns, copy=False)])
def test_the_frame_shares_no_memory_with_the_user(make):
    x, weights = np.arange(3.0), np.ones(3)
    frame, _ = fit("x ~ I(x) + as.numeric(x) + w", make({"x": x}), {"w": weights}, weights=weights)
    for column in (*frame.columns.values(), frame.extras["weights"]):
        assert not (np.shares_memory(column, x) or np.shares_memory(column, weights))
    assert x.flags.writeable and weights.flags.writeable


def test_a_nan_made_by_a_transform_is_dropped_with_a_warning():
    with pytest.warns(FastGAMWarning, match=r"log\(x\) is undefined \(NaN\) in 1 row"):
        frame, _ = fit("~ log(x)", {"x": [-1, np.nan, 1]})
    assert frame.kept.tolist() == [False, False, True]
    assert fit("~ log(x) + ifelse(x > 1, NA, x)", {"x": [2, np.nan, 1]})[0].n_rows == 1


@pytest.mark.parametrize(
    ("text", "extras", "message"),
    [
        ("~ log(x)", {}, r"log\(x\) is infinite in 1 row\(s\), the first at position 0"),
        ("~ x", {"weights": [1, np.inf]}, "weights is infinite"),
        ("~ x", {"weights": [1, 2, 3]}, "weights has 3 value"),
        ("~ x", {"weights": "g"}, "weights must be numbers"),
        ("~ x", {"weights": "sise"}, "Did you mean 'size'"),
        ("~ x + size", {}, "No rows are left.*size in 2"),
    ],
)
def test_bad_training_data(text, extras, message):
    with pytest.raises(DataError, match=message):
        fit(text, {"x": [0, 1], "g": ["a", "b"], "size": [None, None]}, **extras)


def test_a_column_cannot_share_a_label_with_an_expression():
    with pytest.raises(FormulaError, match="Rename"):
        fit("~ exp(x) + `exp(x)`", {"x": [1], "exp(x)": [2]})


def test_take():
    frame, _ = fit("~ x + g + b", {"x": [1, 2, 3], "g": list("abc"), "b": True}, weights=[4, 5, 6])
    for rows in (slice(0, None, 2), np.array([0, 2]), np.array([True, False, True])):
        part = frame.take(rows)
        assert (part.n_rows, part["g"].levels, part.logical) == (2, ("a", "b", "c"), {"b"})
        assert part["x"].flags.c_contiguous and part.extras["weights"].tolist() == [4, 6]
    assert Frame({}, 5).take(slice(3, 99)).n_rows == 2


@pytest.mark.parametrize("new", [[2, 1], [2.0, 1.0], ["2", "1"], pd.Categorical([2, 1], [7, 2, 1])])
@pytest.mark.parametrize(
    ("term", "trained"),
    [
        ("g", pd.Categorical(["1", "2"])),
        ("g", pd.Categorical([1.0, 2.0])),
        ("factor(g)", [1, 2]),
        ("factor(g)", ["1", "2"]),
    ],
)
def test_levels_match_by_value(term, trained, new):
    factor = fit(f"~ {term}", {"g": trained})[1]({"g": new})[term]
    assert (factor.levels, factor.codes.tolist()) == (("1", "2"), [1, 0])


def test_numbers_find_their_level_however_it_is_spelt_but_text_does_not():
    _, predict = fit("~ g", {"g": ["01", "1.10"]})
    assert predict({"g": [1.1, 1]})["g"].codes.tolist() == [1, 0]
    with pytest.raises(DataError, match="unseen"):
        predict({"g": ["1.1"]})


def test_unseen_levels():
    _, predict = fit("y ~ g + x", {"y": [1, 2, None], "g": ["a", "b", "lost"], "x": 1})
    with pytest.raises(DataError, match="g has a level unseen in fitting: 'lost'"):
        predict({"g": ["a", "lost"], "x": 1})
    assert predict({"g": ["a", "new"], "x": [1, None]}).kept.tolist() == [True, False]
    with pytest.warns(FastGAMWarning, match="'new'.*predicted at zero"):
        frame = predict({"g": ["new", None, "b"], "x": 1}, open_levels={"g"})
    assert (frame.kept.tolist(), frame["g"].codes.tolist(), frame["g"].levels) == (
        [True, False, True],
        [-1, 1],
        ("a", "b"),
    )


TYPED = {
    "x": [1, 2],
    "b": [True, False],
    "m": np.eye(2),
    "t": pd.date_range("2020", periods=2),
    "g": ["a", "b"],
}


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("x", ["1,5", "2"], "held numbers.*now holds text.*decimal commas"),
        ("x", TYPED["t"], "now holds dates"),
        ("t", [1, 2], "held dates"),
        ("b", [0, 2], "held true/false"),
        ("m", np.ones((2, 3)), "had 2 column"),
        ("g", np.eye(2), "held text"),
    ],
)
def test_a_change_of_kind_is_an_error(name, values, message):
    with pytest.raises(DataError, match=message):
        fit("~ x + b + m + t + g", TYPED)[1](TYPED | {name: values})


@pytest.mark.parametrize("empty", [[], [None]])
def test_empty_columns_suit_any_kind(empty):
    frame = fit("~ x + b + m + t + g", TYPED)[1](dict.fromkeys(TYPED, empty))
    assert (frame.n_rows, frame.kept.tolist(), frame["m"].shape) == (0, [False] * len(empty), (0, 2))


def test_the_schema_tells_each_kind_and_evaluates_only_what_is_asked():
    variables = parse_formula("~ t + b + x").covariates
    _, schema = model_frame(Table(TYPED), responses=[], covariates=variables)
    assert [found.kind for found in schema.variables.values()] == [Kind.DATE, Kind.LOGICAL, Kind.NUMBER]
    frame = schema.frame(Table({"b": [1, 0]}), variables[1:2], extras={"offset": [np.nan, 3]})
    assert (frame["b"].tolist(), frame.extras["offset"].tolist(), "x" in frame) == ([0], [3], False)


def test_names_mean_in_prediction_what_they_meant_in_fitting():
    _, predict = fit("~ I(T * a)", {"T": [1, 2]}, {"a": 10})
    assert predict({"T": [3], "a": [0]})["I(T * a)"].tolist() == [30]
    with pytest.raises(DataError, match="no column 'T'"):
        predict({"a": [0]})


def test_a_context_array_acts_as_a_column():
    _, predict = fit("~ w", {"x": [1, 2]}, {"w": np.array([5, 6])})
    assert predict({"w": [7]})["w"].tolist() == [7]
    with pytest.raises(DataError, match="need it as a column"):
        predict({"x": [1, 2, 3]})
    with pytest.warns(FastGAMWarning, match="training values"):
        assert predict({"x": [1, 2]})["w"].tolist() == [5, 6]
