"""What a model's residuals would look like if it were true."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.random import Generator

from fastgam.data import Floats, Frame
from fastgam.errors import FastGAMError, only_once
from fastgam.paths.rows.observed import Observed
from fastgam.results.diagnostics.residuals import residuals_of
from fastgam.results.fitted import Fitted
from fastgam.results.predictions.draw_weights import weights_count_repeats

_REPLICATES = 100


def _simulated(fitted: Fitted, eta: Floats, weights: Floats, kind: str, rng: Generator) -> Floats | None:
    """The residuals (replicates, any) of drawn responses, or None if the family cannot be drawn from."""
    family, eta, weights = fitted.family, np.tile(eta, _REPLICATES), np.tile(weights, _REPLICATES)
    if kind == "quantile" or not family.is_separable:
        return None
    try:
        with only_once(None):
            precisions = np.ones_like(weights) if weights_count_repeats(fitted) else weights
            response = family.response(family.sample(rng, fitted.at(eta), precisions).T, weights, "a draw")
    except FastGAMError:
        return None
    values = residuals_of(fitted, Observed(Frame({}, len(weights)), response), eta, kind, rng)
    return values.T.reshape(_REPLICATES, -1)


def quantile_table(
    fitted: Fitted, residuals: Floats, eta: Floats, weights: Floats, kind: str, level: float, rng: Generator
) -> tuple[pd.DataFrame, bool]:
    """The sorted residuals with their expected values and band; and whether the model itself gave those."""
    observed, draws = np.sort(residuals.ravel()), _simulated(fitted, eta, weights, kind, rng)
    is_simulated = draws is not None
    if draws is None:
        centre, spread = (0, 1) if kind == "quantile" else (observed.mean(), observed.std())
        draws = rng.normal(centre, spread, (_REPLICATES, len(observed)))
    draws = np.sort(draws, axis=1)
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
    columns = {"expected": draws.mean(axis=0), "observed": observed, "lower": lower, "upper": upper}
    return pd.DataFrame(columns), is_simulated
