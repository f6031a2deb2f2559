"""A Series meets the data's rows by label, wherever it is given."""

import numpy as np
import pandas as pd
import pytest

from fastgam import DataError, FastGAMWarning
from fastgam.data import Table
from fastgam.data.alignment import in_order_of
from fastgam.formula import model_frame, parse_formula

DAYS = pd.date_range("2024-01-01", periods=3)
PAIRS = pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)], names=["site", "visit"])


def places(index, labels):
    """Which of the Series' rows each row of the data gets."""
    index = index if isinstance(index, pd.Index) else pd.Index(index)
    return in_order_of(index, pd.Series(range(len(labels)), labels), "weights").tolist()


def frame_of(formula, data, **options):
    return model_frame(Table(data), responses=[], covariates=parse_formula(formula).covariates, **options)


@pytest.mark.parametrize(
    ("index", "labels", "expected"),
    [
        ([2, 0, 1], range(3), [2, 0, 1]),
        (range(3), [2, 0, 1], [1, 2, 0]),
        (list("abc"), list("cab"), [1, 2, 0]),
        (DAYS[::-1], DAYS, [2, 1, 0]),
        (DAYS.tz_localize("UTC")[::-1], DAYS.tz_localize("UTC").tz_convert("Asia/Tokyo"), [2, 1, 0]),
        (PAIRS[::-1], PAIRS.swaplevel(), [2, 1, 0]),
        (pd.interval_range(0, 3)[::-1], pd.interval_range(0, 3), [2, 1, 0]),
        ([4, 1], range(6), [4, 1]),
        (list("bab"), list("ab"), [1, 0, 1]),
        (list("ba"), list("accb"), [3, 0]),
        (list("aab"), list("acab"), [0, 2, 3]),
    ],
)
def test_the_same_labels_are_matched_in_any_order(index, labels, expected):
    assert places(index, labels) == expected


@pytest.mark.parametrize(
    ("index", "labels"),
    [
        ([1, 2, 7], range(3)),
        (range(3), [1, 2, 7]),
        (DAYS, range(3)),
        (PAIRS, range(3)),
        ([0, 1, 0], [0, 1, 0]),
    ],
)
def test_a_series_with_no_order_of_its_own_is_matched_by_position(index, labels):
    assert places(index, labels) == [0, 1, 2]


@pytest.mark.parametrize(
    ("index", "labels"),
    [
        ([0, 1, 0], range(3)),
        ([1, 2, 7], [2, 7, 9]),
        (DAYS, list("abc")),
        (range(3), [7, 0, 1]),
        (PAIRS, DAYS),
    ],
)
def test_a_doubtful_match_by_position_is_pointed_out(index, labels):
    with pytest.warns(FastGAMWarning, match="matched by position"):
        assert places(index, labels) == [0, 1, 2]


def test_what_cannot_be_matched_is_refused():
    with pytest.raises(DataError, match="duplicates"):
        places(list("aab"), list("aba"))
    renumbered = pd.DataFrame({"x": [1.0, 2.0]})
    with pytest.raises(DataError, match="weights has 3 value"):
        frame_of("~ x", renumbered, extras={"weights": pd.Series([1, 2, 3])})
    with pytest.raises(DataError, match="weights has 2 columns"):
        frame_of("~ x", renumbered, extras={"weights": np.ones((2, 2))})


def test_a_dict_has_the_rows_of_its_first_series():
    x = pd.Series([1.0, 2.0, 3.0], list("abc"))
    table = Table({"one": 1, "x": x, "z": 10 * x[::-1], "m": pd.DataFrame({"p": x, "q": -x})[::-1]})
    assert list(table.index) == list("abc") and table["z"].tolist() == [10, 20, 30]
    assert table["m"].tolist() == [[1, -1], [2, -2], [3, -3]]
    with pytest.warns(FastGAMWarning, match="arrays were taken to be in the first's order"):
        assert Table({"x": x, "z": x[::-1], "u": np.arange(3)})["z"].tolist() == [1, 2, 3]


def test_a_series_in_the_context_is_matched_unless_it_is_a_set_of_values():
    data = pd.DataFrame({"x": [10.0, 20.0, 30.0]}, [3, 0, 2])
    context = {"z": pd.Series([0.0, 1.0, 2.0, 3.0]), "chosen": pd.Series([1, 20, 2, 3])}
    formula = "~ log1p(z) + I(x %in% chosen) + I(x - max(chosen))"
    frame, schema = frame_of(formula, data, context=context)
    np.testing.assert_allclose(list(frame.columns.values()), [np.log([4, 1, 3]), [0, 1, 0], [-10, 0, 10]])
    assert frame_of("~ pmin(x, z)", data, context=context)[0]["pmin(x, z)"].tolist() == [3, 0, 2]
    with pytest.warns(FastGAMWarning, match="training values"):
        again = schema.frame(Table(data[::-1]), parse_formula(formula).covariates)
    np.testing.assert_allclose(again["log1p(z)"], np.log([3, 1, 4]))
