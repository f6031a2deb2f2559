"""A model stays as it was fitted, whatever happens later to the user's family, basis or context."""

import copy
import gc
import os
import pickle
import weakref

import jax.numpy as jnp
import numpy as np
import pytest
from reference.cases import simulated

import fastgam
from fastgam.families import Gaussian, Poisson, links, register_family
from fastgam.smooths import register_smooth
from fastgam.smooths.factors.random_effect import RandomEffect
from fastgam.smooths.radial.thin_plate import ThinPlate

DATA = simulated(200, seed=1)


class InUnits(Gaussian):
    """It keeps the quadratic loss, so its fits need no program of their own."""

    unit = 1000.0

    def __init__(self, link=None, origin=(0.0,)):
        super().__init__(link)
        self.origin = np.array(origin)

    def predict(self, at):
        return self.unit * jnp.asarray(at.eta) + self.origin[0]


def test_a_change_to_a_family_reaches_only_later_fits(monkeypatch):
    family, plain = InUnits(), fastgam.gam("y ~ s(x)", DATA).predict(DATA)
    model = fastgam.gam("y ~ s(x)", DATA, family)
    assert model.family_ == family
    family.origin[0] = model.family_.origin[0] = 5
    monkeypatch.setattr(InUnits, "unit", 10.0)
    for same in (model, pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(same.predict(DATA), 1000 * plain, rtol=1e-13)
    np.testing.assert_allclose(
        fastgam.gam("y ~ s(x)", DATA, family).predict(DATA), 10 * plain + 5, atol=1e-12
    )


def test_a_variable_in_a_closure_is_kept_too():
    class Scaled(Gaussian):
        def predict(self, at):
            return factor * super().predict(at)

    factor = 2
    model = fastgam.gam("y ~ s(x)", DATA, Scaled())
    factor = 3
    np.testing.assert_allclose(model.predict(DATA), 2 * model.predict(DATA, "link"))


def test_a_subclass_is_loaded_only_as_itself(tmp_path, monkeypatch):
    model, path = fastgam.gam("y ~ s(x)", DATA, InUnits()), tmp_path / "model"
    model.save(path)
    for wrong, message in ((None, "InUnits"), (Gaussian(), "your own"), (InUnits(origin=[1]), "origin")):
        with pytest.raises(fastgam.FormulaError, match=message):
            fastgam.load(path, family=wrong)
    np.testing.assert_array_equal(fastgam.load(path, family=InUnits()).predict(DATA), model.predict(DATA))
    monkeypatch.setattr(fastgam.families.registry, "_FAMILIES", dict(fastgam.families.registry._FAMILIES))
    register_family("units", InUnits)
    np.testing.assert_array_equal(fastgam.load(path).predict(DATA), model.predict(DATA))


def test_a_subclass_takes_no_shortcut_that_would_skip_its_code():
    class Robust(Gaussian):
        def loss(self, eta, response, theta):
            return jnp.log(jnp.cosh(response.y - eta[0]))

    class Doubled(links.Identity):
        def mean(self, eta):
            return 2 * eta

    class Tripled(links.Log):
        def mean(self, eta):
            return 3 * super().mean(eta)

    class Unheard(Poisson):
        def log_density(self, eta, y, theta):
            return y * eta[0]

    assert not Robust().is_quadratic and not Gaussian(Doubled("identity")).is_quadratic
    assert Tripled("log").log_mean(np.zeros(1)) == pytest.approx(np.log(3))
    with pytest.raises(fastgam.FormulaError, match="log_density would be ignored"):
        fastgam.gam("count ~ x", DATA, Unheard())


class Stretched(ThinPlate):
    stretch = 2.0

    def evaluate(self, columns):
        return super().evaluate([columns[0] ** self.stretch])

    @classmethod
    def construct(cls, spec, columns):
        return cls(**vars(ThinPlate.construct(spec, [columns[0] ** cls.stretch])))


def test_a_subclass_of_a_basis_is_fitted_and_saved_as_it_was(tmp_path, monkeypatch):
    register_smooth("stretched", Stretched)
    model = fastgam.gam("y ~ s(x, bs='stretched')", DATA)
    monkeypatch.setattr(Stretched, "stretch", 1.0)
    model.save(tmp_path / "model")
    expected = fastgam.gam("y ~ s(I(x^2))", DATA).fitted_values_
    for same in (model, fastgam.load(tmp_path / "model")):
        np.testing.assert_allclose(same.predict(DATA), expected, atol=1e-6)


def test_an_override_that_a_basis_would_ignore_is_refused():
    class Halved(RandomEffect):
        def evaluate(self, columns):
            return super().evaluate(columns) / 2

    register_smooth("halved", Halved)
    with pytest.raises(fastgam.FormulaError, match="Override margins"):
        fastgam.gam("y ~ s(g, bs='halved')", DATA)


def test_unused_entries_of_the_context_are_let_go():
    hidden, unused = np.zeros(3), np.zeros(3)
    context = {"size": 5, "power": 2, "os": os, "s": lambda: 0, "k": os, "x": hidden, "other": unused}
    model = fastgam.GAM("y ~ s(x, k=size) + I(z^power)", context=context)
    unfitted, references = pickle.dumps(model), [weakref.ref(hidden), weakref.ref(unused)]
    model.fit(DATA)
    del context, hidden, unused
    gc.collect()
    assert [reference() for reference in references] == [None, None]
    for same in (pickle.loads(pickle.dumps(model)), copy.deepcopy(model), pickle.loads(unfitted)):
        np.testing.assert_array_equal(same.fit(DATA).predict(DATA), model.predict(DATA))


def test_a_context_is_read_at_each_fit_and_a_file_keeps_its_own(tmp_path):
    model = fastgam.GAM("y ~ I(z^power)", context=(context := {"power": 1})).fit(DATA)
    context["power"] = 2
    expected = fastgam.gam("y ~ I(z^2)", DATA).predict(DATA)
    np.testing.assert_allclose(model.fit(DATA).predict(DATA), expected)
    model.save(tmp_path / "model")
    fastgam.load(tmp_path / "model", context=context)
    with pytest.warns(fastgam.FastGAMWarning, match="another value of power"):
        loaded = fastgam.load(tmp_path / "model", context={"power": 3})
    np.testing.assert_allclose(loaded.predict(DATA), expected)
