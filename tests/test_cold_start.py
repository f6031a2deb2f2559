"""A new process imports no more than a plain fit needs."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import fastgam
from fastgam.runtime import provenance

FIRST_FIT = """
import gc, json, sys
gc.set_threshold(900, 11)
thresholds = gc.get_threshold()
import fastgam
assert gc.isenabled() and gc.get_threshold() == thresholds
at_import = list(sys.modules)
str(fastgam.gam("y ~ s(x0) + s(x1) + s(x2) + s(x3)", fastgam.datasets.simulate(500, seed=1)).summary())
print(json.dumps({"at import": at_import, "after a fit": list(sys.modules)}))
"""
NOT_NEEDED = {
    "fastgam.data.files.csv_files", "fastgam.export", "fastgam.io", "fastgam.lmm", "fastgam.plot",
    "fastgam.smooths.fields.soap_domain", "fastgam.smooths.radial.gaussian_process",
    "fastgam.smooths.splines", "formulaic", "matplotlib", "narwhals", "scipy.integrate", "scipy.interpolate",
    "scipy.optimize", "scipy.spatial", "scipy.stats",
}  # fmt: skip


def printed_by(code):
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=300)
    assert run.returncode == 0, run.stderr
    return run.stdout


@pytest.fixture(scope="module")
def imported():
    return {moment: set(names) for moment, names in json.loads(printed_by(FIRST_FIT)).items()}


def test_a_plain_fit_and_summary_import_nothing_heavy(imported):
    """Older releases of SciPy import scipy.sparse with scipy.linalg."""
    by_dependencies = printed_by("import sys, jax, pandas, scipy.linalg, scipy.special; print(*sys.modules)")
    assert not imported["after a fit"] & NOT_NEEDED
    assert "scipy.sparse" not in imported["after a fit"] - set(by_dependencies.split())


def test_all_that_a_stored_program_is_traced_from_is_imported_at_once(imported):
    """A module that was imported later could be newer than the files whose digest is in a program's key."""
    package = Path(fastgam.__file__).parent
    files = [file for layer in provenance._TRACED_LAYERS for file in (package / layer).rglob("*.py")]
    paths = [file.relative_to(package.parent).with_suffix("") for file in files]
    modules = {".".join(path.parts).removesuffix(".__init__") for path in paths}
    # The association scan stores no program.
    assert modules - imported["at import"] == {"fastgam.ops.association"}
