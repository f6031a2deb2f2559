"""On the virtual CPU devices that conftest.py asks for."""

import pickle
import re

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference.cases import simulated

import fastgam
from fastgam import FormulaError
from fastgam.engine import driver
from fastgam.engine.outer import advance
from fastgam.paths.problems import likelihoods
from fastgam.runtime import programs

DATA, TERMS = simulated(1001, seed=4), " ~ g + s(x) + te(z, v, k=4)"


def mesh_of(count):
    return jax.make_mesh((count,), ("any",), devices=jax.devices()[:count])


def assert_equal_fits(ours, plain):
    assert ours.converged_
    assert_allclose(
        ours.predict(DATA, "link", se_fit=True), plain.predict(DATA, "link", se_fit=True), 1e-6, 1e-6
    )
    assert_allclose(
        [ours.criterion_, ours.edf_total_, ours.deviance_],
        [plain.criterion_, plain.edf_total_, plain.deviance_],
        1e-6,
    )
    assert_allclose(ours.history_["gradient"][:3], plain.history_["gradient"][:3], 1e-6)


@pytest.fixture
def calls(monkeypatch):
    """The arguments of each program that iterates."""
    found, run = [], driver.run
    monkeypatch.setattr(driver, "run", lambda *arguments: found.append(arguments) or run(*arguments))
    return found


@pytest.mark.parametrize(
    ("count", "fitter", "response", "family", "options"),
    [
        (4, fastgam.gam, "count", "poisson", {}),
        (2, fastgam.bam, "count", "poisson", {}),
        (4, fastgam.bam, "y", "gaussian", {"rho": 0.4, "discrete": 50}),
        (2, fastgam.gam, "y", "gaussian", {"weights": "w"}),
        (3, fastgam.bam, "y", "gaussian", {"rho": 0.4, "discrete": False, "chunk_size": 600}),
    ],
)
def test_a_mesh_gives_the_single_devices_fit(count, fitter, response, family, options, calls):
    with jax.set_mesh(mesh_of(count)):
        model = fitter(response + TERMS, DATA, family, mesh=mesh_of(count), **options)
    assert f"sharded over {count} devices" in model.execution_path_reason_
    if count == 4 and fitter is fastgam.gam:
        assert [
            shard.data.shape[:2] for shard in calls[0][0].likelihood.matrix.shards.values.addressable_shards
        ] == [(1, 512)] * 4
        text = next(reversed(programs._programs.values())).as_text()
        assert "fastgam_gram" in text and "all-reduce" in text and "all-gather" not in text
    assert_equal_fits(pickle.loads(pickle.dumps(model)), fitter(response + TERMS, DATA, family, **options))


def test_a_device_holds_the_fit_but_for_the_sparse_path():
    device = jax.devices()[1]
    model = fastgam.gam("y" + TERMS, DATA, device=device)
    assert f"on {device}" in model.execution_path_reason_
    assert device in next(reversed(programs._programs))
    assert_equal_fits(model, fastgam.gam("y" + TERMS, DATA, device="cpu"))
    sparse = fastgam.gam("y ~ s(x) + s(subject, bs='re')", DATA, device=device, execution_path="sparse")
    assert "stays on the host" in str(sparse.summary())


@pytest.mark.parametrize("options", [{}, {"discrete": True}])
def test_the_whole_fit_exports_for_cuda_with_no_cpu_call(options, calls, x64, monkeypatch):
    monkeypatch.setattr(likelihoods, "family_tapes", lambda *arguments: None)  # as for any other device
    fastgam.GAM("count" + TERMS, "poisson", **options).fit(DATA)
    exported = jax.export.export(
        jax.jit(lambda: jax.tree.leaves(advance(*calls[0][:2], np.int64(9)))), platforms=["cuda"]
    )()
    targets = set(re.findall(r"custom_call @(\w+)", exported.mlir_module()))
    assert "stablehlo.while" in exported.mlir_module() and all(name.startswith("cu") for name in targets)


@pytest.mark.parametrize(
    ("fitter", "options", "message"),
    [
        (fastgam.gam, {"family": "cox.ph"}, "in one place"),
        (fastgam.gamm, {"random": {"subject": "~1"}}, "in one place"),
        (fastgam.gam, {"execution_path": "sparse"}, "not on a mesh"),
        (fastgam.gam, {"device": "cpu"}, "takes the place of device"),
    ],
)
def test_what_cannot_be_sharded_is_refused(fitter, options, message):
    with pytest.raises(FormulaError, match=message):
        fitter("size ~ s(x)", DATA, mesh=mesh_of(2), **options)
