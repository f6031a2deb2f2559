"""A save that fails leaves the old file, and a damaged or hostile file of either version is refused."""

import io
import json
import os
import pickle
import shutil
import zipfile

import jsonschema
import numpy as np
import pytest

import fastgam
from fastgam import DataError, FastGAMError
from fastgam.io import archive
from tests.io.saved_cases import HERE
from tests.io.stored_models import NEW
from tests.io.test_saving import rewritten

VALUES = [None, -1, 10**9, 0.5, "", "x", [], {}, {"array": 3}, {"object": 2}, {"tuple": []}]
VALUES += [{"array": "working/coefficients.npy"}, {"array": "../model.json"}, {"kind": "tuple", "items": []}]


def copied(version, name, folder):
    return shutil.copy(HERE / f"version-{version}" / f"{name}.fastgam", folder / "model")


@pytest.fixture(params=[1, 2])
def version(request):
    return request.param


@pytest.fixture
def path(version, tmp_path):
    return copied(version, "no-rows", tmp_path)


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
@pytest.mark.parametrize(
    ("owner", "name", "calls"), [(np.lib.format, "write_array", 3), (os, "fsync", 0), (os, "replace", 0)]
)
def test_a_failed_save_leaves_the_old_file(error, owner, name, calls, tmp_path, monkeypatch):
    model, works, allowed = fastgam.load(HERE / "version-2/plain.fastgam"), getattr(owner, name), [0] * calls

    def fails(*arguments, **options):
        if not allowed:
            raise error
        allowed.pop()
        works(*arguments, **options)

    (path := tmp_path / "model").write_text("old")
    monkeypatch.setattr(owner, name, fails)
    with pytest.raises(error):
        model.save(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


def test_a_newer_foreign_or_damaged_file_is_refused(version, path):
    def naming_code(document):
        if version == 1:
            document["objects"][0]["class"] = "os.system"
        else:
            document["terms"][-1]["basis"]["kind"] = "os.system"

    with pytest.raises(DataError, match=r"version 99.*Upgrade"):
        fastgam.load(rewritten(path, lambda document: document.update(version=99)))
    with pytest.raises(DataError, match=r"other is damaged.*os\.system"):
        fastgam.load(rewritten(path, naming_code))
    for content in (b"", pickle.dumps(fastgam.load(path)), path.read_bytes()[:-30]):
        path.write_bytes(content)
        with pytest.raises(DataError, match="model is damaged, or is not a model"):
            fastgam.load(path)


@pytest.mark.parametrize(("descr", "shape"), [("<f8", (10**12,)), ("|O", (1,)), ("|V8", (1,))])
def test_an_arrays_header_is_not_trusted(descr, shape, path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": descr, "fortran_order": False, "shape": shape})
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(other := path.with_name("other"), "w") as target:
        for j, name in enumerate(source.namelist()):
            target.writestr(name, header.getvalue() + bytes(8) if j == 1 else source.read(name))
    with pytest.raises(DataError, match=r"other is damaged.*header"):
        fastgam.load(other)


def test_random_damage_is_an_error_or_harmless(path, rng):
    expected, whole, refused = fastgam.load(path).predict(NEW, se_fit=True), np.fromfile(path, np.uint8), 0
    for place in rng.integers(len(whole), size=200):
        damaged = whole.copy()
        damaged[place] ^= rng.integers(1, 256, dtype=np.uint8)
        damaged.tofile(path)
        try:
            np.testing.assert_array_equal(fastgam.load(path).predict(NEW, se_fit=True), expected)
        except DataError:
            refused += 1
    assert refused > 100


def edit(node, rng):
    """Replace or remove a random part of a document."""
    key = rng.choice(list(node)).item() if isinstance(node, dict) else rng.integers(len(node))
    if isinstance(node[key], dict | list) and node[key] and rng.uniform() < 0.9:
        edit(node[key], rng)
    elif rng.uniform() < 0.1:
        del node[key]
    else:
        node[key] = VALUES[rng.integers(len(VALUES))]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["no-rows", "sparse-field", "gamm", "updated"])
@pytest.mark.slow_after(2)
def test_only_our_own_errors_escape_from_an_edited_document(version, name, tmp_path, rng):
    path, refused = copied(version, name, tmp_path), 0
    for _ in range(200):
        try:
            fastgam.load(rewritten(path, lambda document: edit(document, rng)))
        except FastGAMError:
            refused += 1
    assert refused > 100


@pytest.mark.parametrize("name", ["no-rows", "sparse-field", "gamm"])
@pytest.mark.slow_after(1)
def test_loading_checks_the_schema_as_a_full_validator_does(name, rng):
    text = zipfile.ZipFile(HERE / f"version-2/{name}.fastgam").read("model.json")
    full, refused = jsonschema.Draft202012Validator(archive.schema()), 0
    for _ in range(60):
        edit(document := json.loads(text), rng)
        try:
            archive.check(document, archive.schema())
        except ValueError:
            refused += 1
            assert not full.is_valid(document)
        else:
            full.validate(document)
    assert refused > 40


def test_unknown_entries_are_ignored_and_unknown_kinds_are_not(tmp_path):
    def with_more(node):
        for part in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
            with_more(part)
        if isinstance(node, dict) and node and not node.keys() & {"array", "float"}:
            node["later"] = {"kind": "new", "values": [1]}

    path = copied(2, "plain", tmp_path)
    np.testing.assert_array_equal(
        fastgam.load(rewritten(path, with_more)).predict(NEW, se_fit=True),
        fastgam.load(path).predict(NEW, se_fit=True),
    )
    for change in ({"kind": "new"}, {"version": 2}):
        with pytest.raises(DataError, match=r"terms/3/basis/.*a later one may"):
            fastgam.load(
                rewritten(path, lambda document, new=change: document["terms"][3]["basis"].update(new))
            )


def test_a_chain_of_shared_objects_is_not_unfolded(tmp_path):
    def chained(document):
        for _ in range(60):
            last = {"object": len(document["objects"]) - 1}
            document["objects"].append({"class": "tuple", "fields": {"items": [last, last]}})
        document["state"]["arguments"]["dict"].append(["knots", last])

    with pytest.raises(DataError, match="too often"):
        fastgam.load(rewritten(copied(1, "no-rows", tmp_path), chained))
