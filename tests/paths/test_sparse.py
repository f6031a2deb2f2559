"""The sparse path fits the dense path's model."""

import numpy as np
import pandas as pd
import pytest
from paths.test_paths import assert_same
from reference.cases import FIELD, simulated
from reference.family_cases import FAMILY_CASES, family_tables

import fastgam
from fastgam import FastGAMWarning


def table(n, seed):
    rng, data = np.random.default_rng(seed), simulated(n, seed=seed)
    many, cell = rng.integers(12, size=n), rng.integers(36, size=n)
    bends = np.sin(3 * data["z"] + many) + np.cos(cell // 6) * np.sin(cell % 6) + many % 3 * data["v"] / 3
    labels = {"many": pd.Categorical(many, range(12)), "cell": pd.Categorical(cell, range(36))}
    return data.assign(y=data["y"] + bends, **labels)


def lattice(side, first=0):
    places = {(i, j): str(first + side * i + j) for i in range(side) for j in range(side)}
    steps = (0, 1), (1, 0), (0, -1), (-1, 0)
    return {
        name: [places[i + a, j + b] for a, b in steps if (i + a, j + b) in places]
        for (i, j), name in places.items()
    }


DATA, NEW = table(1500, 3), table(20, 4)
CONTEXT = {
    "grid": lattice(6),
    "wider": lattice(7),
    "islands": lattice(3) | lattice(3, 9) | lattice(3, 18) | lattice(3, 27),
}
MIXED = " ~ g + s(x, bs='cr', k=7) + s(subject, bs='re') + s(many, bs='re')"


def both(formula, family="gaussian", data=DATA, new=NEW, **options):
    sparse, dense = (
        fastgam.gam(formula, data, family, execution_path=path, context=CONTEXT, **options)
        for path in ("sparse", "dense")
    )
    assert sparse.execution_path_ == "sparse"
    assert_same(sparse, dense, new)
    return sparse, dense


def assert_close(ours, theirs, tolerance=1e-5):
    np.testing.assert_allclose(ours, theirs, atol=tolerance * np.nanmax(np.abs(theirs), initial=0))


@pytest.mark.parametrize(
    "terms",
    [
        "s(x) + s(subject, bs='re') + s(many, bs='re') + s(many, v, bs='re')",
        "0 + s(many, bs='re')",
        "g + s(x) + te(z, u, k=4)",
        "s(x, k=6) + s(many, g, bs='re') + s(subject, by=v, bs='re')",
        "s(x, k=6) + s(z, many, bs='fs', k=5) + s(subject, bs='re')",
        "many + s(x, k=6) + s(z, by=many, k=5, id=1)",
        "s(many, bs='re') + s(z, k=5) + s(z, by=many, k=5, m=1, id=1)",
        "g + s(many, by=g, bs='re') + s(x, bs='ad', k=12, m=3)",
        "s(x) + s(cell, bs='mrf', xt=list(nb=grid))",
        "s(x) + s(cell, bs='mrf', xt=list(nb=wider)) + s(many, bs='re')",
        "s(x) + s(cell, bs='mrf', xt=list(nb=islands))",
        "s(x) + s(cell, by=v, bs='mrf', xt=list(nb=grid)) + s(cell, bs='mrf', xt=list(nb=grid))",
        f"s(subject, {FIELD}) + s(many, bs='re', sp=2) + offset(w / 9)",
    ],
)
@pytest.mark.slow_after(3)
def test_terms_agree(terms):
    sparse, dense = both(f"y ~ {terms}", weights="some")
    for name in ("edf_", "Vp_", "Ve_"):
        assert_close(getattr(sparse, name), getattr(dense, name))
    assert_close(sparse.Vc_, dense.Vc_, 1e-4)
    assert sparse.aic_ == pytest.approx(dense.aic_, abs=1e-3)
    for ours, theirs in zip(*(m.predict(NEW, "terms", se_fit=True) for m in (sparse, dense)), strict=True):
        assert_close(ours, theirs)
    ours, theirs = sparse.summary(), dense.summary()
    pd.testing.assert_frame_equal(ours.parametric, theirs.parametric, rtol=1e-4, atol=1e-6)
    pd.testing.assert_frame_equal(ours.smooth, theirs.smooth, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    ("response", "family", "options"),
    [
        ("y", "gaussian", {"method": "ML", "gamma": 1.3}),
        ("y", "gaussian", {"method": "EFS", "select": True}),
        ("count", "poisson", {"offset": "z"}),
        ("cbind(wins, trials - wins)", "binomial(link=probit)", {}),
        ("size", "Gamma(link=log)", {}),
        ("round(size^2)", "nb()", {}),
    ],
)
@pytest.mark.slow_after(1)
def test_families_and_criteria_agree(response, family, options):
    sparse, dense = both(response + MIXED, family, **options)
    ours, theirs = sparse.variance_components(), dense.variance_components()
    is_definite = theirs["upper"] < 100 * theirs["std_dev"]
    pd.testing.assert_frame_equal(ours[is_definite], theirs[is_definite], rtol=1e-4)


def test_a_family_with_several_parameters_agrees():
    family, formula, options = FAMILY_CASES["ocat"]
    data, new = (own.assign(many=pd.Categorical(np.arange(len(own)) % 9)) for own in family_tables(family))
    both(f"{formula} + s(many, bs='re')", family, data, new, **options)


def test_the_smoothing_parameters_of_many_levels_agree():
    sparse, _ = both("y ~ many + s(x, k=6) + s(z, by=many, k=5)")
    assert len(sparse.smoothing_params_) == 13


@pytest.mark.parametrize("terms", ["many + I(many == 3) + s(x)", "many + z + s(z, by=many, k=5, id=1)"])
def test_the_same_columns_are_aliased(terms):
    with pytest.warns(FastGAMWarning, match="alias"):
        both(f"y ~ {terms}")


def test_excluded_terms_and_unseen_levels():
    sparse, dense = both("y" + MIXED)
    unseen = NEW.assign(many=pd.Categorical([77] * 10 + list(NEW["many"][10:])))
    options = {"se_fit": True, "exclude": "s(subject)"}
    with pytest.warns(FastGAMWarning, match="77"):
        assert_close(*(m.predict(unseen.drop(columns="subject"), **options) for m in (sparse, dense)))


@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("count", "poisson")])
def test_a_dense_fit_continues_here(response, family):
    dense = fastgam.gam(response + MIXED, DATA, family)
    sparse = fastgam.gam(response + MIXED, DATA, family, execution_path="sparse", start=dense)
    assert sparse.n_iter_ <= 2
    assert sparse.history_["criterion"].max() <= dense.criterion_ + 1e-7
    assert fastgam.gam(response + MIXED, DATA, family, start=sparse).n_iter_ <= 2


def test_a_penalty_that_would_swamp_the_data_is_refused():
    formula = "y ~ s(cell, by=v, bs='mrf', xt=list(nb=grid), sp=1e16)"
    with pytest.raises(fastgam.FitError, match=r"sp of s\(cell\):v is so large"):
        fastgam.gam(formula, DATA, context=CONTEXT, execution_path="sparse")
