"""Whether the bands and the tests have the error rates that they state."""

from __future__ import annotations

import warnings

import numpy as np

import fastgam
from bench.workloads import TP

REPLICATES, ROWS = 500, 400


def _replicate(family: str, seed: int) -> list[float]:
    data = fastgam.datasets.simulate(ROWS, family, seed=seed)
    model = fastgam.gam(f"y ~ {TP}", data, family)
    whole = model.intervals(pred_type="link")
    slope = np.polyfit(data["f0"] + data["f1"] + data["f2"], data["eta"], 1)[0]
    truth, term = slope * (data["f2"] - data["f2"].mean()), model.smooth_estimates("s(x2)", data)
    return [
        data["eta"].between(whole["lower"], whole["upper"]).mean(),
        truth.between(term["lower"], term["upper"]).mean(),
        model.summary().smooth.loc["s(x3)", "p_value"] < 0.05,
        model.converged_,
    ]


def coverage() -> list[dict[str, str]]:
    """500 tables of 400 rows from `datasets.simulate`, in which x3 has no effect; 95% bands and 5% tests."""
    names, rows = ("η covered", "s(x2) covered", "s(x3) rejected", "Converged"), []
    for family in ("gaussian", "binomial", "poisson"):
        with warnings.catch_warnings(action="ignore", category=fastgam.FastGAMWarning):
            shares = np.mean([_replicate(family, seed) for seed in range(REPLICATES)], axis=0)
        rows.append(
            {"Family": family} | {name: f"{share:.1%}" for name, share in zip(names, shares, strict=True)}
        )
    return rows
