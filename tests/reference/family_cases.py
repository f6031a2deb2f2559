"""The models of the extended and several-predictor families whose mgcv results are stored."""

import numpy as np
import pandas as pd

import fastgam

MEAN = "y ~ s(x1, k=6) + s(x2, bs='cr')"
SECOND = "~ s(x3, k=5)"

# Each has the family, the formulas, and other arguments.
FAMILY_CASES = {
    "nb": ("nb()", MEAN + " + offset(x0 / 2)", {"weights": "w"}),
    "nb-sqrt-ml": ("nb(link=sqrt)", MEAN, {"method": "ML"}),
    "negbin": ("negbin(3)", MEAN, {}),
    "tw": ("tw()", MEAN, {"weights": "w"}),
    "Tweedie": ("Tweedie(1.3)", MEAN, {"weights": "w"}),
    "betar": ("betar()", MEAN, {"weights": "w"}),
    "scat": ("scat()", MEAN, {}),
    "ocat": ("ocat(R=4)", MEAN, {"weights": "w"}),
    "ziP": ("ziP()", MEAN, {}),
    "gaulss": ("gaulss()", [MEAN, SECOND + " + offset(x0 / 4)"], {}),
    "gammals": ("gammals()", [MEAN, SECOND], {}),
    "gumbls": ("gumbls()", [MEAN, SECOND], {}),
    "gevlss": ("gevlss()", [MEAN, SECOND, "~ 1"], {}),
    "shash": ("shash()", [MEAN, SECOND, "~ 1", "~ 1"], {}),
    "ziplss": ("ziplss()", [MEAN, SECOND], {}),
    "twlss": ("twlss()", ["y ~ x1 + x2", "~ 1", "~ x3"], {}),
    "multinom": ("multinom(K=2)", [MEAN, SECOND], {}),
    "mvn": ("mvn(d=2)", [MEAN, "y2 " + SECOND], {}),
    "cox.ph": ("cox.ph()", "cbind(y, stratum) ~ x0 + s(x1, k=6) + s(x2, bs='cr')", {"weights": "event"}),
}


# At their optima on `burst_rows`, the observed information has negative eigenvalues.
INDEFINITE_CASES = {
    "indefinite": ["y ~ s(x, bs='cr', k=16)", "~ s(x, bs='cr')"],
    "indefinite-ad": ["y ~ s(x, bs='ad', k=16, m=3)", "~ s(x)"],
}


def burst_rows():
    """A quiet stretch, and then a noisy wave."""
    rng, x = np.random.default_rng(9), np.linspace(0, 1, 70)
    y = np.where(x > 0.3, 60 * np.sin(10 * (x - 0.3)) + 20 * rng.normal(size=70), rng.normal(size=70))
    return pd.DataFrame({"x": x, "y": y}).round(5)


def family_tables(family):
    """The rows to fit, and new ones."""
    data = fastgam.datasets.simulate(506, family, seed=5).round(5)
    data = data.assign(w=1.0 + np.arange(506) % 3, stratum=np.arange(506) % 2 + 1.0)
    if family == "cox.ph()":
        data["y"] = np.ceil(20 * data["y"])  # with ties
    return data[6:], data[:6]
