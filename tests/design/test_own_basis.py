"""A basis that gives only its values and penalties gets everything else from the design."""

from dataclasses import dataclass

import numpy as np
import pytest
from design.term_cases import table

import fastgam
from fastgam.smooths import Basis, Penalty, register_smooth

ROWS = table(300, seed=1)


@dataclass(frozen=True, eq=False)
class Hats(Basis):
    """Linear interpolation between even knots on [0, 1], undefined elsewhere."""

    knots: np.ndarray
    penalties: tuple

    @classmethod
    def construct(cls, spec, columns):
        k = spec.dimension(default=10, least=3)
        D = np.diff(np.eye(k), 2, axis=0)
        return cls(np.linspace(0, 1, k), (Penalty.from_matrix(D.T @ D),))

    def evaluate(self, columns):
        rows = [np.interp(columns[0], self.knots, hat, np.nan, np.nan) for hat in np.eye(len(self.knots))]
        return np.array(rows).T


@dataclass(frozen=True, eq=False)
class Ranks(Basis):
    """The place of a label in the alphabet, which needs no fitted level."""

    penalties: tuple
    open_levels = True
    label_kind = "rank"

    @classmethod
    def construct(cls, spec, columns):
        return cls((Penalty(np.array([0.0, 1.0])),))

    def evaluate(self, columns):
        places = np.array([ord(level) - ord("a") for level in columns[0].levels])[columns[0].codes]
        return np.column_stack([np.ones_like(places), places])


register_smooth("own_hats", Hats)
register_smooth("own_ranks", Ranks)


@pytest.mark.parametrize(
    ("term", "select"),
    [
        ("s(x, k=8, {}, m=c(0,2))", False),
        ("s(x, k=8, {}, m=c(0,2))", True),
        ("g + s(x, by=g, k=8, {}, m=c(0,2))", False),
        ("s(x, by=w, k=8, pc=0.4, {}, m=c(0,2))", False),
        ("te(x, u, k=5, {}, m=list(c(0,2), c(0,2)))", False),
        ("t2(x, u, k=5, {}, m=list(c(0,2), c(0,2)))", False),
        ("s(history, by=signal, k=8, {}, m=c(0,2))", False),
    ],
)
def test_it_fits_as_the_same_built_in_basis_does(term, select):
    k = 8 if "k=8" in term else 5
    covariates = [name for name in ("x", "u", "history") if f"{name}," in term]
    knots = dict.fromkeys(covariates, np.arange(-1, k + 1) / (k - 1))
    custom = fastgam.gam("total ~ " + term.format("bs='own_hats'"), ROWS, select=select)
    built_in = fastgam.gam("total ~ " + term.format("bs='ps'"), ROWS, select=select, knots=knots)
    new = table(8, seed=2)
    np.testing.assert_allclose(custom.predict(new, se_fit=True), built_in.predict(new, se_fit=True), 1e-5)


def test_it_is_plotted():
    model = fastgam.gam("y ~ s(x, bs='own_hats')", ROWS)
    grid, values = model.plot().axes[0].lines[-1].get_data()
    np.testing.assert_allclose(values, model.predict({"x": grid}) - model.coefficients_[0], atol=1e-12)


@pytest.mark.parametrize("pred_type", ["link", "response", "terms"])
@pytest.mark.parametrize("term", ["s(x, bs='own_hats')", "t2(x, u, bs=c('own_hats','cr'))"])
def test_only_the_rows_where_it_is_undefined_are_nan(term, pred_type):
    model = fastgam.gam(f"count ~ {term}", ROWS, "poisson")
    new = {"x": np.array([0.2, 1.5, 0.6]), "u": np.full(3, 0.5)}
    mixed = np.array(model.predict(new, pred_type, se_fit=True))
    inside = np.array(model.predict({name: x[::2] for name, x in new.items()}, pred_type, se_fit=True))
    assert np.isnan(mixed[:, 1]).all()
    np.testing.assert_allclose(mixed[:, ::2], inside, 1e-12, equal_nan=False)


def test_it_must_be_defined_on_the_rows_of_the_fit():
    for term in ("s(v, bs='own_hats')", "t2(v, x, bs='own_hats')", "s(v, g, bs='fs', xt='own_hats')"):
        with pytest.raises(fastgam.DataError, match="not finite"):
            fastgam.gam(f"y ~ {term}", ROWS)


def test_it_can_read_unseen_levels_and_choose_its_label():
    model = fastgam.gam("y ~ s(g, bs='own_ranks') + s(g, bs='re')", ROWS)
    terms = model.predict({"g": ["a", "b", "e"]}, "terms")
    first, second, fifth = terms["rank(g)"]
    assert fifth - first == pytest.approx(4 * (second - first))
    assert terms["s(g)"].iloc[2] == 0
    with pytest.raises(fastgam.DataError, match="unseen"):
        fastgam.gam("y ~ s(g, bs='own_ranks') + s(x, by=g, k=4)", ROWS).predict({"g": ["e"], "x": [0.5]})


@pytest.mark.parametrize(
    ("penalties", "message"),
    [
        ((np.eye(4),), "tuple of Penalty"),
        ((Penalty(np.ones(3)),), "4 columns"),
        ((Penalty(np.zeros(4)),), "zero"),
    ],
)
def test_penalties_that_do_not_fit_are_refused(penalties, message):
    class Broken(Hats):
        @classmethod
        def construct(cls, spec, columns):
            return cls(np.linspace(0, 1, 4), penalties)

    register_smooth("own_broken", Broken)
    with pytest.raises(fastgam.FormulaError, match=message):
        fastgam.gam("y ~ s(x, bs='own_broken')", ROWS)
