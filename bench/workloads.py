"""The models that are timed, and their data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

TP = "s(x0) + s(x1) + s(x2) + s(x3)"
CR = TP.replace(")", ", bs='cr')")
LARGE = CR.replace("'cr'", "'cr', k=20") + " + te(x4, x5, k=c(8, 8))"


@dataclass(frozen=True)
class Workload:
    name: str
    rows: int
    family: str
    formula: str | tuple[str, ...]
    repeats: int  # warm fits, each on a new table
    python_peers: bool = False  # they take four cubic smooths and no formula
    predict_rows: int = 0  # if set, what is timed is a prediction with standard errors
    function: str = "gam"  # mgcv's bam is given discrete=TRUE


WORKLOADS = {
    workload.name: workload
    for workload in (
        Workload("gaussian-500", 500, "gaussian", f"y ~ {TP}", 21),
        Workload("poisson-5k", 5_000, "poisson", f"y ~ {TP}", 9),
        Workload("binomial-100k", 100_000, "binomial", f"y ~ {TP} + te(x4, x5)", 2),
        Workload("cr-gaussian-500", 500, "gaussian", f"y ~ {CR}", 21, python_peers=True),
        Workload("cr-poisson-5k", 5_000, "poisson", f"y ~ {CR}", 9, python_peers=True),
        Workload("cr-binomial-100k", 100_000, "binomial", f"y ~ {CR}", 2, python_peers=True),
        Workload("nb-20k", 20_000, "nb()", f"y ~ {TP}", 2),
        Workload("gaulss-20k", 20_000, "gaulss()", ("y ~ s(x0) + s(x1) + s(x2)", "~ s(x3)"), 2),
        Workload("predict-1m", 5_000, "poisson", f"y ~ {CR} + te(x4, x5)", 3, predict_rows=1_000_000),
        Workload("bam-gaussian-1m", 1_000_000, "gaussian", f"y ~ {LARGE}", 3, function="bam"),
        Workload("bam-binomial-1m", 1_000_000, "binomial", f"y ~ {LARGE}", 3, function="bam"),
        Workload("bam-binomial-10m", 10_000_000, "binomial", f"y ~ {LARGE}", 1, function="bam"),
    )
}


def table(rows: int, family: str, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=(6, rows))
    f = 2 * np.sin(np.pi * x[0]) + np.exp(2 * x[1]) + 2 * np.sin(3 * x[4]) * np.cos(4 * x[5])
    f += 0.2 * x[2] ** 11 * (10 * (1 - x[2])) ** 6 + 10 * (10 * x[2]) ** 3 * (1 - x[2]) ** 10
    f -= f.mean()
    draws = {
        "gaussian": lambda: rng.normal(f, 2),
        "poisson": lambda: rng.poisson(np.exp(1 + f / 5)),
        "nb()": lambda: rng.negative_binomial(3, 3 / (3 + np.exp(1 + f / 5))),
        "gaulss()": lambda: rng.normal(f, 2 * np.exp(np.sin(2 * np.pi * x[3]) / 2)),
        "binomial": lambda: rng.binomial(1, 1 / (1 + np.exp(-f / 3))),
    }
    return pd.DataFrame({"y": draws[family]().astype(float), **{f"x{j}": x[j] for j in range(6)}})
