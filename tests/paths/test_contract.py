"""What every kind of `Path` must satisfy. Each fits a model of which the in-memory path gives the answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference.cases import simulated

import fastgam
from fastgam.model import fitting
from fastgam.paths.base import Path

DATA = simulated(400, seed=2)
FIXED, RANDOM = " ~ s(x, bs='cr', k=6) + offset(v / 9)", " + s(subject, bs='re')"
KINDS = {
    "InMemoryPath": ("count" + FIXED + RANDOM, "poisson", {}),
    "CrossProductsPath": ("y" + FIXED + RANDOM, "gaussian", {"execution_path": "discrete"}),
    "RoundsPath": ("count" + FIXED + RANDOM, "poisson", {"execution_path": "chunked", "chunk_size": 150}),
    "SparsePath": ("count" + FIXED + RANDOM, "poisson", {"execution_path": "sparse"}),
    "MixedPath": ("y" + FIXED, "gaussian", {"random": {"subject": "~1"}}),
}


def test_every_kind_is_here():
    assert {kind.__name__ for kind in Path.__subclasses__()} == set(KINDS)


@pytest.mark.parametrize("kind", KINDS)
def test_a_path_finds_the_optimum_from_a_cold_or_a_warm_start(kind, monkeypatch):
    formula, family, options = KINDS[kind]
    expected = fastgam.gam(formula.removesuffix(RANDOM) + RANDOM, DATA, family)
    chosen, choose = [], fitting.choose_path
    monkeypatch.setattr(fitting, "choose_path", lambda *given: chosen.append(choose(*given)) or chosen[-1])
    cold = fastgam.GAM(formula, family, **options).fit(DATA)
    warm = fastgam.GAM(formula, family, start=cold, **options).fit(DATA)
    assert [type(path).__name__ for path in chosen] == [kind, kind]
    assert warm.n_iter_ < cold.n_iter_
    for model in (cold, warm):
        solution = model._fitted.solution
        assert solution.failure is None and np.abs(solution.gradient).max() < 1e-5
        assert solution.slopes.shape == (len(solution.beta), len(solution.hessian))
        assert_allclose(model.criterion_, expected.criterion_, atol=1e-5)
        assert_allclose(model.smoothing_params_[0], expected.smoothing_params_[0], 1e-3)
        assert_allclose(model._fitted.held_eta[0], model.predict(DATA, "link"), atol=1e-9)
        with_effects = model.predict(DATA, "link", random="random" in options)
        assert_allclose(with_effects, expected.predict(DATA, "link"), atol=1e-5)
