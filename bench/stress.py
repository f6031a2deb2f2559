"""Random small, awkward models beside mgcv."""

from __future__ import annotations

import subprocess
import tempfile
import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import fastgam
from fastgam.families.base import Parameters
from fastgam.families.registry import as_family

# The rules for searching again were chosen on other seeds than these.
SEEDS, SLACK = [*range(980_000, 981_200), *range(990_000, 991_200)], 0.01
# Each has the centre and the spread of its first linear predictor.
_FAMILIES = {
    "gaussian()": (0, 2),
    "gaussian(link=log)": (2, 0.5),
    "binomial()": (0, 1.5),
    "binomial(link=cloglog)": (-0.5, 0.8),
    "poisson()": (1, 0.8),
    "quasipoisson()": (1, 0.8),
    "Gamma(link=log)": (1, 0.7),
    "inverse.gaussian(link=log)": (0, 0.4),
    "nb()": (1, 0.8),
    "tw()": (0.5, 0.7),
    "betar()": (0, 0.8),
    "scat()": (0, 2),
    "gaulss()": (0, 2),
}
_TERMS = (
    "s({a})",
    "s({a})",
    "s({a}, bs='cr', k={k})",
    "s({a}, bs='ps', k={k})",
    "s({a}, bs='ts', k={k})",
    "s({a}, bs='cc', k={k})",
    "s({a}, {b}, k=12)",
    "te({a}, {b}, k=4)",
    "g + s({a}, by=g, k=5)",
    "s({a}, by={b}, k=5)",
    "{a}",
    "g * {a}",
    "s({a}, k={k}) + s(h, bs='re')",
)


class Case(NamedTuple):
    formulas: list[str]
    family: str
    method: str
    data: pd.DataFrame


def _covariate(rng: np.random.Generator, n: int, earlier: np.ndarray) -> np.ndarray:
    x, kind = rng.uniform(size=n), rng.integers(6)
    if kind == 0:  # skewed
        return rng.lognormal(0, 1.2, n)
    if kind == 1:  # tied
        return np.round(x * rng.integers(11, 30))
    if kind == 2:  # with outliers
        return np.where(rng.uniform(size=n) < 0.02, 10 * rng.normal(size=n), x)
    return np.tanh(earlier / earlier.std()) + 0.05 * x if kind == 3 else x  # nearly a function of another


def case(seed: int) -> Case:
    rng = np.random.default_rng(seed)
    n, x = int(20 * 100 ** rng.uniform()), []
    for _ in range(6):
        x.append(_covariate(rng, n, x[-1] if x else rng.uniform(size=n)))
    g, h = rng.permutation(n) % 3, rng.permutation(n) % min(n // 4, 20)
    count = rng.integers(1, 2 + (n > 40) + (n > 100))
    terms = [
        rng.choice(_TERMS).format(a=f"x{2 * j}", b=f"x{2 * j + 1}", k=rng.integers(5, 11))
        for j in range(count)
    ]
    ranks = [own.argsort().argsort() / n for own in x[: 2 * count]]
    f = sum(rng.choice([0, 0.3, 1]) * np.sin(rng.uniform(1, 8) * own + rng.uniform(0, 6)) for own in ranks)
    f = f + rng.choice([0, 0.5]) * rng.normal(size=20)[h] + rng.choice([0, 0.4]) * g
    name = str(rng.choice(list(_FAMILIES)))
    (centre, spread), family = _FAMILIES[name], as_family(name.replace("quasi", ""))
    is_rare = name.startswith(("binomial", "poisson", "nb")) and rng.uniform() < 0.3
    typical = family.example(np.full(n, 0.5), ranks[0])
    eta = np.vstack([centre - 3 * is_rare + spread * (f - f.mean()), typical.eta[1:]])
    y = family.sample(rng, Parameters(eta, typical.theta, typical.scale / 2 ** ("log" in name)), np.ones(n))
    if family.has_scale and rng.uniform() < 0.25:
        y = np.where(rng.uniform(size=n) < 0.02, 5 * y, y)
    columns = {"y": y, **{f"x{j}": own for j, own in enumerate(x)}}
    data = pd.DataFrame(columns).assign(g=[f"g{j}" for j in g], h=[f"h{j:02}" for j in h])
    formulas = [
        "y ~ " + " + ".join(dict.fromkeys(" + ".join(terms).split(" + "))),
        *["~ s(x0, k=5)"] * (name == "gaulss()"),
    ]
    return Case(formulas, name, "ML" if rng.uniform() < 0.15 and len(formulas) == 1 else "REML", data)


def by_mgcv(cases: list[Case]) -> np.ndarray:
    """Each criterion, or NaN where mgcv fails or does not converge."""
    with tempfile.TemporaryDirectory() as folder:
        for j, own in enumerate(cases):
            own.data.to_csv(Path(folder, f"{j}.csv"), index=False)
            Path(folder, f"{j}.txt").write_text("\n".join([own.family, own.method, *own.formulas, ""]))
        command = ["Rscript", str(Path(__file__).with_name("stress.R")), folder, str(len(cases))]
        return np.array(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.split(), float)


def outcome(own: Case, theirs: float) -> str:
    try:
        with warnings.catch_warnings(action="ignore", category=fastgam.FastGAMWarning):
            model = fastgam.gam(own.formulas, own.data, own.family, method=own.method)
    except fastgam.FastGAMError:
        return "refused"
    if not model.converged_:
        return "not converged"
    values = (
        *model.predict(pred_type="link", se_fit=True),
        model.summary().smooth,
        model.edf_,
        model.criterion_,
    )
    if any(np.isnan(part).any(axis=None) for part in values):
        return "NaN"
    return (
        "worse"
        if model.criterion_ > theirs + SLACK
        else "better"
        if model.criterion_ < theirs - SLACK
        else "converged"
    )


def stress() -> list[dict[str, str]]:
    """2,400 random models. A criterion is better or worse if it differs from mgcv's by over 0.01."""
    cases = list(map(case, SEEDS))
    counts = Counter(
        (bool(np.isfinite(theirs)), outcome(own, theirs))
        for own, theirs in zip(cases, by_mgcv(cases), strict=True)
    )
    names = "converged", "better", "worse", "not converged", "refused", "NaN"
    return [
        {"mgcv": "fits" if fits else "fails"} | {name: str(counts[fits, name]) for name in names}
        for fits in (True, False)
    ]
