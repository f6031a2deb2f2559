"""The models whose mgcv results are stored, and the simulated data that they are fitted to."""

import numpy as np
import pandas as pd


def simulated(n, seed):
    rng = np.random.default_rng(seed)
    x, z, u, v = rng.uniform(size=(4, n))
    g, subject = rng.integers(3, size=n), rng.integers(12, size=n)
    effect = np.random.default_rng(0).normal(size=(2, 12)) * 0.3
    f = np.sin(2 * np.pi * x) + 4 * (z - 0.4) ** 2 + 0.8 * np.sin(3 * x + 4 * u) + 0.3 * g * np.cos(5 * z)
    f = (f + effect[0, subject] + effect[1, subject] * (4 * v - 2)) / 2
    trials, exposure = rng.integers(1, 9, n), rng.uniform(0.5, 2, n)
    wins = rng.binomial(trials, 1 / (1 + np.exp(-f)))
    columns = {
        "x": x,
        "z": z,
        "u": u,
        "v": 4 * v - 2,
        "g": pd.Categorical.from_codes(g, ["a", "b", "c"]),
        "rank": pd.Categorical.from_codes(g, ["low", "mid", "high"], ordered=True),
        "subject": pd.Categorical.from_codes(subject, [f"s{j:02}" for j in range(12)]),
        "w": rng.uniform(0.3, 3, n),
        "some": (np.arange(n) % 7 > 0) * 1.0,
        "exposure": exposure,
        "y": 3 + f + 0.3 * rng.normal(size=n),
        "count": rng.poisson(exposure * np.exp(1.8 + f / 2)) * 1.0,
        "event": (rng.uniform(size=n) < 1 / (1 + np.exp(-2 * f))) * 1.0,
        "wins": wins * 1.0,
        "trials": trials * 1.0,
        "size": rng.gamma(12, (3 + f) / 12),
        "lat": 170 * x - 85,
        "lon": 360 * u - 180,
    }
    table = pd.DataFrame(columns).round(6)
    return table.assign(outcome=pd.Categorical.from_codes(table["event"].astype(int), ["no", "yes"]))


def tables(name):
    """The rows to fit, and new ones of which two lie outside their range."""
    new = simulated(8, seed=2)
    new.loc[0, ["x", "z"]], new.loc[1, ["x", "u"]] = (-0.08, 1.05), (1.1, -0.05)
    return simulated({"small": 300, "large": 2600}[name], seed=1), new


def case(formula, family="gaussian", data="small", **arguments):
    return {"formula": formula, "family": family, "data": data, "arguments": arguments}


TWO = " ~ s(x) + s(z, bs='cr', k=7)"

# The twelve subjects as a lattice of three rows, and a boundary around the unit square.
NEIGHBOURS = [[j for j in range(12) if abs(i // 4 - j // 4) + abs(i % 4 - j % 4) == 1] for i in range(12)]
LATTICE = ", ".join(f"s{i:02}=c{tuple(j + 1 for j in own)}" for i, own in enumerate(NEIGHBOURS))
FIELD = f"bs='mrf', xt=list(nb=list({LATTICE}))"
OUTLINE = "x=c(-0.1, 0.5, 1.2, 1.1, -0.15), u=c(-0.1, -0.03, -0.12, 1.1, 1.05)"
INNER_KNOTS = {"x": [0.2, 0.5, 0.8] * 3, "u": [0.2] * 3 + [0.5] * 3 + [0.8] * 3}

CASES = {
    "tp": case("y ~ s(x) + s(z) + s(u, m=1) + s(v, m=3)"),
    "tp-2d": case("y ~ s(x, u) + s(z, k=5, fx=TRUE)"),
    "tp-2d-m3": case("y ~ s(x, u, m=3, k=25)"),
    "tp-3d": case("y ~ s(x, z, u, k=40)"),
    "tp-no-null-space": case("y ~ x + s(x, m=c(2,0)) + s(z)"),
    "tp-thinned": case("y ~ s(x, u, k=20) + s(z)", data="large"),
    "tp-max-knots": case("y ~ s(x, xt=list(max.knots=50, seed=7))"),
    "tp-knots": case("y ~ s(x, k=6)", knots={"x": [0, 0.1, 0.25, 0.4, 0.55, 0.7, 0.9, 1]}),
    "ts": case("y ~ s(x, bs='ts') + s(z, u, bs='ts', k=15) + s(w, bs='ts')"),
    "cr-knots": case("y ~ s(x, bs='cr', k=5)", knots={"x": [0.1, 0.3, 0.5, 0.6, 0.9]}),
    "cs": case("y ~ s(x, bs='cs') + s(z, bs='cs')"),
    "cc": case("y ~ s(x, bs='cc') + s(z, bs='cc', k=6)", knots={"x": [0, 1]}),
    "ps": case("y ~ s(x, bs='ps') + s(z, bs='ps', m=c(1,3), k=12) + s(u, bs='ps', m=1)"),
    "ps-ridge": case("y ~ s(x, bs='ps', m=c(2,0))", knots={"x": [-0.05, 1.05]}),
    "cyclic-ps": case(
        "y ~ s(x, bs='cp') + s(z, bs='cp', m=c(1,3), k=6) + s(u, bs='cp', m=1)",
        knots={"x": [0, 1], "z": [0, 0.1, 0.3, 0.4, 0.7, 0.8, 1]},
    ),
    "bs": case("y ~ s(x, bs='bs') + s(z, bs='bs', m=2) + s(u, bs='bs', m=c(4,1))"),
    "bs-several": case("y ~ s(x, bs='bs', m=c(3,2,0)) + s(z, bs='bs')", knots={"z": [-0.2, 0.1, 0.9, 1.3]}),
    "ad-2d": case("y ~ s(x, u, bs='ad', k=6, m=1) + s(z, bs='ad', k=8, m=1, xt=list(bs='cr'))"),
    "ds": case("y ~ s(x, u, bs='ds', m=c(1,0.5)) + s(z, bs='ds')"),
    "ds-3d": case("y ~ s(x, z, u, bs='ds', m=c(2,0.5), k=30)"),
    "gp": case("y ~ s(x, bs='gp') + s(z, bs='gp', m=c(-1,0.8)) + s(u, bs='gp', m=c(2,0.5,1.5))"),
    "gp-matern": case("y ~ s(x, u, bs='gp', m=c(4,0.3)) + s(z, bs='gp', m=c(-5,0.2), k=8)"),
    "radial-thinned": case("y ~ s(x, u, bs='ds', k=20, xt=list(max.knots=80, seed=3)) + s(z, bs='gp')"),
    **{f"sos{m}": case(f"y ~ s(lat, lon, bs='sos', k=25, m={m})") for m in range(-2, 5)},
    "mrf": case(f"y ~ s(x) + s(subject, {FIELD})"),
    "mrf-low-rank": case(f"y ~ s(x) + s(subject, k=7, {FIELD}) + s(subject, by=v, k=9, {FIELD})"),
    "te-splines": case("y ~ te(x, u, bs=c('cp','bs'), np=FALSE)"),
    "ti-radial": case("y ~ s(x) + ti(x, u, bs=c('ds','gp'), k=4)"),
    "te-sos": case("y ~ te(lat, lon, z, d=c(2,1), bs=c('sos','cr'), k=c(12,4))"),
    "te-mrf": case(
        f"y ~ te(subject, v, bs=c('mrf','cr'), k=c(7,3), xt=list(list(nb=list({LATTICE})), NULL))"
    ),
    "select-radial": case("y ~ s(x, bs='gp') + s(z, u, bs='ds', k=15)", select=True),
    "id-radial": case("y ~ g + s(z, by=g, bs='gp', k=7, id=1) + s(x, bs='bs', id=2) + s(u, bs='bs', id=2)"),
    "re": case("y ~ s(x) + s(subject, bs='re') + s(subject, v, bs='re')"),
    "re-crossed": case("y ~ s(x) + s(subject, g, bs='re') + s(v, bs='re')"),
    "te": case("y ~ te(x, u) + s(z)"),
    "te-mixed": case("y ~ te(x, u, bs=c('cc','ps'), k=c(6,5)) + te(z, v, bs='tp', k=4)"),
    "te-d": case("y ~ te(x, u, z, d=c(2,1), k=c(12,4))"),
    "te-np-fx": case("y ~ te(x, u, bs='ps', np=FALSE, fx=c(TRUE,FALSE))"),
    "te-3": case("y ~ te(x, u, z, k=c(4,4,3))"),
    "ti": case("y ~ ti(x) + ti(u) + ti(x, u) + ti(z, v, bs='tp', mc=c(TRUE,FALSE))"),
    "ti-with-s": case("y ~ s(x) + s(u) + ti(x, u, bs=c('ps','cr'))"),
    "nested": case("y ~ s(x, bs='cr') + s(u, bs='cr') + te(x, u)"),
    "nested-3": case("y ~ s(x, bs='cr', k=6) + te(x, u, z, k=c(4,4,3))"),
    "nested-ps": case("y ~ s(x, bs='ps') + te(x, u, bs='ps')"),
    "nested-pair": case("y ~ te(x, u, k=4) + te(x, z, k=4)"),
    "nested-fx": case("y ~ s(x, bs='cr', k=5, fx=TRUE) + te(x, u, k=c(5,3))"),
    "by-factor": case("y ~ g + s(z, by=g, k=6) + s(x)"),
    "by-ordered": case("y ~ rank + s(z, k=6) + s(z, by=rank, k=6)"),
    "by-numeric": case("y ~ s(x) + s(z, by=v, k=6) + te(x, u, by=w, k=4)"),
    "by-id": case("y ~ g + s(z, by=g, bs='cr', id=1) + s(x, bs='cr')"),
    "id": case("y ~ s(x, bs='cr', k=8, id='a') + s(v, id='a') + s(z)"),
    "id-te": case("y ~ te(x, u, id=1, k=4) + te(z, v, id=1, k=4)"),
    "sp": case("y ~ s(x, bs='cr') + s(z, bs='cr', sp=40) + te(u, v, k=4)", sp=[-1, -1, 3, -1]),
    "select": case("y ~ s(x) + s(w) + te(z, u, k=4)", select=True),
    "select-by": case("y ~ g + s(z, by=g, bs='cr', k=6) + s(x, by=v, bs='cr')", select=True),
    "parametric": case("y ~ g * poly(z, 2) + log(w) + I(v^2) + s(x)"),
    "no-intercept": case("y ~ g + s(x) - 1"),
    "weights": case("y" + TWO, weights="w"),
    "gamma-reml": case("y" + TWO, gamma=1.5),
    "known-scale": case("y" + TWO, scale=0.2),
    "ml": case("y ~ g + s(x, bs='ps') + te(z, u, k=4)", method="ML", gamma=1.2),
    "ml-nested-3": case("y ~ s(x, bs='cr', k=6) + te(x, u, z, k=c(4,4,3))", method="ML"),
    "gcv": case("y ~ s(x) + te(z, u, k=4)", method="GCV.Cp", weights="w"),
    "cp": case("y" + TWO, method="GCV.Cp", scale=0.2, gamma=1.4),
    "gaussian-log": case("y" + TWO, "gaussian(link=log)"),
    "gaussian-inverse": case("y" + TWO, "gaussian(link=inverse)"),
    "poisson": case("count" + TWO + " + offset(log(exposure))", "poisson"),
    "poisson-large": case(
        "count" + TWO + " + offset(log(exposure))", "poisson", data="large", weights="trials"
    ),
    "poisson-identity": case("count" + TWO, "poisson(link=identity)"),
    "poisson-sqrt": case("count" + TWO, "poisson(link=sqrt)"),
    "poisson-ubre": case("count" + TWO, "poisson", method="GCV.Cp"),
    "poisson-gcv": case("count" + TWO, "poisson", method="GCV.Cp", scale=-1),
    "quasipoisson": case("count" + TWO, "quasipoisson", weights="w"),
    "binomial": case("event" + TWO, "binomial"),
    "binomial-factor": case("outcome" + TWO, "binomial", gamma=1.3),
    "binomial-cbind": case("cbind(wins, trials - wins)" + TWO, "binomial", weights="w"),
    "binomial-proportion": case("I(wins / trials)" + TWO, "binomial", weights="trials"),
    "binomial-probit": case("event" + TWO, "binomial(link=probit)"),
    "binomial-cloglog": case("event" + TWO, "binomial(link=cloglog)", method="GCV.Cp"),
    "binomial-cauchit": case("cbind(wins, trials - wins)" + TWO, "binomial(link=cauchit)"),
    "quasibinomial": case("I(wins / trials)" + TWO, "quasibinomial", weights="trials"),
    "Gamma": case("size" + TWO, "Gamma"),
    "Gamma-log": case("size" + TWO, "Gamma(link=log)", weights="w"),
    "Gamma-log-gcv": case("size" + TWO, "Gamma(link=log)", method="GCV.Cp"),
    "Gamma-log-known": case("size" + TWO, "Gamma(link=log)", scale=0.1),
    "Gamma-identity-ml": case("size" + TWO, "Gamma(link=identity)", method="ML"),
    "inverse-gaussian": case("size ~ s(x, k=6) + z", "inverse.gaussian", weights="w"),
    "quasi": case("size" + TWO, "quasi(link=log, variance='mu^2')"),
}

# These differ from mgcv in some way, so the tests of their bases say what is compared.
NEAR_CASES = {
    "ad": case("y ~ s(x, bs='ad', k=20, m=4) + s(z, bs='ad', k=8, m=2, xt=list(bs='cr'))"),
    "ad-cyclic": case("y ~ s(x, bs='ad', k=12, m=3, xt=list(bs='cp')) + s(z)"),
    "so": case(f"y ~ s(x, u, bs='so', k=12, xt=list(bnd=list(list({OUTLINE})), nmax=80))", knots=INNER_KNOTS),
}
