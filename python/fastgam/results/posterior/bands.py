"""Linear functions of the coefficients, with pointwise or simultaneous bands."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from fastgam.data import Floats, Frame
from fastgam.design import Block, Design, block_rows
from fastgam.results.fitted import Fitted

_DRAWS = 10_000


class Bands(NamedTuple):
    """How intervals are to be made."""

    level: float
    simultaneous: bool
    unconditional: bool
    seed: int | None


class Marginal(NamedTuple):
    """Some terms of a design, and the distribution of its working coefficients."""

    design: Design
    blocks: Sequence[Block]
    beta: Floats
    covariance: Floats
    df: float  # as `scale_df` gives it


def scale_df(fitted: Fitted) -> float:
    """The degrees of freedom of the scale's estimate, and so of t quantiles; infinite if it is known."""
    return np.inf if fitted.is_scale_known else max(fitted.residual_df, 1.0)


def multiple_for(level: float, df: float) -> float:
    """How many standard errors an interval reaches to each side."""
    return float(stdtrit(df, (1 + level) / 2))


def scale_ratios(df: float, size: int, rng: np.random.Generator) -> Floats:
    """Draws of the true scale over its estimate. A normal draw with such a variance is one of t."""
    return np.ones(size) if np.isinf(df) else df / rng.chisquare(df, size)


def covariance_root(covariance: Floats) -> Floats:
    """R with R Rᵀ equal to the covariance, which may be singular and have rows of any scale."""
    lengths = np.sqrt(np.maximum(covariance.diagonal(), 0))
    unit = np.where(lengths > 0, lengths, 1)
    values, vectors = np.linalg.eigh(covariance / unit / unit[:, None])
    return lengths[:, None] * vectors * np.sqrt(np.maximum(values, 0))


def _with_limits(estimate: Floats, error: Floats, multiple: float) -> pd.DataFrame:
    lower, upper = estimate - multiple * error, estimate + multiple * error
    return pd.DataFrame({"estimate": estimate, "std_error": error, "lower": lower, "upper": upper})


def pointwise(fitted: Fitted, estimate: Floats, error: Floats, level: float) -> pd.DataFrame:
    return _with_limits(estimate, error, multiple_for(level, scale_df(fitted)))


def combination(marginal: Marginal, parts: Sequence[tuple[float, Frame]], bands: Bands) -> pd.DataFrame:
    """The weighted sum of the terms' values in several frames, with its band, for each row.

    A simultaneous band's multiple is a quantile of the largest standardised error, by simulation (Ruppert,
    Wand and Carroll 2003, §6.5).
    """
    design, blocks, n = marginal.design, marginal.blocks, parts[0][1].n_rows
    reached = np.zeros(design.size, bool)
    for block in blocks:
        reached[block.columns] = True
    for mixing in design.mixings:
        reached[mixing.columns] |= reached[mixing.columns].any()
    root = covariance_root(marginal.covariance[np.ix_(reached, reached)])
    rng, n_draws = np.random.default_rng(bands.seed), _DRAWS if bands.simultaneous else 0
    draws = rng.normal(size=(len(root), n_draws)) * np.sqrt(scale_ratios(marginal.df, n_draws, rng))
    estimate, error, largest = np.zeros(n), np.zeros(n), np.zeros(draws.shape[1])
    size = min(block_rows(design.size), 1024)
    for start in range(0, n, size):
        rows, L = slice(start, start + size), np.zeros((min(size, n - start), len(root)))
        for weight, frame in parts:
            some = frame.take(rows)
            L += weight * design.matrix(some, blocks).values[:, reached]
            estimate[rows] += weight * sum(block.term.offset(some) for block in blocks)
        estimate[rows] += L @ marginal.beta[reached]
        spread = L @ root
        error[rows] = lengths = np.linalg.norm(spread, axis=1)
        standardised = spread[lengths > 0] / lengths[lengths > 0, None]
        largest = np.maximum(largest, np.abs(standardised @ draws).max(axis=0, initial=0))
    least = multiple_for(bands.level, marginal.df)
    multiple = max(np.quantile(largest, bands.level), least) if bands.simultaneous else least
    return _with_limits(estimate, error, multiple)
