"""Parquet files give the model that the same rows in a table give."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from paths.test_paths import NEW, assert_same
from reference.cases import simulated

import fastgam
from fastgam import DataError, FastGAMWarning, FormulaError
from fastgam.formula import survey

DATA = simulated(2400, seed=6).sort_values(["g", "x"], ignore_index=True)
FORMULA = "y ~ g + s(x) + s(subject, bs='re') + te(z, u, k=4)"


def written(folder, data, parts=3):
    folder.mkdir(exist_ok=True)
    paths = [folder / f"part-{j + 8}.parquet" for j in range(parts)]  # whose order as text is another
    for path, rows in zip(paths, np.array_split(np.arange(len(data)), parts), strict=True):
        data.iloc[rows].to_parquet(path, row_group_size=300)
    return paths


@pytest.mark.parametrize("given", ["file", "list", "folder"])
def test_sorted_files_with_late_levels_and_gaps(given, tmp_path):
    data = DATA.assign(g=DATA["g"].astype(str), z=DATA["z"].mask(DATA.index.isin(range(250, 600))))
    paths = written(tmp_path, data, 1 if given == "file" else 3)
    (tmp_path / "_SUCCESS").touch()
    source = {"file": str(paths[0]), "list": paths, "folder": tmp_path}[given]
    model, expected = (
        fastgam.bam(FORMULA, source, weights="w", chunk_size=170),
        fastgam.gam(FORMULA, data, weights="w"),
    )
    assert (model.execution_path_, model.n_obs_, model.n_dropped_) == ("chunked", 2050, 350)
    assert_same(model, expected)
    np.testing.assert_allclose(model.residuals(), expected.residuals(), atol=1e-6)
    np.testing.assert_allclose(
        model.predict(pred_type="terms"), expected.predict(pred_type="terms"), atol=1e-6
    )
    assert model.aic_ == pytest.approx(expected.aic_)


def test_counts_with_an_offset_and_array_weights(tmp_path):
    formula, weights = "count ~ g + s(x, bs='cr') + offset(log(exposure))", DATA["trials"].to_numpy()
    model = fastgam.bam(formula, written(tmp_path, DATA), "poisson", weights=weights, chunk_size="20 kB")
    expected = fastgam.bam(formula, DATA, "poisson", weights=weights)
    assert_same(model, expected)
    assert model.log_likelihood_ == pytest.approx(expected.log_likelihood_)


def test_a_survey_finds_every_level_value_and_extreme(tmp_path, monkeypatch):
    monkeypatch.setattr(survey, "SURVEY_ROWS", 200)
    monkeypatch.setattr(survey, "_PIECE_ROWS", 500)
    data = DATA.assign(code=np.where(DATA.index == 2390, 7, DATA.index % 2), x=DATA["x"].round(2))
    data["text"] = np.where(DATA.index == 1234, "rare", "usual")
    data.loc[5, ["text", "y"]] = "only in a dropped row", np.nan
    formula = "y ~ factor(code) + interaction(text, z > 0.5, drop=TRUE) + s(x, bs='cr') + s(log(u), bs='ps')"
    assert_same(fastgam.bam(formula, written(tmp_path, data)), fastgam.gam(formula, data), data[10:60])
    with pytest.raises(FormulaError, match=r"mean\(\) needs a whole column"):
        fastgam.bam("y ~ I(x - mean(x))", tmp_path)


def test_series_continue_across_files(tmp_path):
    data = DATA.assign(first=DATA.index.isin([0, 799, 1600]), y=DATA["y"].mask(DATA.index.isin([799, 800])))
    options = {"rho": 0.4, "ar_start": "first", "chunk_size": 333}
    assert_same(
        fastgam.bam(FORMULA, written(tmp_path, data), **options), fastgam.bam(FORMULA, data, **options)
    )


def test_partition_folders_are_columns_and_types_may_differ_harmlessly(tmp_path):
    data = DATA.assign(
        g=DATA["g"].astype(str), day=pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA["wins"], "D")
    )
    for level, rows in data.groupby("g"):
        (tmp_path / f"g={level}").mkdir()
        kinds = {"trials": "int32", "subject": str, "day": "datetime64[ms]"} if level == "b" else {}
        rows.drop(columns="g").astype(kinds).to_parquet(tmp_path / f"g={level}" / "0.parquet")
    formula = "y ~ g + trials + subject + s(day, k=4)"
    assert_same(fastgam.bam(formula, tmp_path), fastgam.gam(formula, data), data[:30])


def test_only_the_columns_used_are_read(tmp_path):
    table = pa.table({"y": DATA["y"], "x": DATA["x"], "other": [{"a": 1}] * len(DATA)})
    pq.write_table(table, path := tmp_path / "rows.parquet", use_dictionary=False)
    start = pq.ParquetFile(path).metadata.row_group(0).column(2).data_page_offset
    content = bytearray(path.read_bytes())
    content[start : start + 40] = bytes(40)
    path.write_bytes(content)
    assert_same(fastgam.bam("y ~ s(x)", path), fastgam.gam("y ~ s(x)", DATA))


def test_a_warning_is_given_once_and_the_summary_outlives_the_files(tmp_path):
    paths = written(tmp_path, DATA)
    with pytest.warns(FastGAMWarning, match="not a whole number") as caught:
        model = fastgam.bam("size ~ s(x, bs='cr')", paths, "poisson", chunk_size=300)
    assert len(caught) == 1
    paths[1].unlink()
    assert 0 < model.summary().deviance_explained < 1
    with pytest.raises(DataError, match=r"part-9\.parquet has changed or gone"):
        model.residuals()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-900]), "part-9.parquet cannot be read"),
        (lambda path: path.write_bytes(b""), "part-9.parquet cannot be read"),
        (
            lambda path: path.write_bytes(path.read_bytes()[:4] + bytes(400) + path.read_bytes()[404:]),
            "part-9.parquet cannot be read",
        ),
        (
            lambda path: DATA.astype({"x": str}).to_parquet(path),
            "'x' is .*string in .*part-9.parquet, but double",
        ),
        (lambda path: DATA.drop(columns="z").to_parquet(path), "part-9.parquet has no column 'z'"),
        (lambda path: path.unlink(), "no file or folder .*part-9.parquet"),
    ],
)
def test_a_bad_file_is_named(damage, message, tmp_path):
    paths = written(tmp_path, DATA)
    damage(paths[1])
    with pytest.raises(DataError, match=message):
        fastgam.bam(FORMULA, paths)


def test_other_mistakes(tmp_path):
    with pytest.raises(DataError, match="holds no Parquet files"):
        fastgam.bam(FORMULA, tmp_path)
    written(tmp_path, DATA)
    with pytest.raises(DataError, match="Did you mean 'exposure'"):
        fastgam.bam("y ~ exposur", tmp_path)
    with pytest.raises(FormulaError, match="chunked path"):
        fastgam.bam(FORMULA, tmp_path, discrete=100)
    with pytest.raises(DataError, match="weights has 3 value"):
        fastgam.bam(FORMULA, tmp_path, weights=[1, 2, 3])
    assert np.isfinite(fastgam.gam("y ~ x", tmp_path).predict(NEW)).all()
