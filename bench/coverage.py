"""Whether the bands and the tests have the error rates that they state."""

from __future__ import annotations

import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import fastgam
from bench.workloads import TP

REPLICATES, ROWS = 500, 400


def _table(family: str, seed: int) -> pd.DataFrame:
    data = fastgam.datasets.simulate(ROWS, family, seed=seed)
    slope = np.polyfit(data["f0"] + data["f1"] + data["f2"], data["eta"], 1)[0]
    return data.assign(truth=slope * (data["f2"] - data["f2"].mean()), table=seed)


def _replicate(family: str, data: pd.DataFrame) -> list[float]:
    model = fastgam.gam(f"y ~ {TP}", data, family)
    whole, term = model.intervals(pred_type="link"), model.smooth_estimates("s(x2)", data)
    return [
        data["eta"].between(whole["lower"], whole["upper"]).mean(),
        data["truth"].between(term["lower"], term["upper"]).mean(),
        model.summary().smooth.loc["s(x3)", "p_value"] < 0.05,
        model.converged_,
    ]


def _by_mgcv(family: str, tables: list[pd.DataFrame]) -> np.ndarray:
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        pd.concat(tables).to_csv(file.name, index=False)
        command = ["Rscript", str(Path(__file__).with_name("coverage.R")), file.name, family, f"y ~ {TP}"]
        text = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    return np.array(text.split(), float).reshape(len(tables), -1)


def coverage() -> list[dict[str, str]]:
    """500 tables of 400 rows from `datasets.simulate`, in which x3 has no effect; 95% bands and 5% tests."""
    names, rows = ("η covered", "s(x2) covered", "s(x3) rejected", "Converged"), []
    for family in ("gaussian", "binomial", "poisson"):
        tables = [_table(family, seed) for seed in range(REPLICATES)]
        with warnings.catch_warnings(action="ignore", category=fastgam.FastGAMWarning):
            ours = np.array([_replicate(family, data) for data in tables])
        for fitter, found in (("fastgam", ours), ("mgcv", _by_mgcv(family, tables))):
            shares = (f"{share:.1%}" for share in found.mean(axis=0))
            rows.append({"Family": family, "Fitter": fitter} | dict(zip(names, shares, strict=True)))
    return rows
