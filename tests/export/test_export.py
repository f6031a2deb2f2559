import importlib.util
import json
import subprocess
from pathlib import Path

import jax
import numpy as np
import pytest
from numpyro import infer
from reference.cases import simulated

import fastgam
from fastgam.export import to_numpyro, to_stan

DATA = simulated(300, seed=1)
TERMS = " ~ g + s(x, bs='cr', k=6) + offset(z / 9)"
MODELS = {
    "gaussian": ("y" + TERMS + " + s(u, bs='ad', k=10, m=3)", {"weights": "w"}),
    "binomial": ("cbind(wins, trials - wins)" + TERMS, {}),
    "binomial(link=cloglog)": ("event" + TERMS, {"weights": "some"}),
    "poisson": ("count" + TERMS, {"weights": "w"}),
    "Gamma(link=log)": ("size" + TERMS, {"weights": "w"}),
    "inverse.gaussian(link=log)": ("size" + TERMS, {}),
    "nb()": ("round(size^2)" + TERMS, {}),
    "negbin(3)": ("round(size^2) ~ x", {}),
}


def fit(family):
    return fastgam.gam(MODELS[family][0], DATA, family, **MODELS[family][1])


@pytest.mark.slow
def test_nuts_agrees_with_the_fit():
    model = fastgam.gam(
        "count ~ g + s(x, bs='cr') + s(z, bs='cr', k=6) + offset(log(exposure))", DATA, "poisson"
    )
    sampler = infer.MCMC(infer.NUTS(to_numpyro(model)), num_warmup=400, num_samples=1000, progress_bar=False)
    sampler.run(jax.random.key(1))
    X = model.predict_matrix(DATA)
    draws, errors = (
        sampler.get_samples()["coefficients"] @ X.T,
        model.predict(DATA, "link", True, unconditional=True)[1],
    )
    assert np.abs((draws.mean(axis=0) - X @ model.coefficients_) / errors).max() < 0.3
    np.testing.assert_allclose(draws.std(axis=0), errors, rtol=0.15)


@pytest.mark.parametrize("family", MODELS)
@pytest.mark.slow_after(1)
def test_the_fit_is_the_mode_of_the_exported_density(family, x64):
    model = fit(family)
    gam, data = to_numpyro(model, estimate_smoothing=False), to_stan(model, estimate_smoothing=False).data
    others = {"log_scale": np.log(model.scale_), "log_theta": np.log(model.theta_).sum()}

    def evaluate(z):
        density, trace = infer.util.log_density(gam, (), {}, {"z": z} | others)
        return density, trace["coefficients"]["value"]

    zero = np.zeros(data["p"])
    slopes, origin = jax.jit(jax.jacfwd(evaluate))(zero)[1], jax.jit(evaluate)(zero)[1]
    gradient = jax.jit(jax.grad(evaluate, has_aux=True))(
        np.linalg.solve(slopes, model.coefficients_ - origin)
    )[0]
    assert np.abs(gradient).max() < 1e-3


@pytest.mark.parametrize("family", MODELS)
def test_stanc_accepts_the_program(family, tmp_path):
    if not (package := importlib.util.find_spec("httpstan")):
        pytest.skip("httpstan, whose wheel has stanc, is not built for this platform")
    code, data = to_stan(fit(family))
    (path := tmp_path / "gam.stan").write_text(code)
    run = subprocess.run(
        [Path(package.origin).with_name("stanc"), "--info", path], capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert set(json.loads(run.stdout)["inputs"]) == set(json.loads(json.dumps(data, allow_nan=False)))


def test_names_stay_out_of_the_program_and_other_families_are_refused():
    name = "x; } model { //"
    assert name not in to_stan(fastgam.gam(f"y ~ s(`{name}`)", DATA.rename(columns={"x": name}))).code
    with pytest.raises(fastgam.FormulaError, match=r"quasipoisson.*cannot be exported"):
        to_stan(fastgam.gam("count ~ x", DATA, "quasipoisson"))
