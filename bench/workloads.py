"""The models that are timed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from bench import tables

TP = "s(x0) + s(x1) + s(x2) + s(x3)"
CR = TP.replace(")", ", bs='cr')")
LARGE = CR.replace("'cr'", "'cr', k=20") + " + te(x4, x5, k=c(8, 8))"
RANDOM, LMER = "s(x1, bs='re') + s(x2, bs='re')", "(1 | x1) + (1 | x2)"
ALL_PEERS = "mgcv", "mgcv-rust", "pygam"  # those in Python take four cubic smooths and no formula


@dataclass(frozen=True)
class Workload:
    name: str
    rows: int
    family: str
    formula: str | tuple[str, ...]
    repeats: int  # warm fits, each on a new table
    peers: tuple[str, ...] = ("mgcv",)
    predict_rows: int = 0  # if set, what is timed is a prediction with standard errors
    function: str = "gam"  # mgcv's bam is given discrete=TRUE
    table: Callable[[int, str, int], pd.DataFrame] = tables.table
    factors: tuple[str, ...] = ()
    lmer: str = ""  # its formula
    mixed: tuple[str, ...] = ()  # for gamm: the grouping, its effects and the correlation
    weights: str = ""  # the name of a column
    rho: float = 0.0

    @property
    def formulas(self) -> tuple[str, ...]:
        return (self.formula,) if isinstance(self.formula, str) else self.formula


def _sparse(name: str, rows: int, family: str, formula: str, table: Callable, lmer: str = "") -> Workload:
    factors = tuple(f"x{j}" for j in range(1, 6) if f"x{j}" in formula)
    return Workload(
        name,
        rows,
        family,
        formula,
        1 + (rows < 10**6),
        ("lmer",) * bool(lmer),
        table=table,
        factors=factors,
        lmer=lmer,
    )


# These each lean on a different part of the code, so that no kind of model is left slow.
VARIED = (
    Workload("tiny", 100, "poisson", "y ~ s(x0) + s(x1)", 21, table=tables.two_curves),
    Workload(
        "by-factor", 5_000, "poisson", "y ~ s(x0, by=x4, k=6) + x4", 3, table=tables.groups, factors=("x4",)
    ),
    Workload("surface", 8_000, "gaussian", "y ~ s(x2, x3, k=300)", 3),
    Workload("tweedie", 10_000, "tw()", f"y ~ {TP}", 5),
    Workload("beta", 8_000, "betar()", f"y ~ {TP}", 5),
    Workload("cox", 8_000, "cox.ph()", f"y ~ {TP}", 5, table=tables.survival, weights="x4"),
    Workload(
        "bam-tweedie",
        200_000,
        "tw()",
        f"y ~ {TP} + s(x4, bs='re')",
        2,
        function="bam",
        table=tables.sites,
        factors=("x4",),
    ),
    Workload(
        "bam-curves",
        50_000,
        "gaussian",
        "y ~ s(x0) + s(x0, x1, bs='fs', m=1)",
        3,
        function="bam",
        table=tables.series,
        factors=("x1",),
        rho=0.3,
    ),
)

WORKLOADS = {
    workload.name: workload
    for workload in (
        *VARIED,
        Workload("gaussian-500", 500, "gaussian", f"y ~ {TP}", 21),
        Workload("poisson-5k", 5_000, "poisson", f"y ~ {TP}", 9),
        Workload("binomial-100k", 100_000, "binomial", f"y ~ {TP} + te(x4, x5)", 2),
        Workload("cr-gaussian-500", 500, "gaussian", f"y ~ {CR}", 21, peers=ALL_PEERS),
        Workload("cr-poisson-5k", 5_000, "poisson", f"y ~ {CR}", 9, peers=ALL_PEERS),
        Workload("cr-binomial-100k", 100_000, "binomial", f"y ~ {CR}", 2, peers=ALL_PEERS),
        Workload("nb-20k", 20_000, "nb()", f"y ~ {TP}", 2),
        Workload("gaulss-20k", 20_000, "gaulss()", ("y ~ s(x0) + s(x1) + s(x2)", "~ s(x3)"), 2),
        Workload("predict-1m", 5_000, "poisson", f"y ~ {CR} + te(x4, x5)", 3, predict_rows=1_000_000),
        Workload("bam-gaussian-1m", 1_000_000, "gaussian", f"y ~ {LARGE}", 3, function="bam"),
        Workload("bam-binomial-1m", 1_000_000, "binomial", f"y ~ {LARGE}", 3, function="bam"),
        Workload("bam-binomial-10m", 10_000_000, "binomial", f"y ~ {LARGE}", 1, function="bam"),
        _sparse(
            "insteval",
            73_421,
            "gaussian",
            f"y ~ x0 + {RANDOM} + s(x3, bs='re')",
            tables.inst_eval,
            f"y ~ x0 + {LMER} + (1 | x3)",
        ),
        _sparse(
            "crossed-1m",
            1_000_000,
            "gaussian",
            f"y ~ s(x0) + {RANDOM}",
            tables.crossed,
            f"y ~ splines::ns(x0, 9) + {LMER}",
        ),
        _sparse("crossed-binomial-1m", 1_000_000, "binomial", f"y ~ s(x0) + {RANDOM}", tables.crossed),
        _sparse("fs-2000", 100_000, "gaussian", "y ~ s(x0) + s(x0, x1, bs='fs')", tables.curves),
        _sparse(
            "mrf-200x200", 200_000, "gaussian", "y ~ s(x0) + s(x1, bs='mrf', xt=list(nb=nb))", tables.field
        ),
        Workload(
            "gamm-50k",
            50_000,
            "gaussian",
            "y ~ s(x0) + s(x1)",
            1,
            function="gamm",
            table=tables.subjects,
            factors=("x2",),
            mixed=("x2", "~1 + x3", "corAR1(form=~x4|x2)"),
        ),
    )
}
