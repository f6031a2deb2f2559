"""The benchmark of two working days draws the models that it describes, and few programs fit it."""

from collections import Counter

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.special import gammaln

import fastgam
from bench.day_models import FAMILIES, OTHER_LINKS, draw_days
from bench.day_tables import table_for
from bench.day_worker import CompilationCounter, fit_and_inspect
from fastgam.runtime import programs


@pytest.mark.parametrize("seed", range(20))
def test_every_seed_gives_days_of_the_same_kind(seed):
    first, second = draw_days(seed)
    assert (len(first), len(second)) == (20, 10)
    assert {model.family for model in first + second} == set(FAMILIES)
    new_families = {model.family for model in second} - {model.family for model in first}
    assert len(new_families) == 3
    assert new_families & set(OTHER_LINKS)
    methods = Counter(model.method for model in first + second)
    assert methods == {"REML": 26, "ML": 1, "GCV.Cp": 1, "fREML": 2}
    assert sum(model.select for model in first + second) == 1
    for day, bam_rows in ((first, 30_000), (second, 70_000)):
        assert [model.rows for model in day if model.function == "bam"] == [bam_rows]
        assert all(150 <= model.rows <= 9_000 for model in day if model.function == "gam")
    for model in first + second:
        formulas = " ".join(model.formulas)
        assert 2 <= formulas.count("s(") + formulas.count("te(") <= 5


def test_the_seed_decides_the_models_and_their_tables():
    first, second = draw_days(0)
    assert (first, second) == draw_days(0) != draw_days(1)
    for model in first + second:
        table = table_for(model)
        pd.testing.assert_frame_equal(table, table_for(model))
        assert len(table.dropna()) == model.rows
        assert table["y"].nunique() > 1


@pytest.fixture(scope="module")
def counter():
    return CompilationCounter()


def use_results(model, table):
    model.predict(table.head(7), se_fit=True)
    str(model.check())
    model.plot()


def test_two_days_take_a_handful_of_programs_and_their_results_take_none(counter, monkeypatch):
    monkeypatch.setenv("FASTGAM_CACHE_DIR", "")
    monkeypatch.setattr(programs, "_programs", type(programs._programs)())
    before, (first, second) = counter.count, draw_days(0)
    fits = {}
    for model in first + second:
        table = table_for(model)
        fits[model.family] = fit_and_inspect(model, table), table
    assert 2 <= counter.count - before <= 4
    assert not any(" fusion(" in program.as_text() for program in programs._programs.values())
    before = counter.count
    for model, table in fits.values():
        use_results(model, table)
    assert counter.count == before


class Overdispersed(fastgam.families.Family):
    def log_density(self, eta, y, theta):
        size = jnp.exp(theta[0])
        total = jnp.logaddexp(eta[0], theta[0])
        return (
            gammaln(y + size)
            - gammaln(size)
            - gammaln(y + 1)
            + size * (theta[0] - total)
            + y * (eta[0] - total)
        )

    def initial(self, y):
        return [np.log(y + 0.5)]

    def initial_theta(self, y):
        return [0.0]


def test_a_users_family_compiles_nothing(counter):
    data = fastgam.datasets.simulate(777, "nb", seed=1)
    expected = fastgam.gam("y ~ s(x1) + s(x2)", data, "nb")
    before = counter.count
    model = fastgam.gam("y ~ s(x1) + s(x2)", data, Overdispersed())
    assert "s(x2)" in str(model.summary())
    assert model.aic_ == pytest.approx(expected.aic_, rel=1e-7)
    use_results(model, data)
    np.testing.assert_allclose(model.leverage().sum(), model.edf_total_, 1e-6)
    assert counter.count == before
