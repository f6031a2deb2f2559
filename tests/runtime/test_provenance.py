"""A program is that of the code, the attributes and the settings which ran."""

import contextlib
import os
import shutil
import subprocess
import sys
import textwrap
from collections import OrderedDict
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fastgam
from fastgam.families import Poisson, links
from fastgam.runtime import programs, store

DATA = fastgam.datasets.simulate(300, "poisson", seed=1)
ETA, COUNTS = np.array([[0.5, 1.0]]), fastgam.families.Response(np.ones(2), np.ones(2), np.zeros(2))


@jax.tree_util.register_static
@dataclass(frozen=True)
class Rows:
    family: Poisson


def total_loss(rows, eta):
    return rows.family.loss(eta, COUNTS, np.zeros(0)).sum()


def compiled_loss(family):
    """A program that is far cheaper to compile than a fit's, and is found in the same way."""
    return float(programs.call(total_loss, (Rows(family), ETA), 0, [family]))


def expected_loss(shift=0.0):
    return pytest.approx((np.exp(ETA + shift) - ETA - shift).sum())


@pytest.fixture
def fresh(monkeypatch, tmp_path):
    monkeypatch.setenv("FASTGAM_CACHE_DIR", str(tmp_path / "store"))
    monkeypatch.setattr(programs, "_programs", OrderedDict())


def in_a_new_process(code, **environment):
    variables = os.environ | {"XLA_FLAGS": "--xla_backend_optimization_level=0"} | environment
    command = [sys.executable, "-W", "ignore", "-c", textwrap.dedent(code)]
    run = subprocess.run(command, env=variables, capture_output=True, text=True, timeout=300)
    assert run.returncode == 0, run.stderr
    return run.stdout


def test_each_kind_of_attribute_chooses_its_own_program(fresh):
    closed = [0.0]

    class Shifted(Poisson):
        shared = 0.0

        def loss(self, eta, response, theta):
            shift = self.shared + self.array[1500] + self.nested.value + self.function() + closed[0]
            return super().loss(eta + shift, response, theta)

    family = Shifted()
    family.array, family.nested, family.function = np.zeros(3000), SimpleNamespace(value=0.0), lambda: 0.0
    changes = [
        lambda: None,
        lambda: setattr(Shifted, "shared", 1.0),
        lambda: family.array.put(1500, 1.0),
        lambda: setattr(family.nested, "value", 1.0),
        lambda: setattr(family, "function", lambda: 1.0),
        lambda: closed.insert(0, 1.0),
    ]
    for shift, change in enumerate(changes):
        change()
        assert compiled_loss(family) == expected_loss(shift) == compiled_loss(family)
    assert len(programs._programs) == len(changes)


def test_equal_families_share_a_program_though_they_cannot_be_compared(fresh):
    @dataclass
    class Shifted(Poisson):
        shifts: np.ndarray
        link = links.LINKS["log"]

        def loss(self, eta, response, theta):
            return super().loss(eta + self.shifts.sum(), response, theta)

    assert [compiled_loss(Shifted(np.ones(2))) for _ in range(2)] == [expected_loss(2)] * 2
    assert len(programs._programs) == 1


def test_a_patch_of_a_built_in_link_is_neither_missed_nor_kept(fresh, monkeypatch):
    assert compiled_loss(Poisson()) == expected_loss()
    with monkeypatch.context() as patch:
        patch.setattr(links.Log, "restricted", lambda self, eta: eta + 1)
        assert compiled_loss(Poisson()) == expected_loss(1)
    assert compiled_loss(Poisson()) == expected_loss()


def test_a_stored_program_that_fails_when_it_runs_is_replaced(fresh):
    def run(size):
        programs._programs.clear()
        return programs.call(jnp.cumsum, (np.ones(size),), 0).tolist()

    run(2)
    (first,) = store.store_folder().iterdir()
    run(3)
    (second,) = set(store.store_folder().iterdir()) - {first}
    store.write(second.stem, wrong := store.read(first.stem))
    assert run(3) == [1, 2, 3]
    assert store.read(second.stem) != wrong


def test_the_callers_settings_reach_no_fit():
    expected, count = fastgam.gam("y ~ s(x1)", DATA, "poisson"), len(programs._programs)
    with contextlib.ExitStack() as stack:
        for setting in (
            jax.default_matmul_precision("bfloat16"),
            jax.numpy_dtype_promotion("strict"),
            jax.numpy_rank_promotion("raise"),
            jax.debug_nans(True),
            jax.disable_jit(),
            jax.check_tracer_leaks(),
            jax.transfer_guard("disallow_explicit"),
            jax.default_device(jax.devices()[1]),
        ):
            stack.enter_context(setting)
        model = fastgam.gam("y ~ s(x1)", DATA, "poisson")
        assert model.aic_ == expected.aic_
    assert len(programs._programs) == count


def test_a_setting_that_cannot_be_set_aside_has_its_own_program(fresh):
    programs.call(jnp.cumsum, (np.ones(2),), 0)
    jax.config.update("jax_disable_most_optimizations", True)
    try:
        programs.call(jnp.cumsum, (np.ones(2),), 0)
    finally:
        jax.config.update("jax_disable_most_optimizations", False)
    assert len(list(store.store_folder().iterdir())) == 2


FIT = "import fastgam; print(fastgam.gam('y ~ s(x1)', fastgam.datasets.simulate(300, seed=1)).criterion_)"


@pytest.mark.slow
def test_what_is_stored_beside_jaxs_own_cache_is_whole(tmp_path):
    jax_cache = {
        "JAX_COMPILATION_CACHE_DIR": tmp_path / "jax",
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    expected = in_a_new_process(FIT, FASTGAM_CACHE_DIR="", **jax_cache)
    in_a_new_process(FIT, FASTGAM_CACHE_DIR=tmp_path / "store", **jax_cache)
    without_compiling = "import fastgam.runtime.programs as programs; programs.lower = None; " + FIT
    assert in_a_new_process(without_compiling, FASTGAM_CACHE_DIR=tmp_path / "store") == expected


@pytest.mark.slow
def test_the_key_is_that_of_the_files_at_import(tmp_path):
    shutil.copytree(Path(fastgam.__file__).parent, tmp_path / "fastgam")
    shutil.copy(fastgam._native.__file__, tmp_path / "fastgam")
    code = f"""
    import sys
    sys.meta_path[:] = [finder for finder in sys.meta_path if "fastgam" not in type(finder).__module__]
    sys.path.insert(0, {str(tmp_path)!r})
    from fastgam.runtime import provenance
    with open(provenance.__file__, "a") as file:
        file.write("# upgraded")
    print(provenance.environment())
    """
    installed = in_a_new_process("from fastgam.runtime import provenance; print(provenance.environment())")
    assert in_a_new_process(code) == installed != in_a_new_process(code)
