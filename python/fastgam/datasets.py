"""Simulated data with known smooth effects."""

from dataclasses import replace
from numbers import Integral

import numpy as np
import pandas as pd

from fastgam.errors import FormulaError
from fastgam.families.base import Family
from fastgam.families.registry import as_family

__all__ = ["simulate"]


def simulate(
    n: int = 400, family: str | Family = "gaussian", *, scale: float | None = None, seed: int | None = None
) -> pd.DataFrame:
    """Data from the additive test functions of Gu and Wahba (1991).

    The covariates x0 to x3 are uniform on (0, 1). Their effects are f0 = 2 sin(π x0), f1 = exp(2 x1), the
    two-humped f2, and f3 = 0. The column `eta` is their sum, shifted and shrunk to suit the family's
    link, and `y` is drawn from the family at that linear predictor. Any further predictors, `eta2` and
    on, are constant or linear in x3. `mvn` adds the responses `y2` and on, and `cox.ph` the column `event`.

    Args:
        n: The number of rows.
        family: As for `fastgam.gam`.
        scale: The scale parameter of a family that has one.
        seed: Makes the data repeatable.

    >>> simulate(5, family="poisson", seed=1).columns.tolist()
    ['y', 'x0', 'x1', 'x2', 'x3', 'f0', 'f1', 'f2', 'f3', 'eta']
    """
    chosen, rng = as_family(family), np.random.default_rng(seed)
    if not isinstance(n, Integral) or n < 1:
        raise FormulaError(f"n must be a positive whole number, not {n!r}.")
    if scale is not None and not (chosen.has_scale and scale > 0):
        raise FormulaError(f"scale must be positive, and {chosen!r} must be a family that has one.")
    x = rng.uniform(size=(4, n))
    bumps = 0.2 * x[2] ** 11 * (10 * (1 - x[2])) ** 6 + 10 * (10 * x[2]) ** 3 * (1 - x[2]) ** 10
    effects = np.stack([2 * np.sin(np.pi * x[0]), np.exp(2 * x[1]), bumps, np.zeros(n)])
    at = chosen.example((effects.sum(axis=0) - 1) / 17.5, x[3])
    responses = np.atleast_2d(chosen.sample(rng, replace(at, scale=scale or at.scale), np.ones(n)))
    columns = {f"y{j + 1}" if j else "y": values for j, values in enumerate(responses)}
    if chosen.capabilities.is_survival:
        censoring = rng.exponential(4, n)
        columns = {"y": np.minimum(responses[0], censoring), "event": 1.0 * (responses[0] <= censoring)}
    columns |= {f"{name}{j}": values[j] for name, values in (("x", x), ("f", effects)) for j in range(4)}
    columns |= {f"eta{k + 1}" if k else "eta": at.eta[k] for k in range(chosen.predictors)}
    return pd.DataFrame(columns)
