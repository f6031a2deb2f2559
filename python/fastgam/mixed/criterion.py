"""The criterion of a mixed model: that of its quadratic loss at θ, plus log|V| / 2.

Autodiff carries the criterion's gradient back from the cross-products to θ. The selected inverse has no cheap
derivative of its own, so the Hessian's rows for θ are differences of that exact gradient.
"""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from fastgam.data import Floats
from fastgam.engine.criteria.base import Criterion
from fastgam.engine.criteria.implicit import ImplicitCriterion
from fastgam.engine.inner import Mode, find_mode
from fastgam.engine.problem import Problem
from fastgam.engine.profiles import Line
from fastgam.engine.state import EXACT, Evaluation, State
from fastgam.mixed.likelihood import MixedLikelihood

_DIFFERENCE = 2e-5


@dataclass(frozen=True)
class MixedCriterion(Criterion[MixedLikelihood]):
    of_quadratic: ImplicitCriterion  # REML or ML

    def _at(self, problem: Problem[MixedLikelihood], z: Array) -> tuple[Mode, Evaluation]:
        """The inner optimum and the criterion. The gradient is the only derivative in θ that is filled in."""
        likelihood, (log_lambda, psi, theta), m = problem.likelihood, problem.split(z), problem.n_lambdas
        (products, log_det), pull_back = jax.vjp(likelihood.products, theta)
        weights = problem.system.weights(log_lambda)
        mode = find_mode(problem, weights, theta[:0], likelihood.expansion(products))
        found = self.of_quadratic.differentiate(problem, z[: m + 1], mode, EXACT, with_slope=True)
        assert found.along_curvature is not None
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

    def evaluate(self, problem: Problem[MixedLikelihood], z: Array, state: State) -> tuple[Mode, Evaluation]:
        """A point that is far above the best so far will be rejected, so it gets no Hessian in θ."""
        is_moved = (jnp.arange(len(z)) > problem.n_lambdas) & problem.is_estimated
        # First no parameter is moved, and then each of those.
        order = jnp.append(len(z), jnp.argsort(~is_moved))

        def visit(carry: tuple[Array, Mode, Evaluation]) -> tuple[Array, Mode, Evaluation]:
            count, mode, found = carry
            j = order[count]
            moved, there = self._at(problem, z + _DIFFERENCE * (jnp.arange(len(z)) == j))
            column = (there.gradient - found.gradient) / _DIFFERENCE
            filled = found._replace(
                hessian=found.hessian.at[j].set(column).at[:, j].set(column),
                scale_slopes=found.scale_slopes.at[j].set((there.log_scale - found.log_scale) / _DIFFERENCE),
                slopes=found.slopes.at[:, j].set((moved.step - mode.step) / _DIFFERENCE),
            )
            if_first = partial(jnp.where, count == 0)
            mode, found = jax.tree.map(if_first, (moved, there), (mode, filled))
            return count + 1, mode, found

        def goes_on(carry: tuple[Array, Mode, Evaluation]) -> Array:
            count, _, found = carry
            return (count == 0) | ((count <= is_moved.sum()) & (found.value <= state.evaluation.value + 1))

        shapes = jax.eval_shape(find_mode, problem, problem.system.fixed, z[:0], state.expansion)
        first = jnp.zeros((), int), jax.tree.map(jnp.zeros_like, shapes), state.evaluation
        _, mode, found = jax.lax.while_loop(goes_on, visit, first)
        return mode, found

    def profile(self, line: Line) -> Floats:
        return self.of_quadratic.profile(line)

    def flops(self, problem: Problem[MixedLikelihood], order: int) -> float:
        visits = len(problem.lower) - problem.n_lambdas
        return (problem.system.flops(0, 0) + problem.likelihood.flops) * visits
