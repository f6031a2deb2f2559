"""Every table with a row for each row of data carries that data's index."""

import datetime
import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from reference.cases import simulated

import fastgam
from fastgam.io.archive import flattened, restored
from fastgam.io.labels import index_from_plain, index_to_plain
from tests.io.test_saving import rewritten

N, GAPS, FORMULA = 120, [3, 50, 119], "y ~ g + s(x, k=5)"
PLAIN = simulated(N, seed=3)[["y", "g", "x", "z", "w", "subject"]]
PLAIN.loc[GAPS, "x"] = np.nan
KEPT = np.delete(np.arange(N), GAPS)
DATA = PLAIN.set_axis(pd.Index([f"row {j * 7 % N}" for j in range(N)], name="id"))
INDEXES = {
    "range": pd.RangeIndex(5, 5 + 2 * N, 2, name="step"),
    "duplicates": pd.Index(np.arange(N) % 7 - 3),
    "text": DATA.index,
    "dates": pd.date_range("2024-03-01", periods=N, name="day"),
    "zoned": pd.date_range("2024-03-01", periods=N, tz="Europe/Paris"),
    "durations": pd.to_timedelta(np.arange(N), "h"),
    "periods": pd.period_range("2020Q1", periods=N, freq="Q"),
    "intervals": pd.interval_range(0, N),
    "floats": pd.Index(np.append(np.nan, np.arange(N - 1) / 3)),
    "nullable": pd.Index([None, *range(N - 1)], dtype="Int32"),
    "categories": pd.CategoricalIndex(PLAIN["g"], ["c", "b", "a", "unused"], ordered=True),
    "levels": pd.MultiIndex.from_arrays([PLAIN["g"], pd.date_range("2024", periods=N)], names=["g", None]),
    "objects": pd.Index([1, "a", ("b", 2), datetime.date(2024, 1, 2), pd.Timestamp("2024"), 0.5] * (N // 6)),
}


def assert_labelled(model, expected):
    tables = [
        *model.predict(None, "terms", se_fit=True),
        model.intervals(),
        model.intervals(kind="prediction"),
        model.simulate(seed=1),
        model.check().residuals,
    ]
    for index in (model.rows_used_, *(table.index for table in tables)):
        pd.testing.assert_index_equal(index, expected, exact=False)


@pytest.mark.parametrize("path", ["dense", "discrete", "chunked", "sparse", "mixed"])
@pytest.mark.slow_after(3)
def test_the_fitted_rows_keep_their_labels_on_every_path(path):
    if path == "mixed":
        model = fastgam.gamm(FORMULA, DATA, random={"subject": "~1"})
    else:
        model = fastgam.gam(f"{FORMULA} + s(subject, bs='re')", DATA, execution_path=path)
    assert_labelled(model, DATA.index[KEPT])
    checked = model.check(rows=20).residuals
    np.testing.assert_array_equal(checked["response"], DATA.loc[checked.index, "y"])


@pytest.mark.parametrize("kind", INDEXES)
def test_every_kind_of_index_survives_a_file(kind, tmp_path):
    text, arrays = flattened(index_to_plain(INDEXES[kind]))
    plain = restored(json.loads(json.dumps(text)), arrays.__getitem__)
    pd.testing.assert_index_equal(index_from_plain(plain), INDEXES[kind], exact=True)
    model = fastgam.gam(FORMULA, PLAIN.set_axis(INDEXES[kind]))
    model.save(tmp_path / "model")
    for other in (model, fastgam.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        pd.testing.assert_index_equal(other.intervals().index, INDEXES[kind][KEPT])


def test_a_file_without_labels_numbers_its_rows_and_says_if_some_were_dropped(tmp_path):
    def without_labels(data):
        fastgam.gam(FORMULA, data).save(tmp_path / "model")
        return fastgam.load(rewritten(tmp_path / "model", lambda document: document["rows"].pop("labels")))

    assert_labelled(without_labels(DATA.dropna()), pd.RangeIndex(len(KEPT)))
    model = without_labels(DATA)
    assert len(model.predict()) == len(KEPT)
    with pytest.warns(fastgam.FastGAMWarning, match="saved without its rows' labels"):
        assert list(model.intervals().index) == list(range(len(KEPT)))


def test_data_without_an_index_give_positions(tmp_path):
    PLAIN[:60].to_parquet(first := tmp_path / "first.parquet")
    PLAIN[60:].to_parquet(second := tmp_path / "second.parquet")
    PLAIN.to_csv(text := tmp_path / "rows.csv", index=False)
    arrays = {name: column.to_numpy() for name, column in DATA.items()}
    for data in (arrays, pl.from_pandas(PLAIN), pa.Table.from_pandas(PLAIN), [first, second], text):
        assert_labelled(fastgam.bam(FORMULA, data), pd.Index(KEPT))
    assert_labelled(fastgam.bam(FORMULA, first).update(second), pd.Index(KEPT))


def test_an_update_joins_the_labels():
    model = fastgam.bam(FORMULA, DATA[:60]).update(DATA[60:119]).update(DATA[119:])
    assert_labelled(model, DATA.index[KEPT])
    table = pl.from_pandas(PLAIN)
    assert_labelled(fastgam.bam(FORMULA, table[:60]).update(table[60:]), pd.Index(KEPT))


def test_the_labels_are_not_shared_and_a_range_stays_one(tmp_path):
    data = PLAIN.dropna().reset_index(drop=True)
    model = fastgam.gam(FORMULA, data)
    data.index.name = model.rows_used_.name = "changed"
    pd.testing.assert_index_equal(model.rows_used_, pd.RangeIndex(len(data)), exact=True)
    model.save(tmp_path / "model", rows=False)
    with pytest.raises(fastgam.DataError, match="saved without them"):
        _ = fastgam.load(tmp_path / "model").rows_used_


@pytest.mark.parametrize("new", [DATA[:6], dict(DATA[:6].items())], ids=["frame", "dict"])
def test_tables_of_new_rows_have_their_labels(new):
    model, index = fastgam.gam("y ~ g + s(x, by=g, k=4)", DATA), DATA.index[:6]
    for table in (model.predict(new, "terms"), model.intervals(new), model.simulate(new)):
        pd.testing.assert_index_equal(table.index, index)
    for table in (
        model.smooth_estimates("s(x):ga", new),
        model.derivatives("s(x):ga", new),
        model.differences("s(x):g", new, levels=["a", "b"]),
    ):
        pd.testing.assert_index_equal(table.index, index.delete(3))


def test_a_series_in_another_order_gives_the_fit_of_its_column():
    data = DATA.assign(first=np.arange(N) % 30 == 0)
    columns, shuffled = (
        {"weights": "w", "offset": "z", "ar_start": "first"},
        data.sample(frac=1, random_state=1),
    )
    series = {name: shuffled[column] for name, column in columns.items()}
    expected = fastgam.bam(FORMULA, data[:80], rho=0.3, **columns).update(data[80:])
    model = fastgam.bam(FORMULA, data[:80], rho=0.3, **series).update(data[80:], **series)
    np.testing.assert_array_equal(model.coefficients_, expected.coefficients_)
    given = {"offset": shuffled["z"], "weights": shuffled["w"]}
    np.testing.assert_array_equal(model.predict(data, offset=shuffled["z"]), expected.predict(data))
    pd.testing.assert_frame_equal(
        model.intervals(data, kind="prediction", **given), expected.intervals(data, kind="prediction")
    )
    pd.testing.assert_frame_equal(expected.simulate(data, seed=1, **given), expected.simulate(data, seed=1))
    mixed_up = {"x": data["x"], "g": shuffled["g"], "z": shuffled["z"]}
    np.testing.assert_array_equal(expected.predict(mixed_up), expected.predict(data))
    np.testing.assert_allclose(expected.as_jax()(mixed_up), expected.predict(data), atol=1e-4)
