"""A formula that likely means something else to its writer is warned of, and only if that changes the fit."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import fastgam
from fastgam import FastGAMWarning
from fastgam.data import Table
from fastgam.paths.rows.sources import read_source

ROW = np.arange(30)
RATING = np.array(["low", "medium", "high"])[ROW % 3]
DATA = {
    "y": np.sin(ROW),
    "x": ROW / 30,
    "time": pd.Timestamp("2021-03-01") + pd.to_timedelta(ROW * 5, "h"),
    "day": pd.date_range("2021-03-01", periods=30),
    "band": pd.cut(ROW % 3, 3),
    "enum": pl.Series(RATING, dtype=pl.Enum(["low", "medium", "high"])),
    "rating": RATING,
    "sorted": pd.Categorical(RATING),
    "listed": pd.Categorical(RATING, ["low", "medium", "high"]),
    "grade": pd.Categorical(np.array(list("ABC"))[ROW % 3], ordered=True),
    "digits": np.array(["1", "2", "3"])[ROW % 3],
    "long_digits": np.array(["1", "5", "10"])[ROW % 3],
    "children": pd.Categorical(np.array(["0", "1", "2+"])[ROW % 3]),
    "dose": pd.Categorical(np.array([0.5, 10, 200])[ROW % 3]),
}


def read(formula, **options):
    family = "gaussian" if formula.startswith("y ") else "ocat(R=3)"
    return read_source(fastgam.GAM(formula, family=family, **options)._settings, DATA, {})


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ s(I(as.numeric(time) %% 86400))", r"float\(time\) \* 86400"),
        ("y ~ sin(2 * pi * as.double(time) / 86400)", "counts days"),
        ("y ~ I(as.numeric(day) %% 604800)", "counts days"),
        ("y ~ s(as.integer(time))", "counts days"),
        ("y ~ s(as.numeric(time), x)", "counts days"),
        ("y ~ I(as.numeric(time) > 1.6e9)", "counts days"),
        ("y ~ x + offset(as.numeric(time))", "counts days"),
        ("y ~ band + s(x, by=band)", r"by=factor\(band, ordered=FALSE\)"),
        ("y ~ s(day) + te(x, day, by=factor(enum))", "'low', has no smooth"),
        ("y ~ s(x, rating, bs='fs') + s(x, by=enum)", "has no smooth"),
        ("y ~ float(children)", r"'2\+' is not a number"),
        ("rating ~ x", "by the alphabet: 'high', 'low', 'medium'"),
        ("sorted ~ x", "by the alphabet"),
        ("ordered(rating) ~ x", "by the alphabet"),
        ("factor(rating, ordered=TRUE) ~ x", "by the alphabet"),
        ("long_digits ~ x", "by the alphabet"),
    ],
)
def test_a_surprise_is_named_once(formula, message):
    with pytest.warns(FastGAMWarning, match=message) as caught:
        read(formula)
    assert len(caught) == 1


def test_knots_make_the_units_of_a_time_matter():
    with pytest.warns(FastGAMWarning, match="counts days"):
        read("y ~ s(as.numeric(time), bs='cc')", knots={"as.numeric(time)": [1.6e9, 1.7e9]})


@pytest.mark.parametrize(
    ("formula", "label", "second_row"),
    [
        ("y ~ s(as.numeric(time))", "as.numeric(time)", 18687 + 5 / 24),
        ("y ~ te(x, I((as.numeric(time) - min(as.numeric(time))) / 5))", "x", 1 / 30),
        ("y ~ I(as.numeric(day) %% 7)", "I(as.numeric(day)%%7)", 18688 % 7),
        ("y ~ I((float(time) * 86400) %% 86400)", "I((float(time) * 86400)%%86400)", 18000),
        ("y ~ I((as.numeric(time) * 24) %% 24)", "I((as.numeric(time) * 24)%%24)", 5),
        ("y ~ s(x) + s(x, by=band)", "x", 1 / 30),
        ("y ~ s(x, by=ordered(rating)) + s(day, by=factor(band, ordered=FALSE))", "x", 1 / 30),
    ],
)
def test_clean_formulas_are_not_warned_of(formula, label, second_row):
    assert read(formula).sample.frame[label][1] == pytest.approx(second_row)


@pytest.mark.parametrize(
    "response",
    [
        "enum",
        "listed",
        "grade",
        "digits",
        "dose",
        "ordered(rating, levels=c('low', 'medium', 'high'))",
        "cut(float(dose), c(0, 1, 20, 300))",
    ],
)
def test_classes_with_a_stated_order_keep_it(response):
    assert read(f"{response} ~ x").sample.response.y.tolist() == (ROW % 3).tolist()


def test_float_of_categories_takes_new_values():
    (variable,) = fastgam.GAM("y ~ float(dose)")._settings.formulas[0].covariates
    frame = read("y ~ float(dose)").schema.frame(Table({"dose": [10, 7.25]}), [variable])
    assert frame[variable.label].tolist() == [10, 7.25]
