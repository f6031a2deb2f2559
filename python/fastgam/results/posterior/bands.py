"""Linear functions of the coefficients, with pointwise or simultaneous bands."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from fastgam.data import Floats, Frame
from fastgam.design.design import Block, Design, SmoothBlock, block_rows
from fastgam.results.fitted import Fitted

_DRAWS = 10_000


class Bands(NamedTuple):
    level: float
    simultaneous: bool
    seed: int | None
    df: float  # as `scale_df` gives it


@dataclass(frozen=True, eq=False)
class Marginal:
    """Some terms of a design, and the distribution of its working coefficients."""

    design: Design
    blocks: Sequence[Block]
    beta: Floats
    covariance: Floats


def scale_df(fitted: Fitted) -> float:
    """The degrees of freedom of the scale's estimate, and so of t quantiles; infinite if it is known."""
    return np.inf if fitted.objective.scale is not None else max(fitted.residual_df, 1.0)


def multiple_for(level: float, df: float) -> float:
    """How many standard errors an interval reaches to each side."""
    return float(stdtrit(df, (1 + level) / 2))


def scale_ratios(df: float, size: int, rng: np.random.Generator) -> Floats:
    """Draws of the true scale over its estimate. A normal draw with such a variance is one of t."""
    return np.ones(size) if np.isinf(df) else df / rng.chisquare(df, size)


def covariance_root(covariance: Floats) -> Floats:
    """It may be singular, and its rows of any scale."""
    lengths = np.sqrt(np.maximum(covariance.diagonal(), 0))
    unit = np.where(lengths > 0, lengths, 1)
    values, vectors = np.linalg.eigh(covariance / unit / unit[:, None])
    return lengths[:, None] * vectors * np.sqrt(np.maximum(values, 0))


def with_limits(estimate: Floats, error: Floats, multiple: float) -> pd.DataFrame:
    lower, upper = estimate - multiple * error, estimate + multiple * error
    return pd.DataFrame({"estimate": estimate, "std_error": error, "lower": lower, "upper": upper})


def pointwise(estimate: Floats, error: Floats, level: float, df: float) -> pd.DataFrame:
    return with_limits(estimate, error, multiple_for(level, df))


def combination(marginal: Marginal, parts: Sequence[tuple[float, Frame]], bands: Bands) -> pd.DataFrame:
    """For each row, the weighted sum of the terms' values in several frames.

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
    draws = rng.normal(size=(len(root), n_draws)) * np.sqrt(scale_ratios(bands.df, n_draws, rng))
    estimate, error, largest = np.zeros(n), np.zeros(n), np.zeros(draws.shape[1])
    for start in range(0, n, size := min(block_rows(design.size), 1024)):
        rows, L = slice(start, start + size), np.zeros((min(size, n - start), len(root)))
        for weight, frame in parts:
            L += weight * design.matrix(some := frame.take(rows), blocks).values[:, reached]
            estimate[rows] += weight * sum(b.term.offset(some) for b in blocks if isinstance(b, SmoothBlock))
        estimate[rows] += L @ marginal.beta[reached]
        error[rows] = lengths = np.linalg.norm(spread := L @ root, axis=1)
        standardised = spread[lengths > 0] / lengths[lengths > 0, None]
        largest = np.maximum(largest, np.abs(standardised @ draws).max(axis=0, initial=0))
    least = multiple_for(bands.level, bands.df)
    multiple = max(np.quantile(largest, bands.level), least) if bands.simultaneous else least
    return with_limits(estimate, error, multiple)
