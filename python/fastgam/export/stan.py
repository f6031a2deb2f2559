"""A Stan program with its data. None of the user's text goes into the program."""

from typing import NamedTuple

import numpy as np

from fastgam.export.bayesian import PRIOR_SD, Bayesian, bayesian
from fastgam.model.gam import GAM

_MEANS = {
    "identity": "eta",
    "log": "exp(eta)",
    "logit": "inv_logit(eta)",
    "probit": "Phi(eta)",
    "cloglog": "inv_cloglog(eta)",
    "cauchit": "0.5 + atan(eta) / pi()",
    "inverse": "inv(eta)",
    "sqrt": "square(eta)",
    "1/mu^2": "inv_sqrt(eta)",
}
_EACH_ROW = "for (i in 1:n) target += weights[i] * {};"
_LIKELIHOODS = {
    "gaussian": "y ~ normal(mu, sqrt(scale ./ weights));",
    "Gamma": "y ~ gamma(weights / scale, weights ./ mu / scale);",
    "inverse.gaussian": "target += -(n * log(scale) + sum(weights .* square(y ./ mu - 1) ./ y) / scale) / 2;",
    "poisson": _EACH_ROW.format("poisson_lupmf(y[i] | mu[i])"),
    "nb": _EACH_ROW.format("neg_binomial_2_lupmf(y[i] | mu[i], theta)"),
    "binomial": _EACH_ROW.format("binomial_lupmf(y[i] | trials[i], mu[i])"),
    ("binomial", "logit"): _EACH_ROW.format("binomial_logit_lupmf(y[i] | trials[i], eta[i])"),
}
# The offsets start a chain near the centres.
_PARAMETERS = {
    "lambda": "vector<offset=log_lambda_centre>[m] log_lambda;",
    "scale": "real<offset=log_scale_centre> log_scale;",
    "theta": "real<offset=log_theta_centre> log_theta;",
}

_PROGRAM = """\
// The penalty is S = diag(w[1:p]) + roots' diag(w[p + 1:p + r]) roots, which is beta's prior precision.
data {{
  int n, p, r, m, rank, n_coefficients;
  matrix[n, p] X;
  vector[n] offsets, weights;
  matrix[r, p] roots;
  vector[p + r] fixed_penalty;
  matrix[m, p + r] free_penalty;
  array[rank] int penalised;
  vector[p] centre, information;
  matrix[n_coefficients, p] to_coefficients;
  {data}
}}
parameters {{
  vector[p] z;
  {parameters}
}}
transformed parameters {{
  {positive}
  vector[p + r] w = (fixed_penalty + free_penalty' * lambda) / scale;
  // z has about unit spread, whether the data or the prior decide a coefficient.
  vector[p] spread = inv_sqrt(information + head(w, p) + square(roots)' * tail(w, r));
  vector[p] beta = centre + spread .* z;
}}
model {{
  vector[n] eta = X * beta + offsets;
  vector[n] mu = {mean};
  target += sum(log(spread)) - 0.5 * dot_product(w, square(append_row(beta, roots * beta)));
  target += 0.5 * {log_det};
  {priors}
  {likelihood}
}}
generated quantities {{
  vector[n_coefficients] coefficients = to_coefficients * beta;
}}
"""


class StanProgram(NamedTuple):
    code: str
    data: dict[str, object]  # numbers and lists, as JSON takes them


def _code(parts: Bayesian) -> str:
    types = {"lambda": "vector[m]", "scale": "real"} | ({"theta": "real"} if parts.family == "nb" else {})
    counts = "array[n] int y, trials;" if parts.family == "binomial" else "array[n] int y;"
    sampled = [name for name in types if name in parts.estimated]
    lines = {
        "data": [counts if parts.data["y"].dtype.kind == "i" else "vector[n] y;"]
        + [f"{kind} log_{name}_centre;" for name, kind in types.items()],
        "parameters": [_PARAMETERS[name] for name in sampled],
        "positive": [
            f"{kind} {name} = exp(log_{name}{'' if name in sampled else '_centre'});"
            for name, kind in types.items()
        ],
        "priors": [f"log_{name} ~ normal(log_{name}_centre, {PRIOR_SD:g});" for name in sampled],
    }
    whole = "add_diag(roots' * diag_pre_multiply(tail(w, r), roots), head(w, p))[penalised, penalised]"
    code = _PROGRAM.format(
        **{name: "\n  ".join(part) for name, part in lines.items()},
        mean=_MEANS[parts.link],
        log_det=f"log_determinant({whole})" if len(parts.data["roots"]) else "sum(log(w[penalised]))",
        likelihood=_LIKELIHOODS.get((parts.family, parts.link), _LIKELIHOODS[parts.family]),
    )
    return code.replace("\n  \n", "\n")


def to_stan(model: GAM, *, estimate_smoothing: bool = True) -> StanProgram:
    """The Stan code and data of the model that `to_numpyro` describes.

    >>> import fastgam.export
    >>> code, data = fastgam.export.to_stan(fastgam.gam("y ~ s(x2)", fastgam.datasets.simulate(300, seed=1)))
    >>> data["n"], "y ~ normal" in code
    (300, True)
    """
    parts = bayesian(model, estimate_smoothing)
    data = parts.data | {"penalised": parts.data["penalised"] + 1}
    counted = {"n": "X", "p": "centre", "r": "roots", "m": "free_penalty", "rank": "penalised"}
    sizes = {size: len(data[name]) for size, name in counted.items()}
    sizes["n_coefficients"] = len(data["to_coefficients"])
    lists = {name: np.asarray(values).tolist() for name, values in data.items()}
    return StanProgram(_code(parts), {**sizes, **lists})
