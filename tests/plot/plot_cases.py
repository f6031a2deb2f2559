"""A model for each kind of picture. `python tests/plot/plot_cases.py FOLDER` draws them all."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1]))

from paths.test_sparse import CONTEXT, DATA
from reference.cases import INNER_KNOTS

import fastgam

SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
POLYGONS = {str(j): SQUARE + np.array(divmod(j, 6)) for j in range(36)}
POLYGONS["0"] = np.vstack([SQUARE, [np.nan, np.nan], 0.3 + 0.4 * SQUARE])  # with a hole
TABLE = {name: DATA[name] for name in DATA} | {
    "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(700 * DATA["x"], "D"),
    "wait": pd.to_timedelta(30 * DATA["z"], "D"),
    "flag": DATA["u"] > 0.5,
    "lags": np.tile(np.linspace(0, 1, 5), (len(DATA), 1)),
    "signal": DATA[["x", "z", "u", "v", "w"]].to_numpy(),
    "twenty": pd.Categorical(np.arange(len(DATA)) % 20),
}
BOUNDARY = {"x": [-0.1, 0.5, 1.2, 1.1, -0.15], "u": [-0.1, -0.03, -0.12, 1.1, 1.05]}

# Each has its formula, the number of panels, and any arguments of plot.
PLOTS = {
    "curves": (
        "y ~ g + s(day) + s(wait, by=g, k=5) + s(u, by=v, k=5) + s(lags, by=signal, k=4)",
        6,
        {"residuals": True},
    ),
    "surfaces": ("y ~ s(v, I(w * v)) + te(wait, day, k=4) + s(I(20 * w), lon, bs='sos', k=15)", 3, {}),
    "slices": ("y ~ te(x, u, z, k=3) + te(v, z, g, bs=c('cr', 'cr', 're'), k=3)", 7, {}),
    "levels": (
        "y ~ s(z, many, bs='fs', k=5) + s(x, g, bs='sz', k=5) + s(u, by=twenty, k=4, id=1) + s(subject, "
        "bs='re') + s(subject, v, bs='re')",
        5,
        {},
    ),
    "maps": (
        "y ~ s(cell, bs='mrf', xt=list(polys=polygons)) + s(x, u, bs='so', k=6, xt=list(bnd=boundary, "
        "nmax=60)) + s(cell, by=v, bs='mrf', xt=list(nb=grid))",
        3,
        {},
    ),
    "parametric": ("y ~ g + v + flag + poly(x, 3) + g:z + u:w + g:flag + s(size)", 8, {"parametric": True}),
}


def fit(name):
    context = CONTEXT | {"polygons": POLYGONS, "boundary": BOUNDARY}
    return fastgam.gam(PLOTS[name][0], TABLE, context=context, knots=INNER_KNOTS if name == "maps" else None)


if __name__ == "__main__":
    for name, (_, _, options) in PLOTS.items():
        fit(name).plot(**options).savefig(Path(sys.argv[1], f"{name}.png"), dpi=80)
