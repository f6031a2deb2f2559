"""The sweep's models and their tables: every family, every basis and each fitting function, at two sizes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import fastgam
from bench.tables import lattice

SIZES = 400, 5_000
BAM_SIZES = 5_000, 50_000
MAP_SIDE = 7  # of the lattice of regions
_LEVELS, _SUBJECT_ROWS = 8, 20
_THREE = "y ~ s(x0) + s(x1) + s(x2)"
_TWO = "y ~ s(x1) + s(x2)"


@dataclass(frozen=True)
class Case:
    """One call, spelt as both packages read it."""

    name: str
    formulas: tuple[str, ...]
    family: str = "gaussian()"
    function: str = "gam"
    rows: int = 0
    discrete: bool = True  # for bam
    correlation: str = ""  # for gamm, which always has a random intercept for each subject


_ONE_PREDICTOR = (
    "gaussian()", "binomial()", "poisson()", "Gamma(link=log)", "inverse.gaussian(link=log)",
    "quasipoisson()", "quasibinomial()", "quasi(link=log, variance='mu')", "nb()", "negbin(3)", "tw()",
    "Tweedie(1.5)", "betar()", "scat()", "ocat(R=4)", "ziP()", "cox.ph()",
)  # fmt: skip
_DRAWN_AS = {"quasipoisson": "nb", "quasibinomial": "binomial", "quasi": "nb"}
# mgcv has no counterpart of zaga.
_LATER_FORMULAS = {
    "gaulss()": ("~ s(x3)",),
    "gammals()": ("~ s(x3)",),
    "gumbls()": ("~ s(x3)",),
    "gevlss()": ("~ s(x3)", "~ 1"),
    "shash()": ("~ s(x3)", "~ 1", "~ 1"),
    "ziplss()": ("~ s(x3)",),
    "twlss()": ("~ 1", "~ s(x3)"),
    "multinom(K=2)": ("~ s(x3)",),
    "mvn(d=2)": ("y2 ~ s(x3)",),
}
_TERMS = {
    **{name: f"s(x2, bs='{name}')" for name in ("tp", "ts", "cr", "cs", "cc", "ps", "cp", "bs", "ad")},
    **{name: f"s(x2, x0, bs='{name}')" for name in ("ds", "gp")},
    "tp, 2-d": "s(x2, x0)",
    "sos": "s(latitude, longitude, bs='sos')",
    "mrf": "s(region, bs='mrf', xt=list(nb=neighbours))",
    "so": "s(x2, x0, bs='so', xt=list(bnd=boundary))",
    "re": "s(x2) + s(g, bs='re')",
    "fs": "s(x2, g, bs='fs')",
    "sz": "s(x2) + s(x2, g, bs='sz')",
    "by": "g + s(x2, by=g)",
    "te": "te(x2, x0)",
    "ti": "s(x2) + s(x0) + ti(x2, x0)",
    "t2": "t2(x2, x0)",
}
_BAM_FAMILIES = (
    "gaussian()",
    "binomial()",
    "poisson()",
    "Gamma(link=log)",
    "nb()",
    "tw()",
    "betar()",
    "scat()",
)


def _at(sizes: tuple[int, ...], *cases: Case) -> list[Case]:
    return [replace(case, rows=rows) for case in cases for rows in sizes]


def _short(family: str) -> str:
    return family.partition("(")[0]


CASES = [
    *_at(SIZES, *(Case(_short(family), (_THREE,), family) for family in _ONE_PREDICTOR)),
    *_at(SIZES, *(Case(_short(name), (_TWO, *later), name) for name, later in _LATER_FORMULAS.items())),
    *_at(SIZES, *(Case(name, (f"y ~ s(x1) + {term}",)) for name, term in _TERMS.items())),
    *_at(BAM_SIZES, *(Case(f"bam, {_short(family)}", (_THREE,), family, "bam") for family in _BAM_FAMILIES)),
    *_at(
        BAM_SIZES,
        Case("bam, te and by", ("y ~ g + s(x2, by=g) + te(x0, x1)",), "poisson()", "bam"),
        Case("bam, unrounded gaussian", (_THREE,), "gaussian()", "bam", discrete=False),
        Case("bam, unrounded poisson", (_THREE,), "poisson()", "bam", discrete=False),
    ),
    *_at(
        SIZES,
        Case("gamm, gaussian", (_THREE,), function="gamm"),
        Case("gamm, AR(1)", (_THREE,), function="gamm", correlation="corAR1()"),
        Case("gamm, poisson", (_THREE,), "poisson()", "gamm"),
    ),
]


def table_for(case: Case, seed: int) -> pd.DataFrame:
    """`fastgam.datasets.simulate`'s table, with factors and with x2 and x0 as places on a map."""
    family = _DRAWN_AS.get(_short(case.family), case.family)
    table, rng = fastgam.datasets.simulate(case.rows, family, seed=seed), np.random.default_rng([seed, 1])
    table = table.filter(regex="^(y|x|event)")
    group, subject = rng.integers(_LEVELS, size=case.rows), np.arange(case.rows) // _SUBJECT_ROWS
    if case.family == "gaussian()":
        table["y"] += rng.normal(0, 0.5, _LEVELS)[group] * (1 + np.sin(4 * table["x2"]))
    if case.function == "gamm":
        effects = rng.normal(0, 0.3, subject.max() + 1)[subject]
        is_count = case.family == "poisson()"
        table["y"] = table["y"] + (rng.poisson(np.exp(2 * effects)) if is_count else 3 * effects)
    cell = MAP_SIDE * (table["x2"] * MAP_SIDE).astype(int) + (table["x0"] * MAP_SIDE).astype(int)
    return table.assign(
        g=pd.Categorical(group),
        subject=pd.Categorical(subject),
        region=pd.Categorical(cell, range(MAP_SIDE**2)),
        latitude=160 * table["x2"] - 80,
        longitude=360 * table["x0"] - 180,
    )


def context() -> dict[str, object]:
    """The objects that the formulas name. sweep.R makes the same ones."""
    corners = pd.DataFrame({"x2": [-0.05, 1.05, 1.05, -0.05], "x0": [-0.05, -0.05, 1.05, 1.05]})
    return {"neighbours": lattice(MAP_SIDE), "boundary": [corners]}


def soap_knots() -> dict[str, np.ndarray]:
    x2, x0 = np.meshgrid(*2 * [np.linspace(0.1, 0.9, 5)])
    return {"x2": x2.ravel(), "x0": x0.ravel()}
