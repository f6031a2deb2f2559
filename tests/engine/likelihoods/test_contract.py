"""What every kind of `Likelihood` must satisfy, against autodiff of its loss written out in full."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from fastgam.engine.likelihoods.base import Likelihood, QuadraticLikelihood, Tether
from fastgam.engine.likelihoods.local import LocalLikelihood
from fastgam.engine.likelihoods.rows import RowLikelihood
from fastgam.engine.likelihoods.taped import TapedLikelihood
from fastgam.engine.taylor import Taylor
from fastgam.mixed.likelihood import Grouping, MixedLikelihood
from fastgam.mixed.random_effects import Covariance
from fastgam.ops.dense import DenseMatrix
from fastgam.ops.host import HostMatrix
from fastgam.tapes.losses import LossTapes, response_columns
from fastgam.tapes.rows import RowsHandle

N, P = 30, 4
RNG = np.random.default_rng(3)
X, Y, BETA = RNG.normal(size=(N, P)), RNG.poisson(2, N) * 1.0, RNG.normal(size=P) / 4
THETA, LOG_SCALE, U = np.array([0.3]), np.float64(0.2), RNG.normal(size=P)
A = np.cov(RNG.normal(size=(P, 9)))
TETHER = Tether(RNG.normal(size=P), 0.1 * np.eye(P))
HELD = []  # a handle is valid only for as long as its rows live


@dataclass(frozen=True)
class Counts:
    """A density that is no `Family`, since the engine must not need one."""

    def loss(self, eta, y, theta):
        return (y + jnp.exp(theta[0])) * jnp.logaddexp(eta[0], theta[0]) - y * eta[0]

    def saturated(self, y, theta, log_scale):
        return jnp.sin(theta[0] * log_scale) * y.sum()

    def coupling(self, eta, y):
        return None

    def expected_weights(self, eta, y, theta):
        return None


class Case(NamedTuple):
    likelihood: Likelihood
    theta: np.ndarray
    loss: Callable  # of x, which is β and any θ that the likelihood differentiates
    x: np.ndarray
    saturated: Callable


def count_loss(x):
    return Counts().loss((X @ x[:P])[None], Y, x[P:]).sum() + 0.05 * jnp.sum((x[:P] - TETHER.anchor) ** 2)


def count_saturated(theta, log_scale):
    return Counts().saturated(Y, theta, log_scale)


def normal_saturated(theta, log_scale):
    return -N / 2 * log_scale


def curvature(loss, x):
    return jax.hessian(loss)(x)[:P, :P]


def rows():
    matrix = DenseMatrix(X, np.array([N, 0, P]))
    likelihood = RowLikelihood(matrix, Y, np.zeros((1, N)), Counts()).with_tether(TETHER)
    return Case(likelihood, THETA, count_loss, np.append(BETA, THETA), count_saturated)


def taped():
    tapes = LossTapes(Counts(), Y, K=1, T=1, trusted=False).for_fit(order=4, with_information=False)
    matrix, columns = HostMatrix.whole(X).for_tapes(), response_columns(np.zeros((1, N)), Y)
    HELD.append(RowsHandle.of(matrix, columns, tapes, thetas=1, slots=1))
    likelihood = TapedLikelihood(HELD[-1], 1, 1, has_information=False).with_tether(TETHER)
    return Case(likelihood, THETA, count_loss, np.append(BETA, THETA), count_saturated)


def local():
    x = np.append(BETA, THETA)
    saturation = Taylor.of(lambda v: count_saturated(v[:1], v[1]), np.append(THETA, LOG_SCALE))
    trace_gradient = jax.grad(lambda x: jnp.vdot(A, curvature(count_loss, x)))(x)
    sums = Taylor.of(count_loss, x), saturation, trace_gradient
    return Case(LocalLikelihood(BETA, THETA, LOG_SCALE, *sums, None), THETA, count_loss, x, count_saturated)


def quadratic():
    def loss(beta):
        return jnp.sum((X @ beta - Y) ** 2) / 2

    return Case(QuadraticLikelihood(N), np.zeros(0), loss, BETA, normal_saturated)


def mixed():
    groups = np.arange(N) % 5
    precision = np.linalg.inv(np.eye(N) + np.sinh(THETA[0]) ** 2 * (groups == groups[:, None]))

    def loss(beta):
        return (X @ beta - Y) @ precision @ (X @ beta - Y) / 2

    intercepts = Grouping(np.ones((N, 1)), groups, 5, Covariance(1, is_diagonal=False))
    data = np.column_stack([X @ BETA - Y, X])
    likelihood = MixedLikelihood(N, BETA, data, 0.0, (intercepts,), None, None)
    return Case(likelihood, THETA, loss, BETA, normal_saturated)


def observed_and_expected(kind):
    """Pairs of what the likelihood gives and what it should, by name."""
    likelihood, theta, loss, x, saturated = kind()
    step, directions = 1e-5 * U, np.eye(len(x))[:, 1:]
    whole = Taylor.of(loss, x)
    at = whole.in_coefficients(BETA)
    resumed, joint = likelihood.resume(at, jnp.asarray(theta)), likelihood.joint(at, x[P:])
    moved = Taylor.of(loss, x + np.pad(step, (0, len(x) - P))).in_coefficients(BETA + step)

    def trace(x):
        return jnp.vdot(A, curvature(loss, x))

    def lagrangian(amounts):
        return trace(x + directions @ amounts) - U @ jax.grad(loss)(x + directions @ amounts)[:P]

    def in_both(function):
        return Taylor.of(lambda v: function(v[:-1], v[-1]), np.append(theta, LOG_SCALE))

    zero = np.zeros(len(x) - 1)
    slopes = jnp.moveaxis(jax.jacfwd(lambda amounts: curvature(loss, x + directions @ amounts))(zero), -1, 0)
    fourth = jax.hessian(lagrangian)(zero), slopes
    return {
        # A loss that only a pass over the rows could bring up to date is marked as infinite.
        "resume": (resumed._replace(loss=jnp.where(jnp.isinf(resumed.loss), at.loss, resumed.loss)), at),
        "moved": (likelihood.moved(at, step, x[P:])[:3], moved[:3]),
        "joint": ((*joint[:2], joint.hessian @ x), (*whole[:2], whole.hessian @ x)),
        "saturated": (in_both(likelihood.saturated_near(theta, LOG_SCALE)), in_both(saturated)),
        "third": (likelihood.third(A, x, False, True), (0.0, jax.grad(trace)(x))),
        "fourth": (
            likelihood.fourth(A, U, x, directions, False),
            fourth if likelihood.holds_rows else jax.tree.map(jnp.zeros_like, fourth),
        ),
    }


@pytest.mark.parametrize("kind", [rows, taped, local, quadratic, mixed])
def test_every_method_agrees_with_the_loss(kind, x64):
    for name, pair in jax.jit(lambda: observed_and_expected(kind))().items():
        for observed, expected in zip(*map(jax.tree.leaves, pair), strict=True):
            assert_allclose(observed, expected, rtol=1e-8, atol=1e-8, err_msg=name)
