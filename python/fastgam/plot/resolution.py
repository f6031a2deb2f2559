"""Adds points to a grid wherever straight lines between them would misdraw a term."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fastgam.data import Floats

_MOST_HALVINGS = 16


def refined(
    grid: Floats, values_at: Callable[[Floats], Floats], observed: Floats, tolerance: float, most: int
) -> Floats:
    """A sorted grid on which lines miss the curves by at most `tolerance` times their height.

    Args:
        grid: The points to start from.
        values_at: Gives a row for each curve and a column for each point, with NaN where nothing is drawn.
        observed: The covariate's values. If they are skewed, whole wiggles can hide between two grid points.
        tolerance: A share of the height.
        most: The most points to end with.
    """
    values = values_at(grid)
    quantiles = np.quantile(observed, np.linspace(0, 1, 101)) if len(observed) else grid[:0]
    trials = np.setdiff1d(np.append((grid[1:] + grid[:-1]) / 2, quantiles), grid)
    for _ in range(_MOST_HALVINGS):
        if not len(trials) or len(grid) >= most or not np.isfinite(values).any():
            break
        found = values_at(trials)
        drawn = np.array([np.interp(trials, grid, curve) for curve in values])
        errors = np.nan_to_num(np.abs(found - drawn)).max(axis=0)
        worst = np.argsort(-errors)[: most - len(grid)]
        added = worst[errors[worst] > tolerance * (np.nanmax(values) - np.nanmin(values))]
        grid = np.append(grid, trials[added])
        order = np.argsort(grid)
        grid, values = grid[order], np.hstack([values, found[:, added]])[:, order]
        is_new = np.isin(grid, trials[added])
        trials = np.setdiff1d(((grid[1:] + grid[:-1]) / 2)[is_new[1:] | is_new[:-1]], grid)
    return grid
