import os
from collections import Counter

import jax
import matplotlib
import numpy as np
import pytest

from fastgam import _native

matplotlib.use("Agg")
jax.config.update("jax_num_cpu_devices", 4)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    seen = Counter()
    for item in items:
        if marker := item.get_closest_marker("slow_after"):
            seen[item.function] += 1
            if seen[item.function] > marker.args[0]:
                item.add_marker("slow")


@pytest.fixture(scope="session", autouse=True)
def private_program_store(tmp_path_factory):
    """Tests share compiled programs with one another, but never with the user's own store."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ["FASTGAM_CACHE_DIR"] = str(shared / "programs")


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture
def x64():
    with jax.enable_x64():
        yield


@pytest.fixture(params=_native.instruction_sets())
def instruction_set(request):
    before = _native.instruction_set()
    _native.set_instruction_set(request.param)
    yield
    _native.set_instruction_set(before)
