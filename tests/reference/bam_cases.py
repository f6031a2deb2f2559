"""The models whose results from mgcv's bam are stored. No covariate has values enough to be rounded."""

import numpy as np

TERMS = " ~ g + s(x, bs='cr', k=8) + s(z, bs='cr', k=6)"
SERIES = {"rho": 0.4, "ar_start": "first"}

# Each has the response, the family, and other arguments.
BAM_CASES = {
    "poisson": ("count", "poisson", {}),
    "probit": ("cbind(wins, trials - wins)", "binomial(link=probit)", {}),
    "gamma": ("size", "Gamma(link=log)", {"weights": "w"}),
    "Tweedie": ("count", "Tweedie(1.3)", {"weights": "trials"}),
    "nb": ("count", "nb()", {}),
    "scat": ("y", "scat()", {}),
    "ar1": ("y", "gaussian", {"weights": "w", **SERIES}),
}


def bam_rows(table):
    return table.round({"x": 2, "z": 2}).assign(first=np.arange(len(table)) % 100 == 0)
