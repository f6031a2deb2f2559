"""The numbers of the Bayesian model, which both exports share.

The penalty is a normal prior with precision S / φ, flat in the unpenalised directions. What is sampled
is z, with β = centre + z / √(information + diag(S) / φ): that has about unit spread whether the data or the
prior decide a coefficient, so there is no funnel as λ grows.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastgam import checks
from fastgam.design.penalties.start import information_of, starting_log_lambda
from fastgam.errors import FormulaError
from fastgam.families.links import LINKS
from fastgam.model.gam import GAM
from fastgam.runtime.memory import check_matrix

_FAMILIES = ("gaussian", "binomial", "poisson", "Gamma", "inverse.gaussian", "nb", "negbin")
PRIOR_SD = 5.0  # of the logarithms of λ, φ and θ


@dataclass(frozen=True)
class Bayesian:
    family: str
    link: str
    data: dict[str, Any]  # docs/ecosystem.md lists the entries
    estimated: frozenset[str]  # among "lambda", "scale" and "theta"


def _check(model: GAM) -> None:
    if not isinstance(model, GAM):
        raise FormulaError(f"It takes a fitted model, not a {type(model).__name__}.")
    family, objective = model.family_, model._fitted.objective
    if not family.is_built_in or family.name not in _FAMILIES or vars(family)["link"].name not in LINKS:
        raise FormulaError(f"{family!r} cannot be exported. Use one of {', '.join(_FAMILIES)}.")
    if model._fitted.is_mixed:
        raise FormulaError("A model of gamm cannot be exported. Fit it by gam, with s(group, bs='re').")
    if objective.rho or objective.gamma != 1 or (not family.has_scale and objective.scale != 1):
        raise FormulaError(
            "A model with rho, gamma or a scale that its family lacks cannot be exported. Fit it without."
        )


def bayesian(model: GAM, estimate_smoothing: bool) -> Bayesian:
    _check(model)
    fitted = model._covariances.dense_fit("An exported model")
    design, family = fitted.design, fitted.family
    kept, table = design.identified, design.penalties
    check_matrix(model.n_obs_, design.size)
    frame, responses = fitted.frame, fitted.responses()
    y, weights = np.concatenate([r.y for r in responses]), np.concatenate([r.weights for r in responses])
    used, information = weights > 0, fitted.dense_posterior.information
    in_weights = np.append(kept, np.ones(len(table.roots), bool))
    is_free = checks.flag("estimate_smoothing", estimate_smoothing) and len(table.free) > 0
    data = {
        "X": design.matrix(frame).values[np.ix_(used, kept)],
        "offsets": design.offset(frame)[0, used],
        "y": y[used],
        "weights": weights[used],
        "roots": table.roots[:, kept],
        "fixed_penalty": table.fixed[in_weights],
        "free_penalty": table.free[:, in_weights],
        "penalised": np.flatnonzero(design.penalised[kept]),
        "centre": (fitted.solution.beta * ~design.penalised)[kept],
        "information": np.abs(information.diagonal()[kept]) / fitted.scale,
        "to_coefficients": design.to_model(np.eye(design.size)[:, kept]),
        "log_lambda_centre": fitted.solution.log_lambda,
        "log_scale_centre": float(np.log(fitted.scale)),
    }
    if is_free:
        data["log_lambda_centre"] = starting_log_lambda(design, information_of(design, information))
    if family.name == "binomial":
        trials = np.concatenate([r.weights if r.extra is None else r.extra for r in responses])[used]
        data |= {"y": data["y"] * trials, "trials": trials, "weights": data["weights"] / trials}
    if family.name in ("nb", "negbin"):
        data["log_theta_centre"] = 0.0 if len(fitted.solution.theta) else float(np.log(model.theta_[0]))
    for name in {"y", "trials"} & data.keys() if not family.has_scale else ():
        if not np.allclose(data[name], np.rint(data[name]), rtol=0, atol=1e-3):
            raise FormulaError(
                f"{family!r} can be exported only with whole counts. Round the response or weights."
            )
        data[name] = np.rint(data[name]).astype(int)
    estimated = {"lambda": is_free, "scale": not fitted.is_scale_known, "theta": len(fitted.solution.theta)}
    name = "nb" if family.name == "negbin" else family.name
    return Bayesian(name, vars(family)["link"].name, data, frozenset(filter(estimated.get, estimated)))
