"""Stored mgcv results for the models of term_cases.py. record_terms.py writes them."""

import json
from pathlib import Path

import numpy as np
import pytest
from design.term_cases import CASES, MATRICES, table
from test_against_mgcv import TOLERANCES, quantities

import fastgam

STORED = json.loads((Path(__file__).parent / "terms.json").read_text())
ROWS, NEW = table(300, seed=1), table(8, seed=2)

# mgcv stops at a higher local minimum of these criteria.
SEVERAL_MINIMA = ("sz", "te-re-nested", "ti-re")
# A thin plate's first function is nearly orthogonal to the lines, so rounding error rotates them in mgcv.
ROUNDED = "fs"


def fitted(name, **more):
    arguments = CASES[name]["arguments"] | more
    para_pen = {
        term: entry | {"S": [MATRICES[matrix] for matrix in entry["S"]]}
        for term, entry in arguments.pop("para_pen", {}).items()
    }
    return fastgam.gam(CASES[name]["formula"], ROWS, context=MATRICES, para_pen=para_pen, **arguments)


def incomparable(name):
    left_out = set()
    if "t2(" in CASES[name]["formula"]:
        # mgcv centres a t2 after the fit, but leaves Vc and the matrix of its test as they were.
        left_out |= {"unconditional_se", "statistic", "p_value", "aic", "bic"}
    if CASES[name]["arguments"].get("select"):
        left_out |= {"ref_df", "statistic"}  # a numerical rank, which depends on how far λ ran to infinity
    return left_out


def assert_equal_to_mgcv(model, name, compared):
    expected, found = STORED[name], quantities(model, NEW)
    assert list(model.summary().smooth.index) == expected["labels"]
    for quantity in compared & expected.keys():
        unit = np.array(expected["link_se"] if quantity == "link" else 1)
        np.testing.assert_allclose(
            np.ravel(found[quantity]) / unit,
            expected[quantity] / unit,
            *TOLERANCES[quantity],
            err_msg=quantity,
        )


@pytest.mark.parametrize("name", [name for name in CASES if name not in (*SEVERAL_MINIMA, ROUNDED)])
def test_fit_equals_mgcv(name):
    model = fitted(name)
    assert model.converged_
    assert_equal_to_mgcv(model, name, TOLERANCES.keys() - incomparable(name))
    found, expected = model.smoothing_params_, np.array(STORED[name]["sp"])
    if name == "para-fixed":  # mgcv lists only the estimated ones
        expected = np.insert(expected, 1, 2)
    if name.startswith("fs"):  # mgcv's two free functions come in either order
        found, expected = np.sort(found), np.sort(expected)
    finite = (expected > 1e-5) & (expected < 1e3)  # the others are on their way to zero or infinity
    np.testing.assert_allclose(found[finite], expected[finite], 3e-3)


@pytest.mark.parametrize("name", SEVERAL_MINIMA)
def test_the_fit_at_mgcvs_smoothing_parameters_is_mgcvs_and_no_better_than_ours(name):
    there = fitted(name, sp=STORED[name]["sp"])
    assert_equal_to_mgcv(there, name, {"n_coef", "link", "link_se", "edf", "scale", "criterion", "deviance"})
    assert fitted(name).criterion_ < there.criterion_ + 1e-5


def test_a_thin_plate_factor_smooth_is_near_mgcv():
    model, expected = fitted(ROUNDED), STORED[ROUNDED]
    assert np.abs((model.predict(NEW) - expected["link"]) / expected["link_se"]).max() < 0.05
    in_each_order = [STORED[name]["edf"] for name in STORED if name.startswith("fs-shuffled")]
    assert np.abs(model.edf_ - np.array(in_each_order)).max(axis=1).min() < 0.02
