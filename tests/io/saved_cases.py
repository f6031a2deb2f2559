"""Five large models that release 0.1.0 stored, which between them hold every class of format 1.

`python tests/io/saved_cases.py FOLDER` writes them into a new folder.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse

sys.path.insert(0, str(Path(__file__).parents[1]))

from paths.test_sparse import lattice, table
from reference.cases import INNER_KNOTS, OUTLINE

import fastgam

HERE = Path(__file__).parent
DATA, NEW = table(150, 1), table(8, 2)
CONTEXT = {
    "grid": pd.Series(lattice(6)),
    "ridge": pd.DataFrame(np.eye(3)),
    "identity": scipy.sparse.eye_array(12),
    "names": np.array(["a", "b"], object),
}
FIELD = "s(cell, bs='mrf', xt=list(nb=grid))"
ONE_COVARIATE = " + ".join(
    f"s(I(sin({j + 1} * x + {j} * z)), bs='{code}', k=5)"
    for j, code in enumerate(["tp", "ts", "cr", "cs", "cc", "ps", "cp", "bs", "gp"])
)


def models():
    yield (
        "splines",
        fastgam.gam(
            f"y ~ {ONE_COVARIATE} + s(u, bs='ad', k=8, m=2) + I(-(v - mean(v))) + I(g %in% names)",
            DATA,
            context=CONTEXT,
        ),
    )
    yield (
        "surfaces",
        fastgam.gam(
            f"y ~ s(x, u, bs='so', k=5, xt=list(bnd=list(list({OUTLINE})), nmax=12)) + t2(z, v, k=3)"
            " + te(w, size, k=3) + s(lat, lon, bs='sos', k=6) + s(z, w, bs='ds', k=6)"
            " + s(g, v, bs='sz', k=4) + I(trials %in% [1, 2])",
            DATA,
            knots=INNER_KNOTS,
        ),
    )
    yield (
        "sparse",
        fastgam.gam(
            f"count ~ many + I(many == 3) + s(x, k=5) + {FIELD} + s(z, g, bs='fs', k=4) + s(subject, "
            "bs='re', xt=list(S=list(identity)))",
            DATA,
            "nb()",
            offset="z",
            context=CONTEXT,
            execution_path="sparse",
        ),
    )
    yield (
        "series",
        fastgam.bam(
            "y ~ poly(z, 3) + s(x, by=g, k=4)",
            DATA,
            rho=0.3,
            weights="w",
            para_pen={"poly(z, 3)": [CONTEXT["ridge"]]},
        ),
    )
    yield (
        "mixed",
        fastgam.gamm(
            "y ~ s(x, k=4)", DATA, random={"g": "~1 + z"}, correlation="corCAR1(form=~x|g)", weights="w"
        ),
    )


def results(model):
    return np.hstack(
        [
            *model.predict(NEW, se_fit=True, unconditional=True),
            model.summary().smooth.to_numpy().ravel(),
            model.variance_components()["std_dev"],
            model.residuals()[:5],
            model.aic_,
            *(model.predict(NEW, se_fit=True, random=True) if len(model.summary().random) else ()),
        ]
    )


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir()
    for name, model in models():
        model.save(folder / f"{name}.fastgam")
        np.savetxt(folder / f"{name}.txt", results(model))
