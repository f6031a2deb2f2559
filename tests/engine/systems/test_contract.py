"""What every kind of `PenalisedSystem` must satisfy, against its matrices written out in full."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from paths.test_sparse import lattice, table

from fastgam import GAM
from fastgam.paths.problems.starting import pose_rows
from fastgam.paths.rows.sources import read_source
from fastgam.paths.setting_up import set_up

KINDS = {
    "diagonal": ("s(x, k=5) + s(g, bs='re')", "dense"),
    "with roots": ("s(x, bs='cr', k=6) + te(x, u, z, k=c(4, 4, 3))", "dense"),
    "bordered": ("s(x, k=5) + s(subject, bs='re')", "sparse"),
    "bordered, with a field": ("s(x, k=5) + s(cell, by=w, bs='mrf', xt=list(nb=grid))", "sparse"),
}


def posed(terms, path):
    settings = GAM(f"y ~ {terms}", execution_path=path, context={"grid": lattice(6)})._settings
    ready = set_up(settings, read_source(settings, table(200, 1), {}))
    return pose_rows(ready.objective, ready.model, ready.pilot, ready.start)


def answers(system, G, keep, log_lambda, v):
    """All that the engine asks of a system, with its terms as functions of log λ."""
    weights = system.weights(log_lambda)
    factor = system.factor(G, weights, keep)
    inverse = system.inverse(factor, keep)
    terms = {"log_det": system.log_det(factor, inverse)}
    if system.is_whole:
        terms["trace"] = system.trace(G, inverse)
    functions = {name: term.of_weights(weights) for name, term in terms.items()}
    functions["penalty_log_det"] = system.penalty_log_det(weights)
    return {
        "value": system.value(weights, v),
        "solved": jnp.stack([factor.solve(v), inverse.solve(v)]),
        "corner": inverse.root @ inverse.root.T,
        "log_det": factor.log_det,
        "along G": {name: (term.along_curvature() * G).sum() for name, term in terms.items()},
        "along log λ": {
            name: jax.grad(lambda z, function=function: function(system.weights(z)))(log_lambda)
            for name, function in functions.items()
        },
    }


@pytest.mark.parametrize("kind", KINDS)
def test_every_method_agrees_with_the_matrices(kind, rng, x64):
    start = posed(*KINDS[kind])
    system, keep, log_lambda = start.problem.system, start.problem.identified, start.problem.split(start.z)[0]
    assert system.is_whole == (KINDS[kind][1] == "dense")
    units, v = np.eye(len(keep))[keep], keep * rng.normal(size=len(keep))

    def written_out(product):
        return np.array([np.asarray(product(unit))[keep] for unit in units])

    G = written_out(lambda unit: start.problem.metric @ unit)
    parts = [
        written_out(lambda unit, weights=weights: system.gradient(weights, unit))
        for weights in np.exp(log_lambda)[:, None] * system.free
    ]
    S = sum(parts)
    inverse, penalty_inverse = np.linalg.inv(G + S), np.linalg.pinv(S, 1e-11, hermitian=True)
    found = jax.jit(answers)(system, start.problem.metric, keep, log_lambda, v)

    assert_allclose(found["value"], v[keep] @ S @ v[keep] / 2)
    assert_allclose(found["solved"][:, keep], np.tile(inverse @ v[keep], (2, 1)), 1e-6, 1e-8)
    dense = keep[: len(found["corner"])]
    assert_allclose(found["corner"][np.ix_(dense, dense)], inverse[: dense.sum(), : dense.sum()], 1e-6, 1e-8)
    assert_allclose(found["log_det"], np.linalg.slogdet(G + S)[1])
    influence = inverse @ G
    along_curvature = {"log_det": influence.trace(), "trace": (influence - influence @ influence).trace()}
    for name, value in found["along G"].items():
        assert_allclose(value, along_curvature[name], 1e-6, err_msg=name)
    along_penalty = {"log_det": inverse, "trace": -influence @ inverse, "penalty_log_det": penalty_inverse}
    for name, slopes in found["along log λ"].items():
        assert_allclose(
            slopes, [np.vdot(along_penalty[name], part) for part in parts], 1e-5, 1e-7, err_msg=name
        )
