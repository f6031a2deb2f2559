"""Data as people have them give the clean table's fit, or a warning or error that says what is wrong."""

import copy
import gc
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference.cases import simulated

import fastgam
from fastgam import DataError, FastGAMError, FastGAMWarning, FormulaError

_RAW = simulated(240, seed=6)
# Every type in which a column is given below holds these values exactly.
DATA = _RAW[["g", "subject"]].assign(
    y=np.round(64 * _RAW["y"]) / 64,
    x=np.round(200 * _RAW["x"]),
    z=np.round(64 * _RAW["z"]) / 64,
    b=_RAW["event"],
    w=_RAW["trials"],
)
FORMULA = "y ~ g + b + s(x, k=6) + s(z, bs='cr', k=5) + s(subject, bs='re')"
PATHS = ["dense", "discrete", "chunked", "sparse"]


def fit(data, path="dense", formula=FORMULA, **options):
    return fastgam.bam(formula, data, execution_path=path, **options)


@cache
def clean():
    return np.array(fit(DATA, weights="w").predict(DATA, se_fit=True))


def frozen(values):
    values = np.repeat(values.to_numpy(), 2)[::2]
    values.flags.writeable = False
    return values


FORMS = {
    "narrow": lambda d: d.astype({"y": "float32", "x": "uint8", "z": "float16", "b": bool, "w": "int8"}),
    "nullable": lambda d: d.astype({"y": "Float64", "x": "Int32", "b": "boolean", "g": "string"}),
    "arrow dtypes": lambda d: pa.table(d).to_pandas(types_mapper=pd.ArrowDtype),
    "objects": lambda d: d.astype(object),
    "lists": lambda d: d.to_dict("list"),
    "strided and read-only": lambda d: {name: frozen(d[name]) for name in d},
    "repeated index": lambda d: d.set_axis(["a", "b"] * (len(d) // 2)),
    "multi-index": lambda d: d.set_index(["g", "x"], drop=False),
    "gaps elsewhere": lambda d: d.assign(other=np.nan, more=[None, {}] * (len(d) // 2)),
    "unused and reordered levels": lambda d: d.assign(g=d["g"].cat.set_categories(["q", "c", "a", "b"])),
    "strings": lambda d: d.astype({"g": str, "subject": str}),
    "polars": pl.from_pandas,
    "arrow": pa.table,
    "dates": lambda d: d.assign(x=pd.Timestamp("2021-03-01") + pd.to_timedelta(d["x"], "D")),
    "zoned times": lambda d: d.assign(
        x=pd.Timestamp("2021-03-28", tz="Europe/Oslo") + pd.to_timedelta(d["x"], "min")
    ),
    "durations": lambda d: d.assign(x=pd.to_timedelta(d["x"], "ms")),
    "far from zero": lambda d: d.assign(x=d["x"] + 1.7e9, z=d["z"] + 1.7e9),
    "tiny": lambda d: d.assign(x=d["x"] * 1e-9, z=d["z"] * 1e-9, b=d["b"] * 1e-9),
}


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_fit_and_is_left_alone(form, path):
    data = FORMS[form](DATA)
    before = copy.deepcopy(data)
    np.testing.assert_allclose(fit(data, path, weights="w").predict(data, se_fit=True), clean(), rtol=2e-6)
    if isinstance(data, dict):
        np.testing.assert_equal(data, before)
    else:
        assert data.equals(before)


def test_times_come_back_as_times():
    data = FORMS["zoned times"](DATA)
    model = fit(data)
    ends = model.smooth_estimates("s(x)")["x"].iloc[[0, -1]].dt.round("ms").dt.tz_localize("UTC")
    assert ends.tolist() == [data["x"].min(), data["x"].max()]
    np.testing.assert_allclose(
        model.predict(data.assign(x=data["x"].dt.tz_convert("Asia/Tokyo"))), model.fitted_values_
    )
    figure = model.plot("s(x)")
    figure.canvas.draw()
    assert any(":" in label.get_text() for label in figure.axes[0].get_xticklabels())
    plt.close(figure)


@pytest.mark.parametrize(
    "name", ["`my x (m/s)`", "`x[1]`", "größe", "day.of.year", "lambda", "s", "te", "c", "T", "`in`"]
)
def test_awkward_names_and_several_lines(name):
    data = DATA.rename(columns={"x": name.strip("`")})
    formula = FORMULA.replace("s(x,", f"\n    s({name},  # a comment\n")
    np.testing.assert_allclose(
        fit(data, formula=formula, weights="w").predict(data, se_fit=True), clean(), rtol=1e-9
    )


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize(("times", "plus"), [(1e12, 0), (1e-12, 0), (1, 1e8)])
def test_the_responses_units(times, plus, path):
    values, errors = fit(DATA.assign(y=DATA["y"] * times + plus), path, weights="w").predict(
        DATA, se_fit=True
    )
    np.testing.assert_allclose([(values - plus) / times, errors / times], clean(), rtol=2e-6)


@pytest.mark.parametrize("times", [1e12, 1e-12])
@pytest.mark.parametrize(
    "family",
    ["Gamma(link=log)", "Gamma", "gaussian(link=log)", "inverse.gaussian(link=log)", "scat", "quasipoisson"],
)
def test_the_responses_units_in_other_families(family, times):
    plain, scaled = (fastgam.gam(FORMULA, DATA.assign(y=DATA["y"] * factor), family) for factor in (1, times))
    np.testing.assert_allclose(scaled.fitted_values_ / times, plain.fitted_values_, rtol=1e-5)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from(
        [
            "s(x)",
            "s(x, bs='ps')",
            "s(x, bs='cc')",
            "te(x, z, k=4)",
            "s(x, by=g, k=5) + g",
            "x * z",
            "s(x, bs='gp')",
            "s(z, by=x, k=5)",
        ]
    ),
    st.integers(0, 999),
    st.integers(-9, 9),
    st.integers(-12, 12),
)
def test_the_order_of_rows_and_the_units_do_not_matter(terms, seed, of_x, of_y):
    other = DATA.assign(x=DATA["x"] * 10.0**of_x, y=DATA["y"] * 10.0**of_y)
    values = fastgam.gam(f"y ~ {terms}", other.sample(frac=1, random_state=seed)).predict(other)
    np.testing.assert_allclose(
        values / 10.0**of_y, fastgam.gam(f"y ~ {terms}", DATA).fitted_values_, rtol=1e-5
    )


@pytest.mark.parametrize("path", PATHS)
def test_arrays_follow_the_dropped_rows_and_zero_weights_work(path):
    weights, offset, gaps = np.arange(240) % 5, np.sin(np.arange(240)) / 9, np.arange(240) % 7 == 0
    model = fit(DATA.assign(x=DATA["x"].mask(gaps)), path, weights=weights, offset=offset)
    expected = fit(DATA[~gaps], weights=weights[~gaps], offset=offset[~gaps])
    np.testing.assert_allclose(model.fitted_values_, expected.fitted_values_, rtol=1e-6)
    assert model.n_dropped_ == gaps.sum()


@pytest.mark.parametrize("path", PATHS)
def test_predict_takes_only_what_it_needs_and_keeps_its_rows(path):
    model, new = fit(DATA, path), DATA[["g", "b", "x", "z"]]
    whole = np.array(model.predict(new, se_fit=True, exclude="s(subject)"))
    for rows in (slice(0), slice(1), slice(5)):
        np.testing.assert_allclose(
            model.predict(new[rows], se_fit=True, exclude="s(subject)"), whole[:, rows]
        )
    gaps = new.assign(x=new["x"].mask(new.index == 1), g=new["g"].mask(new.index == 3))
    whole[:, [1, 3]] = np.nan
    np.testing.assert_allclose(model.predict(gaps, se_fit=True, exclude="s(subject)"), whole)


@pytest.mark.parametrize("path", PATHS)
def test_adjustments_are_warned_of(path):
    with pytest.warns(FastGAMWarning, match="k was lowered from 10 to 8"):
        fit(DATA, path, "y ~ s(w)")
    with pytest.warns(FastGAMWarning, match=r"aliased.*I\(2 \* b\)"):
        fit(DATA, path, "y ~ b + I(2 * b) + s(x)")
    with pytest.warns(FastGAMWarning, match="g has no rows at 'c'"):
        assert len(fit(DATA.query("g != 'c'"), path, "y ~ g + s(x, by=g)").edf_) == 2
    with pytest.warns(FastGAMWarning) as given_:
        model = fit(DATA, path, "y ~ s(x, by=g)", weights=DATA["g"] != "c")
    assert "only weights of zero at 'c'" in str(given_[0].message) and model.edf_[2] == pytest.approx(
        0, abs=1e-9
    )
    with pytest.warns(FastGAMWarning, match="'new'.*predicted at zero"):
        terms = fit(DATA, path).predict(DATA[:1].assign(subject="new"), "terms")
    assert terms["s(subject)"][0] == 0
    exact = DATA.assign(y=2 + DATA["x"] / 50 - DATA["z"])
    np.testing.assert_allclose(fit(exact, path).fitted_values_, exact["y"], atol=1e-9)


@pytest.mark.parametrize("path", ["dense", "discrete"])
@pytest.mark.parametrize(
    ("event", "culprit"),
    [
        ("x > 100", r"s\(x\)"),
        ("b > 0 and g != 'b'", "g"),
        ("b > 0 and g != 'a'", "g"),
        ("60 < x < 140", r"s\(x\)"),
    ],
)
def test_separation_is_named(event, culprit, path):
    with pytest.warns(FastGAMWarning, match=f"separation by {culprit}:"):
        model = fit(
            DATA.assign(y=DATA.eval(event)), path, "y ~ g + z + s(x)", family="binomial", method="REML"
        )
    assert model.converged_ and np.isfinite(model.predict(se_fit=True)).all()


def test_a_strong_effect_is_not_separation(rng):
    x = rng.normal(0, 8, 2000)
    model = fastgam.gam("y ~ x", {"x": x, "y": rng.logistic(size=2000) < x}, "binomial")
    assert model.fitted_values_.min() < 1e-8 and model.converged_


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize(
    ("formula", "change", "options", "message"),
    [
        ("y ~ s(subjet, bs='re')", {}, {}, "Did you mean 'subject'"),
        ("y ~ s(x, kk=5)", {}, {}, "kk"),
        ("y ~ s(x, bs='crr')", {}, {}, "Did you mean 'cr'"),
        ("y ~ s(x)", {}, {"family": "poison"}, "Did you mean 'poisson'"),
        ("y ~ s(x)", {}, {"methd": "ML"}, "methd.*Did you mean 'method'"),
        ("y ~ s(x) + * z", {}, {}, r"y ~ s\(x\) \+ \* z\n {15}\^"),
        ("y ~ s(x)", {"x": np.append(np.inf, np.arange(239))}, {}, "x.*infinite"),
        ("y ~ s(x)", {"x": DATA["z"].astype(str).str.replace(".", ",")}, {}, "x is.*decimal commas"),
        ("y ~ s(x)", {"x": 3.0}, {}, "x is constant.*Remove"),
        ("y ~ s(w, k=9)", {}, {}, "Lower k to 8"),
        ("y ~ s(x)", {"y": -1.0}, {"family": "poisson"}, "poisson.* y has 240"),
        ("y ~ s(x)", {}, {"weights": -DATA["w"]}, "weights has 240 negative"),
        ("y ~ s(x)", {}, {"offset": np.ones(3)}, "offset has 3.*240 rows"),
        ("y ~ s(x)", {"x": np.nan}, {}, "No rows are left.*x in 240"),
        ("y ~ __import__('os').system('true')", {}, {}, "Syntax error|__import__"),
        ("y ~ eval('1')", {}, {}, "eval"),
    ],
)
def test_mistakes_are_named(formula, change, options, message, path):
    with pytest.raises(FastGAMError, match=message):
        fit(DATA.assign(**change), path, formula, **options)


def test_mistakes_in_new_data_are_named():
    with pytest.raises(DataError, match="g has a level unseen in fitting: 'q'"):
        fit(DATA).predict(DATA.assign(g="q"))
    with pytest.raises(DataError, match="'z' has 3 rows but others have 240"):
        fit(DATA.to_dict("list") | {"z": [1, 2, 3]})


@pytest.mark.parametrize(
    "terms",
    [
        "s(x, bs='ps', k=1000000000)",
        "s(x, bs='ps', k=10001)",
        "te(x, z, w, y2, bs='ps', k=100)",
        "s(x, row, bs='fs', k=9000, xt='ps')",
        "s(x, bs='ps', by=row, k=9000)",
        "s(row, row2, row3, row4, row5, bs='re')",
        "s(x, bs='ad', k=9000, m=5000)",
        "s(x, z, bs='ad', k=5000)",
        " + ".join(f"s(I(x + {j}), bs='ps', k=9000)" for j in range(30)),
        "row:row2:row3",
        "I(" + "(" * 60 + "x" + ")" * 61,
        "x + " * 30_000 + "x",
    ],
    ids=lambda terms: terms[:40],
)
def test_what_is_too_large_is_refused_before_it_is_allocated(terms):
    data = DATA.assign(y2=DATA["y"], **{f"row{j}": pd.Categorical(range(240)) for j in ("", 2, 3, 4, 5)})
    tracemalloc.start()
    try:
        with pytest.raises(FastGAMError, match=r"limit|needs|at most|more than|may have|from 0 to 100"):
            fastgam.gam(f"y ~ {terms}", data)
        assert tracemalloc.get_traced_memory()[1] < 3e7
    finally:
        tracemalloc.stop()


def test_fits_in_threads_and_after_failures_are_right():
    def job(j):
        if j % 3 == 0:
            with pytest.raises(FormulaError):
                fit(DATA, formula="y ~ s(x, m=-1)")
        return fit(DATA, PATHS[j % 4], weights="w").predict(DATA, se_fit=True)

    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_allclose(list(pool.map(job, range(16))), [clean()] * 16, rtol=2e-6)


@pytest.mark.slow
def test_many_fits_do_not_grow_memory():
    def resident():
        gc.collect()
        return int(Path("/proc/self/statm").read_text().split()[1]) * 4096 if Path("/proc").exists() else 0

    sizes, counts = [], []
    for j in range(300):
        fit(simulated(200 + j, seed=j), PATHS[j % 4], "y ~ g + s(x, bs='cr') + s(subject, bs='re')").predict(
            se_fit=True
        )
        if j % 100 == 99:
            sizes.append(resident())
            counts.append(len(gc.get_objects()))
    assert np.diff(sizes).min() < 2e6 and np.diff(counts).min() < 100
