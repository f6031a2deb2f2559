import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference.mixed_cases import CURVE, MIXED_CASES, mixed_rows

import fastgam

EXPECTED = json.loads((Path(__file__).parent.parent / "reference" / "mixed.json").read_text())
ROWS = mixed_rows()
NEW = ROWS.sort_values(["tree", "time"])[:8]


@cache
def fit(name):
    response, family, random, correlation, arguments = MIXED_CASES[name]
    return fastgam.gamm(response + CURVE, ROWS, family, random=random, correlation=correlation, **arguments)


@pytest.mark.parametrize("name", MIXED_CASES)
@pytest.mark.slow_after(4)
def test_the_estimates_are_nlmes(name):
    model, expected = fit(name), EXPECTED[name]
    assert model.converged_
    assert_allclose([*model.summary().random["std_dev"], model.scale_**0.5], expected["deviations"], 0.01)
    assert_allclose(model.correlation_parameters()["estimate"], expected.get("correlations", []), 0.01)
    link, errors = model.predict(NEW, "link", se_fit=True)
    assert np.abs((link - expected["link"]) / errors).max() < 0.01
    assert_allclose(errors, expected["link_se"], 0.01)
    assert_allclose(model.edf_total_, expected["edf"], 0.01)
    edf, ref_df, statistic = model.summary().smooth.iloc[0, :3]
    if name in ("poisson", "binomial"):
        statistic /= ref_df  # The scale is known, so this is a chi-squared statistic. mgcv's gamm gives F.
    assert_allclose([edf, ref_df, statistic], expected["smooth_test"], 0.01)
    conditional = model.predict(NEW, "link", random=bool(MIXED_CASES[name][2]))
    assert np.abs((conditional - expected["conditional"]) / errors).max() < 0.02


def test_the_ml_criterion_is_nlmes_likelihood():
    assert_allclose(-fit("nested-car1").criterion_, EXPECTED["nested-car1"]["log_likelihood"][0], atol=1e-4)


def test_the_intervals_are_nlmes():
    deviations, correlations = (
        fit("slope-ar1").variance_components(),
        fit("slope-ar1").correlation_parameters(),
    )
    assert list(deviations.index) == ["s(x)", "Intercept | tree", "time | tree", "scale"]
    assert list(correlations.index) == ["cor(Intercept, time) | tree", "phi"]
    for end in ("lower", "upper"):
        found = [*deviations[end].iloc[1:3], *correlations[end], deviations[end].iloc[-1]]
        assert_allclose(found, EXPECTED["slope-ar1"][end], 0.01, 0.005)
    fixed = fit("slope-ar1-fixed").correlation_parameters().loc["phi"]
    assert_allclose(fixed, [-0.3, np.nan, np.nan])
