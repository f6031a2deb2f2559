"""Stored mgcv results for each basis and family. reference/make.py writes them."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from reference.bam_cases import BAM_CASES, TERMS, bam_rows
from reference.cases import CASES, tables
from reference.family_cases import FAMILY_CASES, INDEFINITE_CASES, burst_rows, family_tables

import fastgam
from fastgam.engine.systems.dense import is_semi_definite

STORED = json.loads((Path(__file__).parent / "reference" / "mgcv.json").read_text())
STORED_BAM = json.loads((Path(__file__).parent / "reference" / "bam.json").read_text())

# Each is (relative, absolute), but `link` is in standard errors.
TOLERANCES = {
    "n_coef": (0, 0),
    "link": (0, 1e-3),
    "link_se": (5e-4, 0),
    "response": (2e-4, 0),
    "response_se": (5e-4, 0),
    "unconditional_se": (5e-4, 0),
    "edf": (0, 1e-3),
    "ref_df": (0, 1e-3),
    "statistic": (3e-3, 1e-5),
    "p_value": (0, 5e-4),
    "parametric": (2e-4, 0),
    "parametric_p_value": (0, 5e-4),
    "scale": (5e-5, 0),
    "theta": (2e-4, 0),
    "criterion": (1e-7, 2e-5),
    "deviance": (2e-5, 0),
    "null_deviance": (1e-7, 0),
    "r_squared": (0, 1e-5),
    "log_likelihood": (0, 2e-3),
    "aic": (0, 1e-2),
    "bic": (0, 3e-2),
}


def quantities(model, new):
    summary = model.summary()
    link, link_se = model.predict(new, "link", se_fit=True)
    response, response_se = model.predict(new, se_fit=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "unconditional=True has no effect")  # under GCV
        unconditional_se = model.predict(new, "link", se_fit=True, unconditional=True)[1]
    return {
        "n_coef": len(model.coefficients_),
        "link": link,
        "link_se": link_se,
        "response": response,
        "response_se": response_se,
        "unconditional_se": unconditional_se,
        **summary.smooth,
        "parametric": summary.parametric["estimate"],
        "parametric_p_value": summary.parametric["p_value"],
        "r_squared": summary.r_squared,
        **{
            name: getattr(model, name + "_")
            for name in (
                "scale",
                "theta",
                "criterion",
                "deviance",
                "null_deviance",
                "log_likelihood",
                "aic",
                "bic",
            )
        },
    }


def fitted(name):
    case = CASES[name]
    data, new = tables(case["data"])
    return fastgam.gam(case["formula"], data, case["family"], **case["arguments"]), new


def incomparable(name, model):
    """What docs/mgcv.md lists as different on purpose. Each has a test of its own."""
    left_out = set()
    if "scale" in CASES[name]["arguments"]:
        left_out |= {"log_likelihood", "aic", "bic"}
    if CASES[name]["arguments"].get("select") and model.edf_.min() < 0.5:
        left_out |= {"ref_df", "statistic"}  # a numerical rank, which depends on how far λ ran to infinity
    return left_out


def assert_agreement(model, new, expected, left_out):
    found = quantities(model, new)
    assert model.converged_
    assert list(model.summary().smooth.index) == expected.get("labels", [])
    for quantity in sorted((TOLERANCES.keys() & expected.keys()) - left_out):
        unit = np.array(expected["link_se"] if quantity == "link" else 1)
        actual = np.ravel(found[quantity], order="F")
        relative, absolute = TOLERANCES[quantity]
        np.testing.assert_allclose(
            actual / unit, expected[quantity] / unit, relative, absolute, err_msg=quantity
        )


# Where mgcv reports another quantity under the name, as docs/mgcv.md lists. families/ tests those.
NOT_IN_NATURAL_TERMS = {"response", "response_se"}
FAMILY_DIFFERENCES = {
    "betar": {"null_deviance"},
    "mvn": {"aic", "bic", "unconditional_se"},
    **dict.fromkeys(["gaulss", "gammals", "gumbls", "ziplss"], NOT_IN_NATURAL_TERMS),
    "twlss": NOT_IN_NATURAL_TERMS | {"null_deviance"},
    **dict.fromkeys(["gevlss", "shash", "cox.ph"], NOT_IN_NATURAL_TERMS | {"deviance", "null_deviance"}),
}


@pytest.mark.parametrize("name", FAMILY_CASES)
def test_family_equals_mgcv(name):
    family, formula, arguments = FAMILY_CASES[name]
    data, new = family_tables(family)
    model = fastgam.gam(formula, data, family, **arguments)
    assert_agreement(model, new, STORED[name], FAMILY_DIFFERENCES.get(name, set()))
    if model.lambda_strategy_ != "fixed":
        efs = fastgam.gam(formula, data, family, **arguments | {"method": "EFS"})
        assert (efs.converged_, efs.lambda_strategy_) == (True, "efs")
        if "method" not in arguments:
            assert efs.criterion_ == pytest.approx(model.criterion_, abs=1e-5)


def test_mvn_is_corrected_with_the_true_hessian_of_mgcvs_criterion():
    """mgcv's own correction uses BFGS's estimate of it, so its AIC moves with the starting values."""
    family, formula, _ = FAMILY_CASES["mvn"]
    model = fastgam.gam(formula, family_tables(family)[0], family)
    hessian = model._covariances.exact_solution.hessian
    np.testing.assert_allclose(hessian.ravel(), STORED["mvn"]["hessian"], rtol=0, atol=2e-3)


@pytest.mark.parametrize("name", INDEFINITE_CASES)
def test_errors_equal_mgcvs_where_the_information_is_indefinite(name):
    model = fastgam.gam(INDEFINITE_CASES[name], burst_rows(), "gaulss")
    assert not is_semi_definite(model._fitted.solution.curvature)
    assert_agreement(model, burst_rows()[::7], STORED[name], NOT_IN_NATURAL_TERMS)


@pytest.mark.parametrize("name", [name for name in CASES if name != "cs"])
def test_fit_equals_mgcv(name):
    (model, new), expected = fitted(name), STORED[name]
    assert_agreement(model, new, expected, incomparable(name, model))
    if name != "sp":  # mgcv lists only the estimated ones
        finite = np.array(expected["sp"]) < 1e3
        np.testing.assert_allclose(model.smoothing_params_[finite], np.array(expected["sp"])[finite], 3e-3)


def test_cs_is_near_mgcv_whose_penalty_rests_on_rounding_error():
    model, new = fitted("cs")
    expected = STORED["cs"]
    assert np.abs((model.predict(new) - expected["link"]) / expected["link_se"]).max() < 0.02
    np.testing.assert_allclose(model.edf_, expected["edf"], atol=0.03)


def test_fixed_smoothing_parameters_are_listed_in_place():
    first, last = STORED["sp"]["sp"]
    np.testing.assert_allclose(fitted("sp")[0].smoothing_params_, [first, 40, 3, last], 1e-4)


@pytest.mark.parametrize("name", BAM_CASES)
def test_bam_equals_mgcv(name):
    response, family, arguments = BAM_CASES[name]
    rows, new = tables("large")
    model = fastgam.bam(response + TERMS, bam_rows(rows), family, **arguments)
    # mgcv's bam has no corrected covariance, and constants of its own in the criterion.
    left_out = {"unconditional_se", "criterion", "aic", "bic"}
    if len(model.theta_):  # its θ is less converged than gam's, and it divides scat's tests by their ranks
        left_out |= {"log_likelihood", "null_deviance", "statistic"}
    assert_agreement(model, bam_rows(new[2:]), STORED_BAM[name], left_out)
