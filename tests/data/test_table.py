import datetime
import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from fastgam import DataError
from fastgam.data import Kind, Table
from fastgam.data.columns import text_hint

MOMENTS = pd.Series(pd.to_datetime(["2021-03-04 05:06:07", None]))


def read(values):
    return Table({"x": values}).vector("x")


@pytest.mark.parametrize(
    "values",
    [
        [1, None, 3],
        [decimal.Decimal(1), pd.NA, 3.0],
        np.array([1, np.nan, 3], np.float32),
        np.array([1, 0, np.nan, 0, 3])[::2],
        np.array([[1], [np.nan], [3]]),
        np.ma.array([1, 2, 3], mask=[0, 1, 0]),
        pd.Series([1, None, 3], dtype="Int8", index=[5, 5, 0]),
        pd.Series([1, None, 3], dtype="int64[pyarrow]"),
        pd.Series([1, None, 3], dtype=object),
        pd.Series([1, np.nan, 3], dtype="Sparse[float]"),
        pl.Series([1, None, 3]),
        pa.chunked_array([[1], [None, 3]]),
    ],
)
def test_numbers(values):
    vector = read(values)
    assert (vector.kind, vector.data.dtype, vector.data.flags.c_contiguous) == (Kind.NUMBER, np.float64, True)
    assert_array_equal(vector.data, [1, np.nan, 3])


@pytest.mark.parametrize("make", [list, pd.array, pd.Series, pl.Series, pa.array])
def test_logicals(make):
    vector = read(make([True, None, False]))
    assert vector.kind is Kind.LOGICAL
    assert_array_equal(vector.data, [1, np.nan, 0])


@pytest.mark.parametrize(
    "values",
    [
        ["b", np.nan, "a"],
        pd.Series(["b", None, "a"], dtype=object),
        pd.Series(["b", None, "a"], dtype="string"),
        pd.Series(["b", None, "a"], dtype=pd.ArrowDtype(pa.string())),
        pl.Series(["b", None, "a"]),
        pl.Series(["b", None, "a"], dtype=pl.Categorical),
        pa.array(["b", None, "a"]),
    ],
)
def test_strings_sort_as_levels(values):
    factor = read(values).data
    assert (factor.levels, factor.codes.tolist(), factor.codes.dtype) == (("a", "b"), [1, -1, 0], np.int32)


@pytest.mark.parametrize(
    "values",
    [
        pd.Categorical(["a", None], ["z", "a"], ordered=True),
        pl.Series(["a", None], dtype=pl.Enum(["z", "a"])),
        pa.DictionaryArray.from_arrays([1, None], ["z", "a"], ordered=True),
    ],
)
def test_categories_keep_their_order(values):
    factor = read(values).data
    assert (factor.levels, factor.codes.tolist(), factor.ordered) == (("z", "a"), [1, -1], True)


@pytest.mark.parametrize(
    "values",
    [
        *(MOMENTS.dt.as_unit(unit) for unit in ("s", "ms", "us", "ns")),
        MOMENTS.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
        [datetime.datetime(2021, 3, 4, 5, 6, 7), None],
        pl.from_pandas(MOMENTS).dt.replace_time_zone("UTC").dt.convert_time_zone("Asia/Tokyo"),
        pa.array(MOMENTS),
    ],
)
def test_times_are_the_same_days_in_every_unit_and_zone(values):
    assert read(values).kind is Kind.DATE
    assert_array_equal(read(values).data, [18690 + 18367 / 86400, np.nan])


@pytest.mark.parametrize("make", [list, pd.Series, pl.Series, pa.array])
def test_dates_and_durations(make):
    assert_array_equal(read(make([datetime.date(1969, 12, 30), None])).data, [-2, np.nan])
    durations = read(make([datetime.timedelta(hours=36), None]))
    assert durations.kind is Kind.DURATION
    assert_array_equal(durations.data, [1.5, np.nan])


@pytest.mark.parametrize("make", [dict, pd.DataFrame, pl.DataFrame, pa.table, pa.record_batch])
def test_every_library_gives_the_same_table(make):
    table = Table(make({"x": [1, 2], "m": [[1.0, 2.0], [3.0, 4.0]], "unused": [{"a": 1}, {"a": 2}]}))
    assert (table.names, table.n_rows, "x" in table, "z" in table) == (("x", "m", "unused"), 2, True, False)
    assert_array_equal(Table(table)["x"], [1, 2])
    assert_array_equal(table["m"], [[1, 2], [3, 4]])


def test_a_single_value_stands_for_every_row():
    assert Table({"g": "a", "x": [1, 2, 3]})["g"].codes.tolist() == [0, 0, 0]
    assert Table({"x": 2.5})["x"].tolist() == [2.5]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"X": [1]}, "Did you mean 'X'"),
        ({"x": [1], "y": [1, 2], "z": [1, 2]}, "lengths must agree"),
        ({"x": [1.5, "n/a"]}, "mixes.*'n/a'"),
        ({"x": [1j]}, "complex"),
        ({"x": [[1], [1, 2]]}, "'x' cannot be used"),
        ({"x": np.zeros((2, 2, 2))}, "shape"),
        ({"x": [object()]}, "object"),
        (pd.DataFrame([[1, 2]], columns=["x", "x"]), "several columns"),
        (pl.LazyFrame({"x": [1]}), "collect"),
        (np.zeros((2, 2)), "must be a pandas"),
        (None, "must be a pandas"),
    ],
)
def test_bad_data(data, message):
    with pytest.raises(DataError, match=message):
        Table(data)["x"]


def test_text_hint():
    assert "decimal commas" in text_hint(read(["1,5", "2", "1.000,25"]).data)
    assert "astype(float)" in text_hint(read(["1.5", "2"]).data)
    assert "'?'" in text_hint(read(["1.5", "2", "?"]).data)
    assert text_hint(read(["a", "b"]).data) == ""


def test_a_frames_columns_are_found_among_odd_labels():
    frame = pd.DataFrame([[1.0, 2.0, 3.0, 4.0]], columns=pd.Index([pd.NA, 0, "x", ("a", "b")], dtype=object))
    assert [Table(frame)[name].item() for name in ("0", "x")] == [2, 3]


def test_a_subclass_of_a_frame_is_asked_for_its_columns():
    class Doubling(pd.DataFrame):
        def __getitem__(self, key):
            return 2 * super().__getitem__(key)

    assert Table(Doubling({"x": [1.0, 2.0]}))["x"].tolist() == [2, 4]
