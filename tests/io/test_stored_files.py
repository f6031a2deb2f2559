"""Files that earlier versions wrote open whole, and the format is what its schema and its page say."""

import json
import re
import zipfile

import jsonschema
import numpy as np
import pytest

import fastgam
from fastgam.io import archive, bases, migration, saving
from tests.io import outside_reader
from tests.io.saved_cases import HERE
from tests.io.stored_models import CASES, DATA, NEW, QUESTIONS, load, register_bases

pytestmark = pytest.mark.filterwarnings("ignore::fastgam.FastGAMWarning")

ANSWERED = sorted(path.with_suffix(".fastgam") for path in HERE.glob("version-*/*.json"))
FIRST, SECOND = (sorted(HERE.glob(f"version-{version}/*.fastgam")) for version in (1, 2))
COSTLY = ("plot", "update")
SCHEMA = jsonschema.Draft202012Validator(archive.schema())


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: f"{path.parent.name}-{path.stem}")


@pytest.fixture(autouse=True)
def users_bases(monkeypatch):
    monkeypatch.setattr(fastgam.smooths.registry, "_registered", {})
    register_bases()


def document_of(path):
    with zipfile.ZipFile(path) as file:
        return json.loads(file.read("model.json"))


def assert_answers(model, path, is_costly):
    for name, expected in json.loads(path.with_suffix(".json").read_text()).items():
        if name == "labels":
            assert QUESTIONS[name](model) == expected
        elif (name in COSTLY) == is_costly:
            np.testing.assert_allclose(QUESTIONS[name](model), expected, 1e-5, 1e-7, err_msg=name)


def saved_again(path, folder):
    load(path).save(folder / path.name)
    return folder / path.name


@each(ANSWERED)
def test_a_stored_file_gives_its_answers(path):
    assert_answers(load(path), path, is_costly=False)


@each(ANSWERED)
@pytest.mark.slow_after(2)
def test_a_stored_file_plots_updates_and_answers_once_saved_again(path, tmp_path):
    again = load(saved_again(path, tmp_path))
    for model, is_costly in ((load(path), True), (again, True), (again, False)):
        assert_answers(model, path, is_costly)


def test_a_vast_variance_that_cancels_leaves_the_errors_their_digits():
    model = load(HERE / "version-1" / "factors.fastgam")
    assert model.Vc_.max() > 1e9
    # The model is linear in v, so a prediction's variance is quadratic in it.
    line = NEW.iloc[[0] * 12].assign(v=np.linspace(0, 1, 12))
    errors = model.predict(line, "link", se_fit=True, unconditional=True)[1]
    np.testing.assert_allclose(np.diff(errors**2, 3), 0, atol=1e-11)


def test_rounding_error_adds_nothing_to_the_rank_of_a_term_that_overlaps_others():
    test = load(HERE / "version-1" / "factors.fastgam").summary().smooth.loc["s(x,g)"]
    # These are mgcv's, for the same data.
    assert test["ref_df"] == 9
    assert test["statistic"] == pytest.approx(10.452834, rel=1e-5)


def assert_alike(ours, theirs, place=""):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys(), place
        for key in theirs:
            assert_alike(ours[key], theirs[key], f"{place}/{key}")
    elif isinstance(theirs, list):
        for j, pair in enumerate(zip(ours, theirs, strict=True)):
            assert_alike(*pair, f"{place}/{j}")
    else:
        np.testing.assert_array_equal(ours, theirs, err_msg=place, strict=True)


def read(path):
    with path.open("rb") as file:
        return archive.read(file, path.name)


@each(FIRST)
def test_a_migrated_document_follows_the_schema_and_is_what_saving_writes(path, tmp_path):
    model, document = load(path), read(path)
    migrated = migration.migrated(document, model.family_, path.name)
    SCHEMA.validate(archive.flattened(migrated)[0])
    model.save(tmp_path / path.name)
    written = read(tmp_path / path.name)
    assert sum(written["statistics"].pop("edf")) == pytest.approx(model.edf_total_)
    if path.stem != "0.1.0-user-basis":  # which lacks its class's attributes
        assert_alike(written, migrated)
    np.testing.assert_array_equal(migrated["estimates"]["coefficients"], model.coefficients_)
    np.testing.assert_array_equal(migrated["estimates"]["theta"], model.theta_.ravel())


@each(SECOND)
def test_a_stored_document_follows_the_schema_and_names_its_arrays(path):
    SCHEMA.validate(document_of(path))
    with zipfile.ZipFile(path) as file:
        assert {"estimates/coefficients.npy", "working/coefficients.npy"} <= set(file.namelist())


def test_the_stored_files_hold_every_class_of_version_1_and_every_family():
    documents = list(map(document_of, FIRST))
    assert {
        entry["class"] for d in documents for entry in d["objects"] if "class" in entry
    } == migration._NAMES
    families = {document["family"].partition("(")[0] for document in documents}
    assert families >= {family.name for family in fastgam.families.registry._BUILT_IN}
    assert {path.stem for path in FIRST} >= CASES.keys()


def test_the_stored_files_and_the_schema_have_every_basis():
    text = json.dumps(list(map(document_of, SECOND)))
    kinds = {*fastgam.smooths.registry.BUILT_IN, "te", "t2"}
    assert bases._ENTRIES.keys() == kinds
    assert set(re.findall(r'"kind": "(\w+)", "version"', text)) == kinds | {"user"}
    assert set(archive.schema()["$defs"]["basis"]["properties"]["kind"]["enum"]) == kinds | {
        "user",
        "shared",
    }


def test_a_document_names_no_class_and_has_every_argument():
    words = set(re.findall(r'"(\w+)"', json.dumps(list(map(document_of, SECOND)))))
    assert not {word for word in words & migration._NAMES if word[0].isupper()}
    assert fastgam.GAM("y ~ x")._arguments.keys() == {"formula", "method", *saving.OPTIONS}


def test_the_schema_is_one():
    jsonschema.Draft202012Validator.check_schema(archive.schema())


def test_a_cubic_spline_model_is_predicted_with_numpy_alone(tmp_path):
    model = fastgam.gam("y ~ g + z + s(x, bs='cr', k=5)", DATA)
    model.save(tmp_path / "model", rows=False)
    new = {"g": ["c", "a", "b", "a"], "z": [0.1, 0.5, 2.0, -1.0], "x": [-0.3, 0.25, 0.7, 1.4]}
    outside = outside_reader.predict(outside_reader.read(tmp_path / "model"), new)
    np.testing.assert_allclose(outside, model.predict(new, se_fit=True), rtol=1e-12)
    assert "terms/3/basis/knots.npy" in zipfile.ZipFile(tmp_path / "model").namelist()


PLAIN_CASES = """thin-plate cubic b-splines adaptive radial soap soap-known field field-penalty factors te
    ti t2 by matrices select fixed parametric discrete sparse-field sparse-poisson sparse-penalty gamm
    family-gaulss"""


@pytest.mark.parametrize("name", PLAIN_CASES.split())
def test_every_basis_is_predicted_as_the_page_says(name, tmp_path):
    path = saved_again(HERE / "version-1" / f"{name}.fastgam", tmp_path)
    new = NEW.assign(x=NEW["x"] * 1.04 - 0.02, z=NEW["z"] * 2 - 0.5)
    variables = dict(new.items()) | {"I(2 * z)": 2 * new["z"]}
    expected = [values.reshape(len(new), -1)[:, 0] for values in load(path).predict(new, "link", se_fit=True)]
    np.testing.assert_allclose(outside_reader.predict(outside_reader.read(path), variables), expected, 1e-6)
