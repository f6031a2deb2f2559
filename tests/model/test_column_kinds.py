"""A column that goes through a file is what it was in the table, and no rows are lost on the way."""

import gzip

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

import fastgam
from fastgam import DataError, FastGAMWarning
from fastgam.data import Factor, Frame
from fastgam.formula import survey
from fastgam.paths.rows.sources import read_source

N = 24
CYCLE = np.arange(N) * 2 % 3
DAYS = pd.to_datetime(["2020-03-01", "2019-01-05", "2021-07-09"])[CYCLE]


def cycled(*values):
    return [values[j] for j in CYCLE]


def table(column):
    return pd.DataFrame({"y": np.arange(N) / 8, "v": column})


def read(data, formula="y ~ v"):
    """The schema's description of the covariate, and its values in the order of y, as chunks give them."""
    settings = fastgam.GAM(formula)._settings
    source = read_source(settings, data, {})
    frame, label = (
        Frame.joined([part.frame for part in source.rows.pieces(5)]),
        settings.formulas[0].covariates[0].label,
    )
    column = frame[label][np.argsort(frame["y"])]
    return source.schema.variables[label], (column.codes if isinstance(column, Factor) else column).tolist()


COLUMNS = {
    "integers": cycled(10, -2, 9),
    "floats": cycled(1.0, 0.25, 1e-7),
    "whole floats with gaps": cycled(1.0, 2.0, np.nan),
    "nullable integers": pd.array(cycled(10, None, 9), "Int16"),
    "booleans": cycled(True, False, True),
    "nullable booleans": pd.array(cycled(True, False, None), "boolean"),
    "codes": cycled("010", "002", "9"),
    "digits": cycled("10", "2", None),
    "awkward text": cycled("a/b", "", "c=d %20"),
    "times": DAYS + pd.Timedelta("90min"),
    "zoned times": DAYS.tz_localize("Asia/Tokyo"),
    "dates": DAYS.date,
    "durations": DAYS - DAYS[0],
    "categories of integers": pd.Categorical(cycled(10, 2, 9), [1, 2, 9, 10]),
    "categories of long integers": pd.Categorical(cycled(2**60, 2**60 + 1, 5)),
    "ordered integers with gaps": pd.Categorical(cycled(10, None, 9), [9, 10], ordered=True),
    "categories of floats": pd.Categorical(cycled(10.0, 2.5, 9.0)),
    "categories of booleans": pd.Categorical(cycled(True, False, True)),
    "categories of times": pd.Categorical(DAYS),
    "categories that could be misread": pd.Categorical(cycled("NaN", "1", "2")),
    "categories of codes": pd.Categorical(cycled("010", "002", "009")),
}


@pytest.mark.parametrize("partition", [None, ["v"]], ids=["column", "key"])
@pytest.mark.parametrize("kind", COLUMNS)
def test_pandas_columns_through_parquet(kind, partition, tmp_path):
    data = table(COLUMNS[kind])
    data.to_parquet(tmp_path / "rows", partition_cols=partition)
    assert read(tmp_path / "rows") == read(data)


@pytest.mark.parametrize(
    "column",
    [
        DAYS.to_period("M"),
        pd.Categorical((DAYS - DAYS[0]).as_unit("s")),
        pd.Categorical(cycled("lo", "hi", "mid"), ["no", "lo", "mid", "hi"], True),
    ],
)
def test_columns_that_cannot_be_keys_and_an_index(column, tmp_path):
    table(column).set_index("v").to_parquet(tmp_path / "rows")
    assert read(tmp_path / "rows") == read(table(column))


@pytest.mark.parametrize("dtype", [pl.Categorical, pl.Enum(["z", "b", "c", "a"])])
def test_polars_categories_through_parquet(dtype, tmp_path):
    data = pl.DataFrame({"y": np.arange(N), "v": pl.Series(cycled("b", "z", "a"), dtype=dtype)})
    data.write_parquet(tmp_path / "rows", row_group_size=2)
    assert read(tmp_path / "rows") == read(data)


@pytest.mark.parametrize("values", [("b", "c", "a"), (9, 10, 2)])
def test_files_that_each_have_some_of_the_categories(values, tmp_path, monkeypatch):
    monkeypatch.setattr(survey, "SURVEY_ROWS", 4)
    data = table(np.repeat(values, N // 3))
    for j, rows in enumerate([data[:12], data[12:]]):
        rows.astype({"v": "category"}).to_parquet(tmp_path / f"{j}.parquet")
    assert read(tmp_path) == read(data.astype({"v": "category"}))


def test_keys_whose_kind_is_not_recorded(tmp_path):
    def partitioned(name, values):
        pq.write_to_dataset(pa.table({"y": np.arange(N), "v": values}), tmp_path / name, ["v"])
        return tmp_path / name

    for name in ("floats", "booleans", "integers"):
        assert read(partitioned(name, COLUMNS[name])) == read(table(COLUMNS[name]))
    with pytest.warns(FastGAMWarning, match=r"leading zeros. Write factor\(v\)"):
        assert read(partitioned("codes", COLUMNS["codes"]))[1] == cycled(10, 2, 9)
    assert read(tmp_path / "codes", "y ~ factor(v)")[0].levels == ("2", "9", "10")
    with pytest.warns(FastGAMWarning, match=r"as.Date\(v\)"):
        read(partitioned("dates", DAYS.date))
    table(pd.Categorical(cycled("lo", "hi", "lo"), ["lo", "hi"], True)).to_parquet(
        tmp_path / "o", partition_cols="v"
    )
    with pytest.warns(FastGAMWarning, match="keep no order"):
        read(tmp_path / "o")


def test_every_part_of_a_folder_is_read_once(tmp_path):
    data, folder = table(CYCLE), tmp_path / "rows"
    for name, start in {
        "rows/a/0.parquet": 0,
        "rows/1.parquet.gzip": 6,
        "rows/2.data": 12,
        "far/3": 18,
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        data[start : start + 6].to_parquet(tmp_path / name)
    for name, target in {"linked": tmp_path / "far", "latest": folder / "a", "a/loop": folder}.items():
        (folder / name).symlink_to(target)
    (folder / "README.md").write_text("Notes")
    assert read(folder) == read(data)
    data.to_csv(folder / "more.csv")
    with pytest.warns(FastGAMWarning, match="left out, such as more.csv"):
        read(folder)
    (folder / "unmounted").symlink_to(tmp_path / "nowhere")
    with pytest.raises(DataError, match="unmounted is a link"):
        read(folder)


def test_patterns_and_lists_keep_their_keys(tmp_path):
    data = table(COLUMNS["codes"])
    data.to_parquet(tmp_path, partition_cols=["v"])
    for given in (tmp_path / "*" / "*.parquet", tmp_path / "**", list(tmp_path.iterdir())):
        assert read(given) == read(data)


def test_a_series_of_weights_meets_the_index_in_the_files(tmp_path):
    def weights_and_y(path):
        frame = read_source(fastgam.GAM("y ~ v")._settings, path, {"weights": data["y"] + 1}).sample.frame
        return frame.extras["weights"], frame["y"] + 1

    data = table(CYCLE)
    data[::-1].to_parquet(tmp_path / "reversed")
    data.to_parquet(tmp_path / "indexed", partition_cols=["v"], index=True)
    data.to_parquet(tmp_path / "bare", partition_cols=["v"])
    assert_allclose(*weights_and_y(tmp_path / "reversed"))
    assert_allclose(*weights_and_y(tmp_path / "indexed"))
    with pytest.warns(FastGAMWarning, match="hold no index"):
        weights_and_y(tmp_path / "bare")


SAVED = {
    "plain": {},
    "tabs": {"sep": "\t", "index": False, "lineterminator": "\r\n"},
    "European": {"sep": ";", "decimal": ",", "encoding": "utf-8-sig"},
    "UTF-16": {"sep": "\t", "encoding": "utf-16"},
    "UTF-16 unmarked": {"sep": "|", "encoding": "utf-16-le"},
    "write.table": {"sep": " ", "index_label": False, "na_rep": "NA", "quoting": 2},
    "gzip": {"compression": "gzip"},
}


@pytest.mark.parametrize("how", SAVED)
def test_csv_files_however_they_are_saved(how, tmp_path):
    for column in (
        cycled(1.5, np.nan, -2e-9),
        cycled("Zürich, CH", 'a "b"; c', None),
        COLUMNS["nullable booleans"],
        COLUMNS["zoned times"],
    ):
        data = table(column).assign(note="not; used, at\tall")
        data.to_csv(tmp_path / "rows.csv", **SAVED[how])
        assert read(tmp_path / "rows.csv") == read(data)


def test_a_csv_file_with_a_title_in_a_code_page(tmp_path):
    data = table(cycled("Zürich", "Bern", "Genève"))
    (tmp_path / "rows.txt").write_bytes(f"sep=,\nOur y by v\n\n{data.to_csv()},,\n".encode("cp1252"))
    with pytest.warns(FastGAMWarning, match="Windows-1252, which gives 'Zürich'"):
        assert read(tmp_path / "rows.txt") == read(data)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"y,v\n1,2\n2,?\n3,4\n", r"Line 3 .* has '\?' in the column 'v'"),
        (b'y,v\n1,"1,200"\n2,900\n', "decimal or mark thousands"),
        (b"y,v\n1,5%\n2,7%\n", "seems to hold numbers"),
        (b"y,v\n1,01/02/2024\n", "seems to hold dates"),
        (b"y,v\n1,2\n1,5,2\n", "Line 3 .* has 3 fields"),
        (b'y,v\n1,"a\n2,b\n', "Line 2 .* Check its quotes"),
        (b"y,vv\n1,2\n", "Did you mean 'vv'"),
        (b"PK\x03\x04\x14\x00", "neither Parquet nor CSV"),
        (gzip.compress(b"y,v\n1,2\n", mtime=0)[:-9], "that it is whole"),
    ],
)
def test_a_csv_file_that_could_be_misread_is_refused(content, message, tmp_path):
    (tmp_path / "rows.csv").write_bytes(content)
    with pytest.raises(DataError, match=message):
        read(tmp_path / "rows.csv")


def test_a_csv_file_named_as_parquet_is_not_called_damaged(tmp_path):
    table(CYCLE).to_csv(tmp_path / "rows.parquet")
    with pytest.raises(DataError, match="it is in another format"):
        read(tmp_path / "rows.parquet")


def test_fitting_and_updating_from_files(tmp_path):
    data = table(COLUMNS["categories of integers"]).assign(w=np.arange(N) + 1.0)
    data[:12].to_parquet(tmp_path / "first.parquet")
    data[12:18].to_csv(tmp_path / "more-1.csv")
    data[18:].to_csv(tmp_path / "more-2.csv", sep=";")
    model = fastgam.bam("y ~ v", tmp_path / "first.parquet", weights="w").update(tmp_path / "more-*.csv")
    means = [np.average(rows["y"], weights=rows["w"]) for _, rows in data.groupby("v", observed=True)]
    assert_allclose(model.predict({"v": [2, 9, 10]}), means)
