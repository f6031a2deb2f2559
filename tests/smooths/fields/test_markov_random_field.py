import numpy as np
import pandas as pd
import pytest
from reference.cases import NEIGHBOURS, simulated
from scipy import sparse

import fastgam

DATA = simulated(200, seed=4)
NAMES = list(DATA["subject"].cat.categories)
BY_NAME = {NAMES[i]: [NAMES[j] for j in others] for i, others in enumerate(NEIGHBOURS)}
ADJACENT = np.array([[j in others for j in range(12)] for others in NEIGHBOURS], float)
LAPLACIAN = np.diag(ADJACENT.sum(axis=1)) - ADJACENT
DIAMOND = np.array([[0.5, 0], [0, 0.5], [-0.5, 0], [0, -0.5], [np.nan, np.nan]])


def fit(xt, data=DATA, options=""):
    return fastgam.gam(f"y ~ s(subject, bs='mrf', xt=xt{options})", data, context={"xt": xt})


@pytest.mark.parametrize(
    "xt",
    [
        {"nb": dict(reversed(BY_NAME.items()))},
        {"nb": {name: np.array(others) + 1 for name, others in zip(NAMES, NEIGHBOURS, strict=True)}},
        {"polys": {name: np.add(DIAMOND, divmod(i, 4)) for i, name in enumerate(NAMES)}},
        {"penalty": LAPLACIAN},
        {"penalty": sparse.csr_array(LAPLACIAN)},
        {"penalty": pd.DataFrame(LAPLACIAN, NAMES, NAMES).sample(frac=1, random_state=0).iloc[:, ::-1]},
    ],
)
def test_every_way_to_give_the_neighbours_is_the_same_model(xt):
    np.testing.assert_allclose(fit(xt).coefficients_, fit({"nb": BY_NAME}).coefficients_, atol=1e-8)


def test_numbers_can_name_the_regions():
    numbered = fit({"nb": dict(enumerate(NEIGHBOURS))}, DATA.assign(subject=DATA["subject"].cat.codes))
    np.testing.assert_allclose(numbered.fitted_values_, fit({"nb": BY_NAME}).fitted_values_)


def test_a_region_with_no_data_is_the_mean_of_its_neighbours():
    model = fit({"nb": BY_NAME}, DATA[DATA["subject"] != "s05"])
    values, errors = model.predict({"subject": ["s05", *BY_NAME["s05"]]}, se_fit=True)
    assert values[0] == pytest.approx(values[1:].mean())
    assert errors[0] > errors[1:].max()
    with pytest.raises(fastgam.DataError, match="region 'elsewhere' is not in xt"):
        model.predict({"subject": ["s05", "elsewhere"]})


def test_a_field_of_low_rank_predicts_a_region_with_no_data():
    data = DATA.assign(y=DATA["subject"].cat.codes % 4 + 0.1 * DATA["y"])
    model = fit({"nb": BY_NAME}, data[data["subject"] != "s05"], ", k=6")
    assert model.predict({"subject": ["s05"]})[0] == pytest.approx(1.3, abs=0.25)


def test_an_island_is_not_shrunk():
    apart = {name: [other for other in others if other != "s00"] for name, others in BY_NAME.items()} | {
        "s00": []
    }
    own_mean = DATA["y"][DATA["subject"] == "s00"].mean()
    assert fit({"nb": apart}).predict({"subject": ["s00"]})[0] == pytest.approx(own_mean)


@pytest.mark.parametrize(
    ("xt", "options", "message"),
    [
        (None, "", "which regions are neighbours"),
        ({"nb": NEIGHBOURS}, "", "must be a dict"),
        ({"nb": BY_NAME | {"s00": ["s01"]}}, "", "but not the reverse"),
        ({"nb": BY_NAME | {"s00": ["s00"]}}, "", "not another of its regions"),
        ({"nb": dict(zip(NAMES, NEIGHBOURS, strict=True))}, "", "counting from 1"),
        ({"nb": {"s00": ["s01"], "s01": ["s00"]}}, "", "is not in xt"),
        ({"nb": {name: [] for name in NAMES}}, "", "no region has a neighbour"),
        ({"nb": BY_NAME}, ", k=13", "exceeds the 12 regions"),
        ({"polys": {"s00": [1, 2, 3]}}, "", "two columns"),
        ({"penalty": -LAPLACIAN}, "", "semi-definite"),
        ({"penalty": np.triu(LAPLACIAN)}, "", "symmetric"),
        ({"penalty": np.eye(13)}, "", "DataFrame"),
    ],
)
def test_bad_neighbourhoods_are_refused(xt, options, message):
    with pytest.raises(fastgam.FastGAMError, match=message):
        fit(xt, options=options)
