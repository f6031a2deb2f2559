"""How often programs are compiled, and what a bad store costs."""

import os
import subprocess
import sys
from collections import OrderedDict, deque
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from reference.cases import simulated

import fastgam
from fastgam.runtime import programs, store

DATA = simulated(200, seed=1)


@pytest.fixture
def compilations(monkeypatch, tmp_path):
    """Every compilation by XLA, eager operations included, with nothing in memory or on disk at first."""
    monkeypatch.setenv("FASTGAM_CACHE_DIR", str(tmp_path / "store"))
    monkeypatch.setattr(programs, "_programs", OrderedDict())
    events = []

    def listen(name, seconds, **_):
        if name.endswith("backend_compile_duration"):
            events.append(name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield events
    events = deque(maxlen=0)  # the oldest JAX cannot take a listener off again


def test_twelve_gaussian_models_share_one_program(compilations):
    formulas = [
        "s(x)",
        "s(x, k=20) + s(z)",
        "s(x, bs='cr') + g",
        "te(x, u) + s(z)",
        "s(x) + s(z) + s(u) + s(v) + s(w) + s(exposure)",
        "s(x, u, k=40) + v",
        "g + s(z, by=g)",
        "s(x, bs='cc') + s(subject, bs='re')",
        "s(x, bs='ps', k=30) + s(z, bs='ts')",
        "ti(x) + ti(u) + ti(x, u)",
        "s(x, k=5, fx=TRUE) + poly(z, 2)",
        "s(x, k=30) + s(z, k=30, sp=1)",
    ]
    for formula, n in zip(formulas, np.linspace(150, 1600, 12).astype(int), strict=True):
        data = simulated(n, seed=n)
        model = fastgam.gam(f"y ~ {formula}", data)
        assert model.summary().r_squared > 0
        assert np.isfinite(model.predict(data[:7], se_fit=True)).all()
        assert np.isfinite(model.aic_)
    assert len(compilations) == 1


def test_a_stored_program_is_loaded_unless_it_is_damaged(compilations):
    def fit_in_a_fresh_memory():
        programs._programs.clear()
        return fastgam.gam("y ~ s(x)", DATA).coefficients_

    first = fit_in_a_fresh_memory()
    np.testing.assert_array_equal(fit_in_a_fresh_memory(), first)
    assert len(compilations) == 1
    # A new process has not yet bound LAPACK, and must not crash.
    code = (
        f"import fastgam, fastgam.runtime.programs as p; p._COMPILER_OPTIONS = {programs._COMPILER_OPTIONS}\n"
        "p.lower = None; print(fastgam.gam('y ~ s(x0)', fastgam.datasets.simulate()).converged_)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "True\n"
    (path,) = store.store_folder().iterdir()
    store.write(path.stem, b"whole, but not a program")
    np.testing.assert_array_equal(fit_in_a_fresh_memory(), first)
    assert len(compilations) == 2


@pytest.fixture
def folder(monkeypatch, tmp_path):
    monkeypatch.setenv("FASTGAM_CACHE_DIR", str(tmp_path / "store"))
    return tmp_path / "store"


@pytest.mark.parametrize(
    "spoil",
    [
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:-1]),
        lambda path: path.write_bytes(path.read_bytes()[:-1] + b"?"),
        lambda path: path.with_stem("other").replace(path),
        lambda path: path.chmod(0o666),
        lambda path: (path.unlink(), path.mkdir()),
        lambda path: (path.unlink(), os.mkfifo(path)),
    ],
    ids=["empty", "truncated", "altered", "foreign", "writable-by-others", "folder", "pipe"],
)
def test_a_spoilt_entry_is_not_read(spoil, folder):
    store.write("key", b"program")
    store.write("other", b"another")
    assert store.read("key") == b"program"
    spoil(folder / "key.program")
    assert store.read("key") is None
    store.write("key", b"program")
    assert not list(folder.glob("draft*"))


def test_the_store_is_private_and_bounded(folder, monkeypatch):
    monkeypatch.setattr(store, "MAX_BYTES", 500)
    for index in range(6):
        store.write(str(index), bytes(200))
        os.utime(folder / f"{index}.program", (index, index))
    assert sorted(path.stem for path in folder.iterdir()) == ["4", "5"]
    assert folder.stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("place", ["", "a-file/store"])
def test_a_store_that_is_off_or_cannot_be_written(place, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a-file").touch()
    monkeypatch.setenv("FASTGAM_CACHE_DIR", place)
    store.write("key", b"program")
    assert store.read("key") is None
    assert os.listdir(tmp_path) == ["a-file"]


def test_concurrent_writers_never_show_half_a_program(folder):
    payloads = [bytes([j]) * 100_000 for j in range(8)]

    def write_then_read(payload):
        store.write("key", payload)
        return store.read("key")

    with ThreadPoolExecutor(4) as pool:
        assert all(found in payloads for found in pool.map(write_then_read, payloads * 10))
