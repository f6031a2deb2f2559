"""A NumPyro model."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from fastgam.errors import FastGAMError
from fastgam.export.bayesian import PRIOR_SD, Bayesian, bayesian
from fastgam.families.links import LINKS
from fastgam.model.gam import GAM


def _observe(parts: Bayesian, eta: Array, scale: Array, theta: Array) -> None:
    import numpyro
    from numpyro import distributions

    y, weights, mean = parts.data["y"], parts.data["weights"], LINKS[parts.link].mean(eta)
    if parts.family == "inverse.gaussian":
        precision = weights / scale
        numpyro.factor("y", (jnp.log(precision / y**3) - precision * (y / mean - 1) ** 2 / y).sum() / 2)
        return
    trials, chances = parts.data.get("trials"), {"logits": eta} if parts.link == "logit" else {"probs": mean}
    law = {
        "gaussian": lambda: distributions.Normal(mean, jnp.sqrt(scale / weights)),
        "Gamma": lambda: distributions.Gamma(weights / scale, weights / scale / mean),
        "poisson": lambda: distributions.Poisson(mean),
        "nb": lambda: distributions.NegativeBinomial2(mean, theta),
        "binomial": lambda: distributions.Binomial(trials, **chances),
    }[parts.family]()
    repeats = 1.0 if parts.family in ("gaussian", "Gamma") else weights
    with numpyro.plate("rows", len(y)), numpyro.handlers.scale(scale=repeats):
        numpyro.sample("y", law, obs=y)


def to_numpyro(model: GAM, *, estimate_smoothing: bool = True) -> Callable[[], None]:
    """A NumPyro model that takes no arguments, since it holds the data.

    Its site `coefficients` is `coefficients_`. Those of `log_lambda`, `log_scale` and `log_theta` that it
    samples have normal priors with a standard deviation of 5.

    Args:
        model: A fit of a standard family that has a likelihood, or `nb`.
        estimate_smoothing: If false, the smoothing parameters stay at the fit's.
    """
    try:
        import numpyro
        from numpyro import distributions
    except ImportError:
        raise FastGAMError("to_numpyro needs NumPyro. Install it with `pip install numpyro`.") from None
    parts = bayesian(model, estimate_smoothing)
    data, p = parts.data, len(parts.data["centre"])

    def positive(name: str) -> Array:
        centre = jnp.asarray(data.get(f"log_{name}_centre", 0.0))
        prior = distributions.Normal(centre, PRIOR_SD).to_event(centre.ndim)
        return jnp.exp(numpyro.sample(f"log_{name}", prior) if name in parts.estimated else centre)

    def gam() -> None:
        scale, roots, penalised = positive("scale"), data["roots"], data["penalised"]
        w = (data["fixed_penalty"] + positive("lambda") @ data["free_penalty"]) / scale
        precision = data["information"] + w[:p] + w[p:] @ roots**2
        standard = distributions.Normal(jnp.zeros(p)).to_event(1).mask(False)  # only a place to start from
        beta = data["centre"] + numpyro.sample("z", standard) / jnp.sqrt(precision)
        if len(roots):
            S = (jnp.diag(w[:p]) + roots.T * w[p:] @ roots)[penalised][:, penalised]
            log_det = jnp.linalg.slogdet(S)[1]
        else:
            log_det = jnp.log(w[penalised]).sum()
        penalty = w[:p] @ beta**2 + w[p:] @ (roots @ beta) ** 2
        numpyro.factor("smoothness", (log_det - penalty - jnp.log(precision).sum()) / 2)
        numpyro.deterministic("coefficients", data["to_coefficients"] @ beta)
        _observe(parts, data["X"] @ beta + data["offsets"], scale, positive("theta"))

    return gam
