"""Mixed models whose variances and correlations are held to nlme's, by way of mgcv's gamm."""

import numpy as np
import pandas as pd

CURVE = " ~ s(x, k=6) + time"
# The response, family, random, correlation and other arguments.
MIXED_CASES = {
    "slope-ar1": ("y", "gaussian", {"tree": "~1 + time"}, "corAR1(form=~time|tree)", {}),
    "slope-ar1-fixed": ("y", "gaussian", {"tree": "~1 + time"}, "corAR1(-0.3, form=~time, fixed=TRUE)", {}),
    "nested-car1": ("y", "gaussian", {"plot/part": "~1"}, "corCAR1(form=~age|plot/part)", {"method": "ML"}),
    "arma": ("y", "gaussian", {}, "corARMA(form=~time|tree, p=2, q=1)", {}),
    "symmetric": ("y", "gaussian", {}, "corCompSymm(form=~1|tree)", {"weights": "w", "method": "ML"}),
    "exponential": ("z", "gaussian", {}, "corExp(form=~east+north|plot, nugget=TRUE)", {}),
    "gaussian": ("z", "gaussian", {}, "corGaus(form=~east+north|plot, nugget=TRUE)", {}),
    "spherical": (
        "z",
        "gaussian",
        {},
        "corSpher(c(0.8, 0.2), form=~east+north|plot, nugget=TRUE)",
        {"method": "ML"},
    ),
    "poisson": ("count", "poisson", {"tree": "~1"}, None, {}),
    "binomial": ("event", "binomial(link=probit)", {"tree": "~1"}, None, {}),
    "gamma-ar1": ("size", "Gamma(link=log)", {"tree": "~1 + time"}, "corAR1(form=~time|tree)", {}),
}


def mixed_rows():
    """Forty trees in eight plots, at twelve times with some left out. The rows are shuffled."""
    rng = np.random.default_rng(5)
    tree, time = np.divmod(np.arange(480), 12)
    x, east, north = rng.uniform(size=(3, 480))
    serial = np.linalg.cholesky(0.6 ** abs(np.arange(12)[:, None] - np.arange(12))) @ rng.normal(
        size=(12, 40)
    )
    effects = rng.multivariate_normal([0, 0], [[1.5, -0.06], [-0.06, 0.03]], 40)[tree]
    mean = np.sin(6 * x) + 0.1 * time
    grouped = mean + effects[:, 0] + effects[:, 1] * time + rng.normal(size=8)[tree // 5]
    near = np.exp(-((np.hypot(east - east[:, None], north - north[:, None]) / 0.3) ** 1.5))
    field = np.linalg.cholesky(near * (tree // 5 == tree[:, None] // 5) + 0.3 * np.eye(480))
    y = grouped + serial.T.ravel()
    columns = {
        "y": y,
        "z": mean + field @ rng.normal(size=480),
        "count": rng.poisson(np.exp(1 + grouped / 3)),
        "event": 1 * (grouped / 2 > rng.normal(size=480)),
        "size": np.exp(y / 4),
        "x": x,
        "time": time,
        "age": time + rng.uniform(0, 0.8, 480),
        "east": east,
        "north": north,
        "w": rng.uniform(0.5, 2, 480),
        "tree": pd.Categorical([f"t{j:02}" for j in tree]),
        "plot": pd.Categorical([f"p{j}" for j in tree // 5]),
        "part": pd.Categorical([f"q{j}" for j in tree % 5]),
    }
    return pd.DataFrame(columns).round(6).iloc[rng.permutation(480)[:420]].reset_index(drop=True)
