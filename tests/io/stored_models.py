"""The models whose files are stored, and the answers that each must give in every later version.

`python tests/io/stored_models.py FOLDER [NAME ...]` fits them with whichever fastgam is installed, and writes
NAME.fastgam and NAME.json for each that the folder lacks. It uses only the public interface.
"""

import datetime
import json
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import scipy.sparse

sys.path.insert(0, str(Path(__file__).parents[1]))

from reference.cases import FIELD, INNER_KNOTS, OUTLINE, simulated

import fastgam
from fastgam.families import Family, Gaussian
from fastgam.smooths import Basis, Penalty, register_smooth


def table(n, seed):
    data, rng, row = simulated(n, seed), np.random.default_rng(seed), np.arange(n)
    places = rng.uniform(size=(n, 3)).round(2)
    return data.round(2).assign(
        subject=pd.Categorical.from_codes(5 * row % 12, dtype=data["subject"].dtype),
        share=(1 / (1 + np.exp(3 - data["y"]))).round(2),
        amount=(data["size"] * (row % 4 > 0)).round(2),
        zeros=data["count"] * (row % 3 > 0),
        heavy=(data["y"] + 0.3 * rng.standard_t(3, n)).round(2),
        grade=1.0 + np.digitize(data["y"] + rng.logistic(size=n), [2.8, 4]),
        stratum=1.0 + row % 2,
        step=1.0 * row,
        flag=row % 3 == 0,
        word=np.array(["p", "q"])[row % 2],
        day=pd.Timestamp("2020-01-01") + pd.to_timedelta(7 * row % 50, "D"),
        places=list(places),
        loads=list(rng.normal(size=(n, 3)).round(2)),
    )


DATA, NEW, MORE = table(60, 1), table(4, 2), table(12, 3)
SQUARES = {f"s{j:02}": np.array([[0, 0], [1, 0], [1, 1], [0, 1]], float) + divmod(j, 4) for j in range(12)}
CONTEXT = {
    "squares": SQUARES,
    "ridge": np.eye(12),
    "banded": scipy.sparse.diags_array([[-1.0] * 11, [2.5] * 12, [-1.0] * 11], offsets=[-1, 0, 1]),
    "power": 2,
    "cuts": (0.0, 0.5, 1.0),
}


@dataclass(frozen=True, eq=False)
class Cosines(Basis):
    frequencies: np.ndarray
    penalties: tuple

    @classmethod
    def construct(cls, spec, columns):
        return cls(np.arange(4.0), (Penalty(np.arange(4.0)),))

    def evaluate(self, columns):
        return np.cos(np.pi * np.outer(columns[0], self.frequencies))


class Wrapped(Basis):
    """It is no dataclass, and holds a built-in basis and plain containers."""

    def __init__(self, inner):
        self.inner, self.penalties = inner, inner.penalties
        self.notes = {"powers": (1, 2.0), 3: [None, float("inf")], "array": frozenset("ab")}

    @classmethod
    def construct(cls, spec, columns):
        return cls(fastgam.smooths.registry.basis_named("cr", "").construct(spec, [columns[0] ** 2]))

    def evaluate(self, columns):
        return self.inner.evaluate([columns[0] ** self.notes["powers"][1]])


class Heir(fastgam.smooths.registry.basis_named("gp", "")):
    """It has the fields of a built-in basis."""

    def evaluate(self, columns):
        return 2 * super().evaluate(columns)


class Waiting(Family):
    def log_density(self, eta, y, theta):
        return -eta[0] - y * jnp.exp(-eta[0])

    def initial(self, y):
        return [np.log(y.mean())]


class Shifted(Gaussian):
    shift = 10.0

    def predict(self, at):
        return jnp.asarray(at.eta) + self.shift


def register_bases():
    register_smooth("cosines", Cosines)
    register_smooth("wrapped", Wrapped)
    register_smooth("heir", Heir)


def case(formula, family="gaussian", fit="gam", data=DATA, rows=None, more=False, early=False, **options):
    """With `more` it is updated, and with `early` it is saved before anything else is asked of it."""
    return {"formula": formula, "family": family, "fit": fit, "data": data, "options": options} | {
        "rows": rows,
        "more": more,
        "early": early,
    }


ONE, TWO = " ~ s(x, bs='cr', k=4)", "~ z"
FAMILIES = {
    "gaussian": ("y", "gaussian(link=log)"),
    "binomial": ("cbind(wins, trials - wins)", "binomial(link=probit)"),
    "binomial-factor": ("outcome", "binomial(link=probit)"),
    "poisson": ("count", "poisson"),
    "gamma": ("size", "Gamma"),
    "inverse-gaussian": ("size", "inverse.gaussian"),
    "quasipoisson": ("count", "quasipoisson"),
    "quasibinomial": ("share", "quasibinomial"),
    "quasi": ("size", "quasi(link=log, variance='mu^2')"),
    "nb": ("zeros", "nb(link=sqrt)"),
    "negbin": ("count", "negbin(3)"),
    "tw": ("amount", "tw(a=1.1, b=1.9)"),
    "tweedie": ("amount", "Tweedie(1.3)"),
    "betar": ("share", "betar()"),
    "scat": ("heavy", "scat(min.df=2.5)"),
    "ocat": ("grade", "ocat(R=3)"),
    "zip": ("zeros", "ziP()"),
    "ziplss": ("zeros", "ziplss", TWO),
    "gaulss": ("y", "gaulss(b=0.02)", "~ s(z, bs='cr', k=4) + offset(u / 4)"),
    "gammals": ("size", "gammals", TWO),
    "zaga": ("amount", "zaga", TWO, "~ 1"),
    "gumbls": ("y", "gumbls", TWO),
    "gevlss": ("y", "gevlss", TWO, "~ 1"),
    "shash": ("y", "shash", TWO, "~ 1", "~ 1"),
    "twlss": ("amount", "twlss", "~ 1", "~ 1"),
    "multinom": ("g", "multinom(K=2)", TWO),
    "mvn": ("y", "mvn(d=2)", "size ~ z"),
}
CORRELATIONS = {
    "ar1": "corAR1(form=~1|g)",
    "car1": "corCAR1(form=~step|g)",
    "arma": "corARMA(form=~1|g, p=1, q=1)",
    "compsymm": "corCompSymm(form=~1|subject)",
    "exp": "corExp(form=~step + u|g, nugget=TRUE)",
    "gaus": "corGaus(form=~step|g)",
    "spher": "corSpher(form=~step|g)",
    "matern": "corMatern(form=~step|g, nu=1.5)",
}
PLAIN = "y ~ g + z + s(x, bs='cr', k=5)"
SUBJECTS = " ~ s(x, bs='cr', k=4) + s(subject, bs='re')"
DAYS = pd.date_range("2021-03-01", periods=60, tz=datetime.timezone(datetime.timedelta(hours=2)), name="when")
GAPS = DATA.assign(z=DATA["z"].mask(DATA.index % 25 == 3))

CASES = {
    "plain": case(PLAIN),
    "no-rows": case(PLAIN + " + poly(v, 2)", rows=False, weights="w"),
    "no-smooth": case("y ~ g + z"),
    "thin-plate": case("y ~ s(x, u, k=6) + s(z, bs='ts', k=4) + s(v, m=c(2, 0), k=4)"),
    "cubic": case("y ~ s(x, bs='cs', k=4) + s(z, bs='cc', k=5, pc=0.5)", knots={"z": [0, 1]}),
    "b-splines": case("y ~ s(x, bs='ps', k=5) + s(z, bs='cp', k=5) + s(u, bs='bs', k=5, m=c(3, 2, 1))"),
    "adaptive": case("y ~ s(x, bs='ad', k=8, m=2) + s(z, u, bs='ad', k=4, m=1)"),
    "radial": case("y ~ s(x, bs='gp', k=4) + s(z, u, bs='ds', k=5) + s(lat, lon, bs='sos', k=5)"),
    "soap": case(
        f"y ~ s(x, u, bs='so', k=4, xt=list(bnd=list(list({OUTLINE})), nmax=12))", knots=INNER_KNOTS
    ),
    "soap-known": case(
        f"y ~ s(x, u, bs='so', xt=list(bnd=list(list({OUTLINE}, f=c(3, 3, 4, 4, 3))), nmax=12))",
        knots=INNER_KNOTS,
    ),
    "field": case(f"y ~ s(subject, {FIELD}) + s(subject, by=v, bs='mrf', k=4, xt=list(polys=squares))"),
    "field-penalty": case("y ~ s(subject, bs='mrf', xt=list(penalty=banded))"),
    "factors": case("y ~ s(x, g, bs='fs', k=4) + s(g, z, bs='sz', k=4) + s(g, v, bs='re')"),
    "te": case("y ~ s(x, bs='cr', k=3) + te(x, u, k=3, bs=c('cr', 'tp'))"),
    "ti": case("y ~ ti(x, k=3) + ti(x, u, k=c(3, 4), bs=c('cr', 'ps'))"),
    "t2": case("y ~ t2(x, u, k=3) + t2(z, v, k=3, full=TRUE)"),
    "by": case("y ~ g + s(x, by=g, k=3, id=1) + s(z, by=v, bs='cr', k=3) + s(u, by=rank, bs='cr', k=3)"),
    "matrices": case("y ~ s(places, by=loads, bs='cr', k=4) + loads"),
    "select": case("y ~ s(x, k=4) + s(z, bs='cr', k=4)", select=True, gamma=1.3, method="ML"),
    "fixed": case("y ~ s(x, k=4, sp=0.1) + s(z, k=3, fx=TRUE) + s(u, bs='cr', k=4)", sp=[-1, 2], scale=0.2),
    "para-pen": case(PLAIN + " + poly(u, 3)", para_pen={"poly(u, 3)": [np.eye(3)], "g": [np.eye(2)]}),
    "learnt": case(
        "y ~ poly(x, 2) + scale(z) + cut(u, 3) + I(v - mean(v)) + factor(stratum) + cut(w / 3, cuts)"
        " + I(x^power * z) + relevel(g, 'b') + as.numeric(day) + as.numeric(subject) + float(rank)"
        " + I(w * 0.12345678901234567 + (u %in% [0.5, 1e3]))"
    ),
    "parametric": case("y ~ 0 + g * z + rank + flag + word:u + I(2 * z) + `size` + s(x, bs='cr', k=4)"),
    "dates": case("y ~ s(day, bs='cr', k=4) + z", data=GAPS.set_axis(DAYS)),
    "labels": case(PLAIN, data=GAPS.set_index(["word", "step"], drop=False), weights=DATA["w"].to_numpy()),
    "offsets": case("count" + ONE + " + offset(log(exposure))", "poisson", offset="z", weights="some"),
    "gcv": case(PLAIN, method="GCV.Cp", weights="w"),
    "efs": case(PLAIN, method="EFS"),
    "early": case("count" + ONE, "poisson", method="EFS", early=True),
    "freml": case("count" + ONE, "poisson", "bam"),
    "discrete": case(PLAIN + " + te(u, v, k=3)", fit="bam", discrete=20),
    "chunked": case(PLAIN, fit="bam", execution_path="chunked", chunk_size=25),
    "rho": case(PLAIN, fit="bam", rho=0.3, ar_start=DATA.index % 20 == 0),
    "updated": case(PLAIN, fit="bam", rho=0.3, weights="w", more=True),
    "updated-no-rows": case(PLAIN, fit="bam", more=True, rows=False),
    "sparse-field": case(
        f"y ~ s(x, bs='cr', k=4) + s(subject, {FIELD}) + s(z, g, bs='fs', k=4)", execution_path="sparse"
    ),
    "sparse-poisson": case("count" + SUBJECTS, "poisson", execution_path="sparse", rows=False),
    "sparse-penalty": case(
        "y ~ x + s(subject, bs='re', xt=list(S=list(banded, ridge)))", execution_path="sparse"
    ),
    "gamm": case("y" + ONE, fit="gamm", random={"g": "~1 + z", "subject": "~1"}),
    "gamm-nested": case("y" + ONE, fit="gamm", random={"g/word": "~1"}, execution_path="sparse"),
    "gamm-no-rows": case("y" + ONE, fit="gamm", random={"subject": "~1"}, rows=False),
    "pql": case("count" + ONE, "poisson", "gamm", random={"subject": "~1"}),
    **{f"gamm-{name}": case("y" + ONE, fit="gamm", correlation=text) for name, text in CORRELATIONS.items()},
    **{
        f"pql-{name}": case("count" + ONE, "poisson", "gamm", correlation=text)
        for name, text in CORRELATIONS.items()
    },
    **{
        f"family-{name}": case([response + ONE, *others], family)
        for name, (response, family, *others) in FAMILIES.items()
    },
    "family-cox": case("cbind(size, stratum) ~ z + s(x, bs='cr', k=4)", "cox.ph", weights="event"),
    "user-family": case("size" + ONE, Waiting()),
    "user-heir": case("y ~ s(x, bs='heir', k=4) + z", fit="bam", discrete=True, sp=pd.Series({"s(x)": -1})),
    "user-subclass": case("y" + ONE, Shifted()),
    "user-basis": case("y ~ s(x, bs='cosines') + te(z, u, bs=c('wrapped', 'cr'), k=3)"),
}


def case_of(path):
    """A file that release 0.1.0 wrote has that number in front of its name.

    Its answers are that release's, except where a later one corrected how they follow from the fit.
    """
    return CASES.get(path.stem.removeprefix("0.1.0-"))


def load(path):
    family = case_of(path)["family"] if case_of(path) else ""
    return fastgam.load(path, family=None if isinstance(family, str) else family)


def _numbers(*values):
    return np.hstack([np.asarray(value, float).ravel() for value in values])


def _table(frame):
    return _numbers(frame.select_dtypes("number"))


def _drawn(model):
    """The ends of each curve in the model's plot."""
    import matplotlib.pyplot as plt

    model.plot()
    lines = [line.get_xydata() for axes in plt.gcf().axes for line in axes.lines[:2]]
    plt.close("all")
    return _numbers([], *(line[[0, -1]] for line in lines if len(line)))


def _summary(model):
    summary = model.summary()
    return _numbers(_table(summary.parametric), _table(summary.smooth), _table(summary.random))


def _updated(model):
    other = model.update(MORE)
    return _numbers(other.n_obs_, other.criterion_, *other.predict(NEW, se_fit=True))


QUESTIONS = {
    "link": lambda model: _numbers(*model.predict(NEW, "link", se_fit=True)),
    "response": lambda model: _numbers(*model.predict(NEW, se_fit=True)),
    "unconditional": lambda model: _numbers(model.predict(NEW, "link", True, unconditional=True)[1]),
    "random": lambda model: _numbers(*model.predict(NEW, "link", True, random=True)),
    "coefficients": lambda model: _numbers(model.coefficients_),
    "statistics": lambda model: _numbers(model.aic_, model.edf_total_, model.scale_, model.criterion_),
    "summary": _summary,
    "residuals": lambda model: _numbers(model.residuals()[:4]),
    "labels": lambda model: [str(label) for label in model.rows_used_[:5]],
    "variances": lambda model: _table(model.variance_components()),
    "correlation": lambda model: _table(model.correlation_parameters()),
    "smooth": lambda model: _table(model.smooth_estimates(model.summary().smooth.index[0]).iloc[[0, -1]]),
    "plot": _drawn,
    "update": _updated,
}


def answers(model):
    """What the model says to each question that applies to it."""
    found = {}
    for name, question in QUESTIONS.items():
        try:
            found[name] = [x if isinstance(x, str) else float(f"{x:.10g}") for x in question(model)]
        except (fastgam.FastGAMError, IndexError, AttributeError) as error:
            print("   ", name, type(error).__name__, str(error)[:70])
    return found


def write(path):
    chosen = case_of(path)
    fit = getattr(fastgam, chosen["fit"])
    model = fit(chosen["formula"], chosen["data"], chosen["family"], context=CONTEXT, **chosen["options"])
    if chosen["more"]:
        model = model.update(table(10, 4))
    if not chosen["early"]:
        model.predict(NEW, "link", se_fit=True, unconditional=True)
    model.save(path, rows=chosen["rows"])
    lines = (f"{json.dumps(name)}: {json.dumps(values)}" for name, values in answers(load(path)).items())
    path.with_suffix(".json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    register_bases()
    for name in sys.argv[2:] or CASES:
        if not (path := Path(sys.argv[1]) / f"{name}.fastgam").exists():
            print(name, flush=True)
            write(path)
