"""The upper tail of a weighted sum of chi-squared variables, with relative accuracy far into the tail."""

from __future__ import annotations

import numpy as np

from fastgam.data import Floats

_STEP = 0.08
_NODES = np.exp(np.arange(-32, 36, _STEP))


def weighted_tail(statistic: float, weights: Floats, residual_df: float | None = None) -> float:
    """P(Σ weightⱼ χ²₁ > statistic), for positive weights.

    With `residual_df` = k the statistic was divided by an estimated scale, and is multiplied by χ²ₖ / k.
    """
    statistic, weights = statistic / weights.max(), weights / weights.max()
    if not 1e-100 < statistic < 1e100:
        return float(statistic < 1)
    counts = np.ones(len(weights))
    if residual_df is None:
        return _tail(weights, counts, statistic)
    return _tail(np.append(weights, -statistic / residual_df), np.append(counts, residual_df), 0.0)


def _tail(weights: Floats, counts: Floats, threshold: float) -> float:
    """Invert the moment generating function M: P = ∫ M(s) exp(−s × threshold) / s ds / 2πi.

    The path leaves the real axis at the integrand's saddle point, so that nothing cancels, and leans
    towards the side on which the integrand decays. The trapezoid rule in log distance converges
    geometrically. A saddle left of the pole at zero gives the lower tail instead.
    """
    upper = threshold > counts @ weights
    if upper:
        low, high = 0.0, 0.5
    else:
        low, high = 0.5 / weights.min() if weights.min() < 0 else -(counts.sum() + 2) / threshold, 0.0
    for _ in range(50):
        saddle = (low + high) / 2
        slope = counts @ (weights / (1 - 2 * saddle * weights)) - threshold - 1 / saddle
        low, high = (low, saddle) if slope > 0 else (saddle, high)
    width = (2 * counts @ (weights / (1 - 2 * saddle * weights)) ** 2 + saddle**-2) ** -0.5

    def integrand(angle: float, distances: Floats) -> Floats:
        path = width * distances * np.exp(1j * angle)
        s = saddle + path
        exponent = -0.5 * np.log(1 - 2 * s[:, None] * weights) @ counts - s * threshold
        with np.errstate(under="ignore"):
            return np.exp(np.minimum(exponent.real, 300) + 1j * exponent.imag) * path / s

    angles = np.pi * np.array([0.375] if threshold else [0.375, 0.5, 0.625])
    angle = min(angles, key=lambda angle: np.abs(integrand(angle, _NODES[::6])).sum())
    integral = _STEP / np.pi * integrand(angle, _NODES).imag.sum()
    return float(np.clip(integral + (not upper), 0, 1))
