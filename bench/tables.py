"""The benchmarks' data. Every table has the columns y and x0 to x5, as numbers."""

from __future__ import annotations

import io
import subprocess

import numpy as np
import pandas as pd

SIDE = 200  # of the lattice


def _frame(y: np.ndarray, *x: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({"y": y, **{f"x{j}": x[j] if j < len(x) else 0 for j in range(6)}}, dtype=float)


def _peaks(x: np.ndarray) -> np.ndarray:
    return 0.2 * x**11 * (10 * (1 - x)) ** 6 + 10 * (10 * x) ** 3 * (1 - x) ** 10


def _response(rng: np.random.Generator, family: str, f: np.ndarray, x: np.ndarray) -> np.ndarray:
    f = f - f.mean()
    draws = {
        "gaussian": lambda: rng.normal(f, 2),
        "poisson": lambda: rng.poisson(np.exp(1 + f / 5)),
        "nb()": lambda: rng.negative_binomial(3, 3 / (3 + np.exp(1 + f / 5))),
        "gaulss()": lambda: rng.normal(f, 2 * np.exp(np.sin(2 * np.pi * x[3]) / 2)),
        "binomial": lambda: rng.binomial(1, 1 / (1 + np.exp(-f / 3))),
        # A Poisson number of exponential amounts has the power 1.5.
        "tw()": lambda: rng.gamma(rng.poisson(np.exp(f / 10)), np.exp(f / 10)),
        "betar()": lambda: rng.beta(10 / (1 + np.exp(-f / 5)), 10 / (1 + np.exp(f / 5))),
        "cox.ph()": lambda: rng.exponential(np.exp(-f / 5)),
    }
    return draws[family]()


def table(rows: int, family: str, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=(6, rows))
    f = 2 * np.sin(np.pi * x[0]) + np.exp(2 * x[1]) + 2 * np.sin(3 * x[4]) * np.cos(4 * x[5]) + _peaks(x[2])
    return _frame(_response(rng, family, f, x), *x)


def two_curves(rows: int, family: str, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=(2, rows))
    return _frame(_response(rng, family, 4 * np.sin(np.pi * x[0]) + np.exp(2 * x[1]), x), *x)


def survival(rows: int, family: str, seed: int) -> pd.DataFrame:
    """The times y, and in x4 whether each is an event."""
    data, censored_at = table(rows, family, seed), np.random.default_rng([seed, 1]).exponential(3, rows)
    return data.assign(y=np.minimum(data["y"], censored_at), x4=1.0 * (data["y"] <= censored_at))


def groups(rows: int, family: str, seed: int) -> pd.DataFrame:
    """Each of the 30 levels of x4 has its own curve in x0."""
    rng = np.random.default_rng(seed)
    x, group = rng.uniform(size=(4, rows)), rng.integers(30, size=rows)
    level, height, phase = rng.normal(size=(3, 30))[:, group]
    f = 2 * level + 3 * height * np.sin(5 * x[0] + phase)
    return _frame(_response(rng, family, f, x), *x, group)


def sites(rows: int, family: str, seed: int) -> pd.DataFrame:
    """Curves in x0, x1 and x2, and an intercept for each of the 200 levels of x4."""
    rng = np.random.default_rng(seed)
    x, site = rng.uniform(size=(4, rows)), rng.integers(200, size=rows)
    f = 2 * np.sin(np.pi * x[0]) + np.exp(2 * x[1]) + _peaks(x[2]) + rng.normal(0, 1.5, 200)[site]
    return _frame(_response(rng, family, f, x), *x, site)


def series(rows: int, family: str, seed: int) -> pd.DataFrame:
    """Each of the 30 levels of x1 has its own curve in x0. The residuals are AR(1)."""
    import scipy.signal  # which the cold start must not wait for

    rng = np.random.default_rng(seed)
    x, curve = rng.uniform(size=rows), np.arange(rows) * 30 // rows
    departures = rng.normal(size=(30, 5))[curve] * np.cos(np.pi * np.outer(x, range(5))) / np.arange(1, 6)
    residuals = scipy.signal.lfilter([1], [1, -0.3], rng.normal(size=rows))
    return _frame(np.sin(2 * np.pi * x) + departures.sum(axis=1) + residuals, x, curve)


def crossed(rows: int, family: str, seed: int) -> pd.DataFrame:
    """A curve in x0, and crossed intercepts: x1 has ten rows to a level, and x2 has 500 levels."""
    rng = np.random.default_rng(seed)
    x, many, few = rng.uniform(size=rows), rng.integers(rows // 10, size=rows), rng.integers(500, size=rows)
    f = np.sin(2 * np.pi * x) + rng.normal(0, 0.7, rows // 10)[many] + rng.normal(0, 0.4, 500)[few]
    return _frame(
        rng.normal(f) if family == "gaussian" else rng.binomial(1, 1 / (1 + np.exp(-f))), x, many, few
    )


def curves(rows: int, family: str, seed: int) -> pd.DataFrame:
    """Fifty rows on each of the curves that x1 names."""
    rng = np.random.default_rng(seed)
    x, curve = rng.uniform(size=rows), np.arange(rows) // 50
    own = rng.normal(size=(rows // 50, 5))[curve] * np.cos(np.pi * np.outer(x, range(5))) / np.arange(1, 6)
    return _frame(rng.normal(np.sin(2 * np.pi * x) + own.sum(axis=1), 0.5), x, curve)


def field(rows: int, family: str, seed: int) -> pd.DataFrame:
    """A curve in x0, and a surface over the lattice's cells x1."""
    rng = np.random.default_rng(seed)
    x, cell = rng.uniform(size=rows), rng.integers(SIDE**2, size=rows)
    return _frame(
        rng.normal(np.sin(2 * np.pi * x) + np.sin(cell // SIDE / 11) * np.cos(cell % SIDE / 7)), x, cell
    )


def subjects(rows: int, family: str, seed: int) -> pd.DataFrame:
    """Curves in x0 and x1. Each subject x2 has its own line in x3, and AR(1) residuals over 50 visits x4."""
    rng = np.random.default_rng(seed)
    x, (subject, visit) = rng.uniform(size=(2, rows)), np.divmod(np.arange(rows), 50)
    lines = rng.multivariate_normal([0, 0], [[1, 0.3], [0.3, 0.5]], rows // 50)[subject]
    serial = np.linalg.cholesky(0.6 ** abs(visit[:50] - visit[:50, None])) @ rng.normal(size=(50, rows // 50))
    f = np.sin(2 * np.pi * x[0]) + np.exp(2 * x[1]) / 3 + lines[:, 0] + lines[:, 1] * visit / 25
    return _frame(f + serial.T.ravel(), *x, subject, visit / 25, visit)


def lattice(side: int = SIDE) -> dict[str, list[str]]:
    steps = (0, 1), (1, 0), (0, -1), (-1, 0)
    names = {divmod(cell, side): str(cell) for cell in range(side**2)}
    return {
        name: [names[i + a, j + b] for a, b in steps if (i + a, j + b) in names]
        for (i, j), name in names.items()
    }


def inst_eval(rows: int, family: str, seed: int) -> pd.DataFrame:
    """lme4's lecture ratings from ETH Zurich, shuffled: service, student, lecturer and department."""
    code = "write.csv(data.matrix(lme4::InstEval[c('y', 'service', 's', 'd', 'dept')]), row.names = FALSE)"
    text = subprocess.run(["Rscript", "-e", code], stdout=subprocess.PIPE, text=True, check=True).stdout
    return _frame(*pd.read_csv(io.StringIO(text)).sample(rows, random_state=seed).to_numpy().T)
