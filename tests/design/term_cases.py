"""Models with factor smooths, t2, matrix arguments, point constraints and penalised parametric terms."""

import numpy as np
import pandas as pd
from reference.cases import simulated

LAGS = 6
DIFFERENCES = np.diff(np.eye(LAGS), 2, axis=0)
MATRICES = {
    "S": DIFFERENCES.T @ DIFFERENCES,
    "ridge": np.eye(LAGS),
    "ramp": np.diag(np.arange(LAGS, dtype=float)),
    "two": np.eye(2),
    "chain": np.diff(np.eye(12), axis=0).T @ np.diff(np.eye(12), axis=0),
    "twelve": np.eye(12),
}


def table(n, seed):
    """The usual columns, with matrices and responses that depend on them."""
    rng = np.random.default_rng(seed)
    columns = dict(simulated(n, seed).items())
    lag = np.tile(np.arange(LAGS, dtype=float), (n, 1))
    history, signal = rng.uniform(size=(n, LAGS)).round(4), rng.normal(size=(n, LAGS)).round(4)
    effect = (np.sin(4 * history) * np.exp(-lag / 3) + 0.3 * signal * np.sin(lag)).sum(axis=1)
    shares = rng.multinomial(16, np.full(LAGS, 1 / LAGS), n) / 16
    h = np.where(columns["event"] > 0, "p", "q")[rng.permutation(n)]
    bend = columns["x"] * np.sin(5 * columns["z"]) * np.where(h == "p", 1, -1)
    return columns | {
        "h": pd.Series(h, dtype="category"),
        "lag": lag,
        "history": history,
        "tied": history.round(1),
        "signal": signal,
        "shares": shares,
        "total": (columns["y"] + effect).round(6),
        "bent": (columns["y"] + bend).round(6),
    }


def case(formula, **arguments):
    return {"formula": formula, "arguments": arguments}


# In para_pen a string names one of MATRICES.
CASES = {
    "fs": case("y ~ s(x) + s(z, g, bs='fs', k=6)"),
    "fs-cr": case("y ~ s(x) + s(g, z, bs='fs', k=6, xt='cr')"),
    "fs-ps": case("y ~ s(x) + s(z, g, bs='fs', k=7, xt=list(bs='ps'))"),
    "fs-m1": case("y ~ s(x) + s(v, subject, bs='fs', k=4, m=1)"),
    "fs-cc": case("y ~ s(z) + s(x, g, bs='fs', k=6, xt='cc')", knots={"x": [0, 1]}),
    "fs-by": case("y ~ s(x) + s(z, g, bs='fs', k=6, m=1, by=w)"),
    "sz": case("y ~ s(x) + s(z, k=6) + s(g, z, bs='sz', k=6)"),
    "sz-id": case("y ~ s(x) + s(v, k=4) + s(subject, v, bs='sz', k=4, id=1, xt=list(bs='cr'))"),
    "sz-two": case("bent ~ s(x) + s(h, z, bs='sz', k=6, id=1) + s(g, h, z, bs='sz', k=5, id=2)"),
    "sz-2d": case("bent ~ s(x, z, k=15) + s(x, z, h, bs='sz', k=12, id=1)"),
    "sz-select": case("y ~ s(x) + s(g, z, bs='sz', k=6, id=1)", select=True),
    "t2": case("y ~ t2(x, u) + s(z)"),
    "t2-full": case("y ~ t2(x, u, full=TRUE, bs=c('ps','tp'), k=c(6,5))"),
    "t2-d": case("y ~ t2(x, u, z, d=c(2,1), k=c(10,4))"),
    "t2-3": case("y ~ t2(x, u, z, k=c(4,4,3))"),
    "t2-ord": case("y ~ t2(x, u, ord=c(0,1)) + t2(z, v, ord=2, k=4)"),
    "t2-cc": case("y ~ t2(x, u, bs='cc')"),
    "t2-re": case("y ~ s(x) + t2(z, g, bs=c('cr','re'))"),
    "t2-by": case("bent ~ h + t2(x, z, by=h, k=4, id=1) + t2(u, v, by=w, k=3)"),
    "t2-ml": case("y ~ t2(x, u)", method="ML"),
    "t2-gcv": case("y ~ t2(x, u)", method="GCV.Cp"),
    "t2-select": case("y ~ t2(x, u)", select=True),
    "t2-nested": case("y ~ s(x, bs='cr') + t2(x, u)"),
    "te-re": case("y ~ s(x) + te(z, g, bs=c('cr','re'))"),
    "te-re-nested": case("y ~ s(x) + s(z, bs='cr') + te(z, g, bs=c('cr','re'))"),
    "ti-re": case("y ~ s(x) + s(z) + s(g, bs='re') + ti(z, g, bs=c('tp','re'))"),
    "te-ds-cp": case("y ~ te(u, x, bs=c('ds','cp'), k=c(5,6))", knots={"x": [-0.1, 1.1]}),
    "te-gp-bs": case("y ~ te(u, x, bs=c('gp','bs'), k=c(5,6))"),
    "te-mrf": case("y ~ te(x, subject, bs=c('cr','mrf'), k=c(4,12), xt=list(NULL, list(penalty=chain)))"),
    "re-given": case("y ~ s(x) + s(subject, bs='re', xt=list(S=list(chain, twelve), rank=c(11,12)))"),
    "sum": case("total ~ s(history) + s(x)"),
    "sum-tied": case("total ~ s(tied, k=6) + s(x)", method="ML"),
    "signal": case("total ~ s(lag, by=signal, k=5) + s(x)"),
    "signal-own-points": case("total ~ s(history, by=signal, bs='ps') + s(x)"),
    "signal-centred": case("total ~ s(history, by=shares, bs='cr') + s(x)"),
    "lags": case("total ~ te(history, lag, by=shares, k=4) + s(x)"),
    "lags-ti": case("total ~ s(tied, k=5) + ti(tied, lag, k=4)"),
    "lags-t2": case("total ~ t2(tied, lag, by=signal, k=4)"),
    "lags-id": case("total ~ s(history, bs='cr', k=6, id=1) + s(tied, by=signal, bs='cr', k=6, id=1)"),
    "pc": case("y ~ s(x, pc=0.3) + s(z, bs='cr', pc=list(z=1.2))"),
    "pc-2d": case("y ~ s(x, u, k=20, pc=c(0.2, 0.7))", method="ML"),
    "pc-by": case("y ~ g + s(z, by=g, k=5, pc=0.5) + ti(x, by=w, pc=0.5)"),
    "pc-select": case("y ~ s(x, pc=0.3)", select=True),
    "pc-signal": case("total ~ s(history, by=signal, pc=0.5) + s(x)"),
    "para": case("total ~ s(x) + signal", para_pen={"signal": {"S": ["S"]}}),
    "para-two": case(
        "total ~ s(x) + signal + z + g",
        para_pen={"g": {"S": ["two"]}, "signal": {"S": ["S", "ridge"], "rank": [4, 6]}},
    ),
    "para-three": case("total ~ signal + s(x)", para_pen={"signal": {"S": ["S", "ramp", "ridge"]}}),
    "para-fixed": case(
        "total ~ signal + s(x)", method="ML", para_pen={"signal": {"S": ["S", "ramp"], "sp": [-1, 2]}}
    ),
    "para-gcv": case("total ~ signal + s(x)", method="GCV.Cp", para_pen={"signal": {"S": ["S"]}}),
}
