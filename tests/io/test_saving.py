import copy
import io
import json
import os
import pickle
import subprocess
import sys
import zipfile
from dataclasses import dataclass

import jax.numpy as jnp
import joblib
import numpy as np
import pandas as pd
import pytest
from reference.cases import CASES, NEAR_CASES, tables
from reference.family_cases import FAMILY_CASES, family_tables

import fastgam
from fastgam import DataError, FormulaError
from fastgam.smooths import Basis, Penalty, register_smooth
from tests.io.saved_cases import CONTEXT, DATA, FIELD, HERE, NEW, results

FORMULA = "y ~ g + s(x) + s(subject, bs='re')"
PREDICT = """
import pickle, sys, numpy, fastgam
for path, new in pickle.load(open(sys.argv[1], "rb")).items():
    numpy.save(path + ".npy", fastgam.load(path).predict(new, se_fit=True))
"""


@pytest.fixture(scope="module")
def model():
    return fastgam.gam(FORMULA, DATA)


def every_kind(folder):
    for name, case in (CASES | NEAR_CASES).items():
        if case["family"] == "gaussian":
            data, new = tables(case["data"])
            yield name, fastgam.gam(case["formula"], data, **case["arguments"]), new[2:]
    for name, (family, formula, options) in FAMILY_CASES.items():
        data, new = family_tables(family)
        yield f"family-{name}", fastgam.gam(formula, data, family, **options), new
    for path in ("discrete", "chunked", "sparse"):
        yield path, fastgam.bam(f"{FORMULA} + {FIELD}", DATA, context=CONTEXT, execution_path=path), NEW
    DATA.to_parquet(folder / "rows.parquet")
    yield "files", fastgam.bam(FORMULA, folder / "rows.parquet"), NEW
    yield "updated", fastgam.bam(FORMULA, DATA).update(NEW), NEW


@pytest.mark.filterwarnings("ignore::fastgam.FastGAMWarning")
@pytest.mark.slow
def test_every_basis_family_and_path_predicts_the_same_bits_in_a_new_process(tmp_path):
    expected, rows = {}, {}
    for j, (name, model, new) in enumerate(every_kind(tmp_path)):
        model.save(path := str(tmp_path / name), rows=None if j % 2 or "family" in name else False)
        expected[path], rows[path] = model.predict(new, se_fit=True), new
    (tmp_path / "jobs").write_bytes(pickle.dumps(rows))
    subprocess.run([sys.executable, "-c", PREDICT, tmp_path / "jobs"], check=True)
    assert [path for path in rows if not np.array_equal(np.load(path + ".npy"), expected[path])] == []


@pytest.mark.parametrize("link", fastgam.families.links.LINKS)
@pytest.mark.parametrize(
    "family", ["binomial(link='{}')", "quasi(link='{}', variance='mu(1-mu)')", "Gamma('{}')"]
)
def test_a_family_is_made_again_from_its_text(family, link):
    made = fastgam.families.registry.as_family(family.format(link))
    assert fastgam.families.registry.as_family(repr(made)) == made


@pytest.mark.parametrize(
    "path", sorted(HERE.glob("version-*/*.txt")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_the_files_of_every_version_open_whole(path):
    np.testing.assert_allclose(
        results(fastgam.load(path.with_suffix(".fastgam"))), np.loadtxt(path), 1e-5, 1e-7
    )


def test_a_loaded_model_is_whole(model, tmp_path):
    model.save(tmp_path / "model")
    loaded = fastgam.load(tmp_path / "model")
    assert str(loaded.summary()) == str(model.summary()) and str(loaded.check()) == str(model.check())
    for name in (name for name in dir(model) if name.endswith("_") and name[0] != "_"):
        assert np.array_equal(getattr(loaded, name), getattr(model, name)), name
    assert loaded.update(NEW).criterion_ == model.update(NEW).criterion_
    assert fastgam.gam(FORMULA, DATA, start=loaded).n_iter_ == 1
    assert loaded.fit(DATA).criterion_ == model.criterion_


def test_without_its_rows_a_file_is_small_and_says_what_it_lacks(tmp_path):
    data = fastgam.datasets.simulate(30_000, "poisson", seed=1)
    model = fastgam.gam("y ~ s(x1, bs='cr') + s(x2, bs='cr')", data, "poisson", weights=np.ones(len(data)))
    model.save(path := tmp_path / "model", rows=False)
    assert path.stat().st_size < 30_000
    fastgam.load(path).save(path)
    loaded = fastgam.load(path)
    assert str(loaded.summary()) == str(model.summary()) and loaded.aic_ == model.aic_
    pd.testing.assert_frame_equal(loaded.smooth_estimates("s(x1)"), model.smooth_estimates("s(x1)"))
    pd.testing.assert_frame_equal(loaded.variance_components(), model.variance_components())
    for call in (
        loaded.residuals,
        loaded.predict,
        loaded.check,
        loaded.concurvity,
        lambda: loaded.fitted_values_,
    ):
        with pytest.raises(DataError, match="saved without them"):
            call()
    with pytest.raises(FormulaError, match="not in memory"):
        loaded.save(path, rows=True)


@dataclass(frozen=True, eq=False)
class Waves(Basis):
    frequencies: np.ndarray
    penalties: tuple

    @classmethod
    def construct(cls, spec, columns):
        return cls(np.arange(5.0), (Penalty(np.arange(5.0)),))

    def evaluate(self, columns):
        return np.cos(np.pi * np.outer(columns[0], self.frequencies))


class Exponential(fastgam.families.Family):
    def log_density(self, eta, y, theta):
        return -eta[0] - y * jnp.exp(-eta[0])

    def initial(self, y):
        return [np.log(y.mean())]


def test_code_is_not_saved_but_asked_for(tmp_path, monkeypatch):
    monkeypatch.setattr(fastgam.smooths.registry, "_registered", {})
    register_smooth("waves", Waves)
    context, path = {"twice": lambda x: 2 * x, "shift": 1.5, "unused": os}, tmp_path / "model"
    model = fastgam.gam("size ~ s(x, bs='waves') + twice(z + shift)", DATA, Exponential(), context=context)
    model.save(path)
    with pytest.raises(FormulaError, match=r"family Exponential\(\)"):
        fastgam.load(path)
    with pytest.raises(FormulaError, match="uses twice"):
        fastgam.load(path, family=Exponential())
    loaded = fastgam.load(path, family=Exponential(), context={"twice": context["twice"]})
    np.testing.assert_array_equal(loaded.predict(NEW), model.predict(NEW))
    fastgam.smooths.registry._registered.clear()
    with pytest.raises(FormulaError, match=r"register_smooth.*waves"):
        fastgam.load(path)


def rewritten(path, change):
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(other := path.with_name("other"), "w") as target:
        change(document := json.loads(source.read("model.json")))
        for name in source.namelist():
            target.writestr(name, json.dumps(document) if name == "model.json" else source.read(name))
    return other


def test_pickle_deepcopy_and_joblib(model):
    joblib.dump(model, stream := io.BytesIO())
    for other in (
        pickle.loads(pickle.dumps(model)),
        copy.deepcopy(model),
        joblib.load(io.BytesIO(stream.getvalue())),
    ):
        np.testing.assert_array_equal(other.predict(NEW, se_fit=True), model.predict(NEW, se_fit=True))
        assert str(other.summary()) == str(model.summary())
