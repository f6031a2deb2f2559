"""The criterion of a mixed model: that of its quadratic loss at θ, plus log|V| / 2.

Autodiff carries the criterion's gradient back from the cross-products to θ. The selected inverse has no cheap
derivative of its own, so the Hessian's rows for θ are differences of that exact gradient.
"""

from __future__ import annotations

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array

from fastgam.engine.criteria.evaluation import Evaluation, evaluate
from fastgam.engine.inner import Mode, find_mode
from fastgam.engine.likelihoods.base import QuadraticLikelihood
from fastgam.engine.problem import Problem
from fastgam.engine.taylor import Expansion
from fastgam.mixed.likelihood import MixedLikelihood

_DIFFERENCE = 2e-5


def _at(problem: Problem, z: Array) -> tuple[Mode, Evaluation]:
    """Of the derivatives in θ, only the gradient's is filled in."""
    likelihood, (log_lambda, psi, theta) = problem.likelihood, problem.split(z)
    assert isinstance(likelihood, MixedLikelihood)
    (M, log_det), pull_back = jax.vjp(likelihood.products, theta)
    plain, m = replace(problem, likelihood=QuadraticLikelihood(problem.n_rows)), len(log_lambda)
    at = Expansion(likelihood.beta, M[0, 0] / 2, M[0, 1:], M[1:, 1:])
    mode = find_mode(plain, problem.penalties.weights(log_lambda), theta[:0], at)
    found = evaluate(plain, z[: m + 1], mode, with_slope=True)
    # An estimated scale is proportional to the loss, which therefore acts through it too.
    through_scale = jnp.where(problem.scale > 0, 0, 2 * found.gradient[m] / problem.residual_count)
    along_loss = (1 / problem.gamma + through_scale * jnp.exp(psi)) * jnp.exp(-found.log_scale)
    u = jnp.append(1, mode.step)
    along_products = along_loss * jnp.outer(u, u) + jnp.pad(found.along_curvature, (1, 0))
    (gradient,) = pull_back((along_products / 2, 0.5 / problem.gamma))
    spare = (0, len(theta))
    return mode, found._replace(
        value=found.value + log_det / (2 * problem.gamma),
        gradient=jnp.append(found.gradient, gradient),
        hessian=jnp.pad(found.hessian, spare),
        wiggliness=jnp.pad(found.wiggliness, spare),
        scale_slopes=jnp.pad(found.scale_slopes, spare),
        slopes=jnp.pad(found.slopes, ((0, 0), spare)),
        along_curvature=None,
    )


def evaluate_mixed(problem: Problem, z: Array, like: Evaluation, ceiling: Array) -> tuple[Mode, Evaluation]:
    """The inner optimum and the criterion. Above the `ceiling`, where z will be rejected, with no Hessian."""
    is_theta = jnp.arange(len(z)) > len(problem.penalties.free)
    is_moved = is_theta & (problem.lower < problem.upper)
    order = jnp.append(len(z), jnp.argsort(~is_moved))  # first no parameter is moved, and then each of those

    def visit(carry: tuple[Array, Mode, Evaluation]) -> tuple[Array, Mode, Evaluation]:
        count, mode, found = carry
        j = order[count]
        moved, there = _at(problem, z + _DIFFERENCE * (jnp.arange(len(z)) == j))
        column = (there.gradient - found.gradient) / _DIFFERENCE
        filled = found._replace(
            hessian=found.hessian.at[j].set(column).at[:, j].set(column),
            scale_slopes=found.scale_slopes.at[j].set((there.log_scale - found.log_scale) / _DIFFERENCE),
            slopes=found.slopes.at[:, j].set((moved.step - mode.step) / _DIFFERENCE),
        )
        mode, found = jax.tree.map(lambda a, b: jnp.where(count == 0, a, b), (moved, there), (mode, filled))
        return count + 1, mode, found

    def goes_on(carry: tuple[Array, Mode, Evaluation]) -> Array:
        return (carry[0] == 0) | ((carry[0] <= is_moved.sum()) & (carry[2].value <= ceiling))

    p = len(problem.identified)
    at = Expansion(jnp.zeros(p), jnp.zeros(()), jnp.zeros(p), jnp.zeros((p, p)))
    plain, weights = replace(problem, likelihood=QuadraticLikelihood(0)), problem.penalties.fixed
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(find_mode, plain, weights, z[:0], at))
    _, mode, found = jax.lax.while_loop(goes_on, visit, (jnp.zeros((), int), blank, like))
    return mode, found
