import tracemalloc

import jax
import numpy as np
import pandas as pd
import pytest
from paths.test_paths import assert_same
from reference.cases import simulated

import fastgam
from fastgam import FitError, FormulaError
from fastgam.families.registry import as_family
from fastgam.paths.problems import likelihoods
from fastgam.runtime import programs
from fastgam.runtime.memory import parse_bytes

DATA = simulated(6000, seed=8)
FORMULA = "y ~ s(x, bs='cr') + te(z, u)"


def test_gam_goes_chunked_past_memory_and_never_rounds(monkeypatch):
    dense = fastgam.gam(FORMULA, DATA)
    assert "Path: dense" in str(dense.summary())
    monkeypatch.setenv("FASTGAM_MEMORY", "1MB")
    model = fastgam.gam(FORMULA, DATA)
    assert f"Path: chunked; {model.execution_path_reason_}" in str(model.summary())
    assert "1.0 MB is free" in model.execution_path_reason_
    assert_same(model, dense)
    with pytest.raises(FitError, match=r"needs about 2\.\d MB.*Use bam"):
        fastgam.gam(FORMULA, DATA, execution_path="dense")


@pytest.mark.parametrize("fit", [fastgam.gam, fastgam.bam])
def test_a_model_that_cannot_fit_is_refused_before_it_allocates(fit, rng):
    data = pd.DataFrame({"y": rng.normal(size=200_000), "g": pd.Categorical(np.arange(200_000) // 2)})
    tracemalloc.start()
    with pytest.raises(FitError, match=r"100,001 coefficients needs about 1,280\.0 GB.*s\(g.*GCV"):
        fit("y ~ s(g, bs='re')", data, method="GCV")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e7


def test_sizes_are_read():
    assert [parse_bytes(text) for text in ("512MB", "1.5 GiB", "2kb", "12", "0MB")] == [
        512e6,
        1.5 * 2**30,
        2000,
        None,
        None,
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"chunk_size": 0}, "chunk_size must be"),
        ({"chunk_size": "lots"}, "chunk_size must be"),
        ({"chunk_size": 100, "execution_path": "dense"}, "no chunks"),
        ({"discrete": 1}, "number of bins"),
        ({"discrete": "yes"}, "number of bins"),
        ({"discrete": False, "execution_path": "discrete"}, "contradicts"),
        ({"discrete": 50, "execution_path": "chunked"}, "contradicts"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(FormulaError, match=message):
        fastgam.bam(FORMULA, DATA, **options)


def program_bytes(family, n, monkeypatch, **options):
    """The bytes that XLA sets aside for the first program of a fit whose rows are traced. It is not run."""
    found = {}
    monkeypatch.setattr(likelihoods, "family_tapes", lambda *arguments: None)

    def measure(function, arguments, *_):
        leaves, tree = jax.tree.flatten(arguments)
        with jax.enable_x64():
            compiled = programs.lower(function, tree, leaves).compile(programs._COMPILER_OPTIONS)
        found["bytes"] = compiled.memory_analysis().temp_size_in_bytes
        raise InterruptedError

    monkeypatch.setattr(programs, "call", measure)
    others = ["~ 1"] * (as_family(family).predictors - 1)
    data = fastgam.datasets.simulate(n, family, seed=1)
    with pytest.raises(InterruptedError):
        fastgam.GAM(["y ~ s(x1, bs='cr')", *others], family, **options).fit(
            data, "event" if "event" in data else None
        )
    return found["bytes"]


@pytest.mark.parametrize(
    ("family", "n", "options"),
    [
        ("tw", 20_000, {}),
        ("tw", 20_000, {"discrete": True, "method": "fREML"}),
        ("Tweedie(1.5)", 60_000, {"discrete": True}),
        ("gaulss", 20_000, {}),
        ("shash", 60_000, {}),
        ("cox.ph", 15_000, {}),
    ],
)
@pytest.mark.slow_after(1)
def test_a_familys_work_keeps_within_the_limit(family, n, options, monkeypatch):
    monkeypatch.setenv("FASTGAM_MEMORY", "100MB")
    assert 5e6 < program_bytes(family, n, monkeypatch, **options) < 100e6


@pytest.mark.slow
def test_the_hessian_by_differences_gives_the_same_aic(monkeypatch):
    data = fastgam.datasets.simulate(2000, "nb", seed=1)
    exact = fastgam.gam("y ~ s(x1) + s(x2)", data, "nb").aic_
    monkeypatch.setenv("FASTGAM_MEMORY", "3MB")
    model = fastgam.gam("y ~ s(x1) + s(x2)", data, "nb")
    assert "Path: dense" in str(model.summary())
    assert model.aic_ == pytest.approx(exact, abs=1e-3)
