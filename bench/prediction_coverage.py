"""Whether prediction intervals cover new responses as often as they state, in old groups and in new ones."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import fastgam

REPLICATES, GROUPS, ROWS_PER_GROUP, NEW_ROWS = 300, 30, 10, 60


class Setting(NamedTuple):
    fit: Callable[[pd.DataFrame], fastgam.GAM]
    deviations: tuple[float, float, float]  # of a group's intercept, slope and wave
    options: dict[str, Any]  # for `intervals`


SETTINGS = {
    "re": Setting(lambda data: fastgam.gam("y ~ s(x) + s(g, bs='re')", data), (2, 0, 0), {}),
    "re, with a slope": Setting(
        lambda data: fastgam.gam("y ~ s(x) + s(g, bs='re') + s(g, x, bs='re')", data), (1, 2, 0), {}
    ),
    "fs": Setting(lambda data: fastgam.gam("y ~ s(x) + s(x, g, bs='fs', k=6)", data), (1, 1, 0.7), {}),
    "random=": Setting(
        lambda data: fastgam.gamm("y ~ s(x)", data, random={"g": "~1 + x"}), (1, 2, 0), {"random": True}
    ),
}


def _rows(rng: np.random.Generator, groups: np.ndarray, effects: np.ndarray) -> pd.DataFrame:
    x = rng.uniform(size=len(groups))
    intercept, slope, sine, cosine = effects[groups].T
    deviation = intercept + slope * x + sine * np.sin(5 * x) + cosine * np.cos(5 * x)
    y = np.sin(3 * x) + deviation + rng.normal(0, 0.3, len(groups))
    return pd.DataFrame({"x": x, "g": [f"g{j}" for j in groups], "y": y})


def _replicate(setting: Setting, seed: int) -> list[float]:
    """The share covered in old groups, in new ones, and in new ones with `unconditional=True`."""
    rng = np.random.default_rng(seed)
    effects = rng.normal(size=(GROUPS + NEW_ROWS, 4)) * [*setting.deviations, setting.deviations[-1]]
    model = setting.fit(_rows(rng, np.repeat(np.arange(GROUPS), ROWS_PER_GROUP), effects))
    old = _rows(rng, rng.integers(GROUPS, size=NEW_ROWS), effects)
    new = _rows(rng, GROUPS + np.arange(NEW_ROWS), effects)
    shares = []
    for rows, unconditional in ((old, False), (new, False), (new, True)):
        limits = model.intervals(rows, kind="prediction", unconditional=unconditional, **setting.options)
        shares.append(rows["y"].between(limits["lower"], limits["upper"]).mean())
    return shares


def prediction_coverage() -> list[dict[str, str]]:
    """95% prediction intervals from 300 tables of 30 groups of 10 rows, each for 60 further rows."""
    names, rows = ("Old groups", "New groups", "New groups, unconditional"), []
    for name, setting in SETTINGS.items():
        with warnings.catch_warnings(action="ignore", category=fastgam.FastGAMWarning):
            shares = np.mean([_replicate(setting, seed) for seed in range(REPLICATES)], axis=0)
        rows.append(
            {"Groups": name} | {key: f"{share:.1%}" for key, share in zip(names, shares, strict=True)}
        )
    return rows
