"""The null model's variances and coefficients at REML's variance ratio, with their standard errors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fastgam.data import Floats


class NullEstimates(NamedTuple):
    residual_variance: float
    ratio_error: float  # NaN where the likelihood has no peak
    coefficients: Floats  # of the fixed columns
    covariance: Floats


def null_estimates(values: Floats, columns: Floats, n_random: int, y: Floats, ratio: float) -> NullEstimates:
    """The estimates, from the kinship's eigenvalues, and the rotated columns (any, n) and response.

    With K = diag(values), P as in docs/association.md and d residual degrees of freedom, the second
    derivative of REML in the ratio is  ½ tr(PKPK) − ½ d [2 yᵀPKPKPy / yᵀPy − (yᵀPKPy / yᵀPy)²].
    """
    weights = 1 / (ratio * values + 1)
    weighted = columns * weights
    penalty = np.diag(np.arange(len(columns)) < n_random)  # random effects come first, with unit variances
    inverse = np.linalg.inv(weighted @ columns.T + penalty)

    def projected(vector: Floats) -> Floats:
        return weights * vector - weighted.T @ (inverse @ (weighted @ vector))

    df = len(y) - len(columns) + n_random
    Py = projected(y)
    KPy = values * Py
    squares = y @ Py
    once = inverse @ (weighted * values) @ weighted.T
    twice = inverse @ (weighted * values**2 * weights) @ weighted.T
    trace = np.sum((weights * values) ** 2) - 2 * np.trace(twice) + np.sum(once * once.T)
    curvature = (trace - df * (2 * KPy @ projected(KPy) / squares - (Py @ KPy / squares) ** 2)) / 2
    return NullEstimates(
        float(squares / df),
        float((-curvature) ** -0.5) if curvature < 0 else np.nan,
        (inverse @ (weighted @ y))[n_random:],
        squares / df * inverse[n_random:, n_random:],
    )
