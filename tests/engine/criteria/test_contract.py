"""What every kind of `Criterion` must satisfy, against differences of models that are fitted afresh."""

import jax
import numpy as np
import pytest
from reference.cases import simulated

import fastgam
from fastgam.engine import driver
from fastgam.engine.inner import find_mode
from fastgam.engine.outer import advance
from fastgam.engine.profiles import LOG_STEPS, Optimum
from fastgam.engine.state import EXACT, EXACT_GRADIENT, first_state
from fastgam.model.refitting import posed_again
from fastgam.paths.problems.posed import Posed
from fastgam.runtime import programs

DATA = simulated(300, seed=1)
OVERLAPPING = " ~ te(x, u, k=4) + s(z, bs='cr', k=6)"
# Side constraints leave these three penalties with no common eigenvectors.
GENERAL = " ~ s(x, bs='cr', k=6) + te(x, u, z, k=c(4,4,3))"


def posed(formula, family, **options):
    """The problem of a model, with its start at the optimum; or that of a mixed model's last round."""
    solved, solve = [], Posed.solve
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Posed, "solve", lambda self, *a, **k: solved.append(self) or solve(self, *a, **k))
        fitted = fastgam.GAM(formula, family, **{k: v for k, v in options.items() if k != "weights"})
        fitted = fitted.fit(DATA, options.get("weights"))._fitted
    found = solved[-1] if fitted.mixed else posed_again(fitted)
    return found.problem, found.z, found.expansion


def refit(problem, z, expansion, order=EXACT):
    state, _, _ = driver.run(problem, first_state(problem, z, expansion, order), 1)
    assert state.inner_converged
    return jax.tree.map(np.asarray, state)


@pytest.mark.parametrize(
    ("formula", "family", "options"),
    [
        ("y" + OVERLAPPING, "gaussian", {"gamma": 1.3}),
        ("y" + OVERLAPPING, "gaussian", {"method": "ML"}),
        ("y" + OVERLAPPING, "gaussian", {"method": "GCV"}),
        ("y" + OVERLAPPING, "gaussian", {"random": {"subject": "~1"}}),
        ("y" + GENERAL, "gaussian", {}),
        ("y" + OVERLAPPING, "gaussian(link=log)", {"select": True}),
        ("event" + OVERLAPPING, "binomial(link=probit)", {}),
        ("event" + OVERLAPPING, "binomial(link=cloglog)", {"method": "UBRE"}),
        ("size" + OVERLAPPING, "Gamma(link=log)", {"method": "GCV"}),
        ("size" + OVERLAPPING, "Gamma(link=identity)", {"method": "ML", "weights": "w"}),
        ("size" + GENERAL, "Gamma(link=log)", {}),
        ("count" + OVERLAPPING, "nb()", {}),
        ("count" + OVERLAPPING, "tw()", {}),
        ("y" + OVERLAPPING, "scat()", {}),
        (["y" + OVERLAPPING, "~ s(w, k=5)"], "gaulss()", {}),
        ("cbind(round(size, 1), g)" + OVERLAPPING, "cox.ph", {"weights": "event"}),
    ],
)
@pytest.mark.slow_after(4)
def test_gradient_hessian_and_slopes(formula, family, options, rng):
    problem, z, expansion = posed(formula, family, **options)
    free = np.flatnonzero(problem.lower < problem.upper)
    z = np.clip(z, -8, 6)
    z[free] += rng.normal(size=len(free)) * 0.4  # away from the optimum, where errors could cancel
    found, h = refit(problem, z, expansion).evaluation, 1e-3
    for j in free:
        above, below = (refit(problem, z + sign * h * np.eye(len(z))[j], expansion) for sign in (1, -1))
        difference = jax.tree.map(lambda a, b: (a - b) / (2 * h), above.evaluation, below.evaluation)
        assert found.gradient[j] == pytest.approx(difference.value, rel=1e-5, abs=2e-5)
        np.testing.assert_allclose(found.hessian[j, free], difference.gradient[free], rtol=1e-4, atol=2e-5)
        slope = (above.beta - below.beta) / (2 * h)
        np.testing.assert_allclose(found.slopes[:, j], slope, atol=1e-4 * np.abs(found.slopes).max())


@pytest.mark.parametrize(
    "options",
    [{"gamma": 1.3}, {"method": "ML"}, {"method": "GCV"}, {"random": {"subject": "~1"}}],
    ids=["REML", "ML", "GCV", "mixed"],
)
def test_a_gaussian_models_profile_is_exact(options):
    problem, z, expansion = posed("y" + OVERLAPPING, "gaussian", **options)
    here = refit(problem, np.clip(z, -8, 6), expansion)
    optimum = Optimum(problem, here)
    assert len(optimum.parameters) == 3
    for j in optimum.parameters:
        for log_step in (-4, 3):
            there = refit(problem, here.z + log_step * np.eye(len(z))[j], expansion)
            change = there.evaluation.value - here.evaluation.value
            assert optimum.profile(j)[log_step == LOG_STEPS] == pytest.approx(change, abs=1e-6)


def test_the_cheap_hessian_keeps_the_gradient():
    problem, z, expansion = posed("event" + OVERLAPPING, "binomial(link=probit)")
    exact, cheap = (refit(problem, z / 2, expansion, order).evaluation for order in (EXACT, EXACT_GRADIENT))
    np.testing.assert_array_equal(cheap.gradient, exact.gradient)
    assert 1e-6 < np.abs(cheap.hessian - exact.hessian).max() < 0.2 * np.abs(exact.hessian).max()


@pytest.mark.parametrize(("response", "family"), [("event", "binomial(link=cauchit)"), ("size", "Gamma")])
@pytest.mark.slow_after(1)
def test_the_penalised_objective_never_rises(response, family, rng, x64):
    problem, z, expansion = posed(response + OVERLAPPING, family)
    log_lambda, _, theta = problem.split(z)
    weights = problem.system.weights(log_lambda)
    # A poor but valid start, from which full Newton steps overshoot.
    beta = expansion.beta + problem.identified * (rng.normal(size=64) * 3 if response == "event" else 0)
    beta[0] += 3
    start = problem.likelihood.expand(beta, theta)
    after = jax.jit(lambda steps: find_mode(problem, weights, theta, start, steps))
    modes = [after(steps) for steps in range(60)]
    values = np.array([m.expansion.loss + problem.system.value(weights, m.expansion.beta) for m in modes])
    assert modes[-1].converged
    assert values[-1] < values[0] - 50
    assert np.diff(values).max() <= 1e-9


def test_the_criterion_never_rises_over_an_accepted_step():
    history = fastgam.gam("event ~ s(x) + s(w) + te(z, u, k=4)", DATA, "binomial", select=True).history_
    assert len(history) > 3
    assert history.query("accepted")["criterion"].diff().max() <= 1e-8
    assert history["gradient"].iloc[-1] < 1e-6


@pytest.mark.parametrize(
    ("may_tape", "kernels"),
    [(True, ["taped_rows"]), (False, ["matvec", "rmatvec", "gram", "row_quadratic"])],
)
def test_kernels_and_loops_are_one_program(may_tape, kernels, x64):
    again = posed_again(fastgam.gam("count" + OVERLAPPING, DATA, "poisson")._fitted, may_tape=may_tape)
    problem, z, expansion = again.problem, again.z, again.expansion
    leaves, tree = jax.tree.flatten((problem, first_state(problem, z, expansion, EXACT), np.int64(1)))
    text = programs.lower(advance, tree, leaves, with_tapes=True).as_text()
    assert all(f"@fastgam_{name}" in text for name in [*kernels, "array_tape"])
    assert text.count("stablehlo.while") >= 3
    assert "callback" not in text
