"""The exact gradient and Hessian of a criterion, by autodiff through the inner optimum.

Let V(β, z) be the criterion and g(β, z) = 0 the condition for the optimum β̂(z). The implicit function
theorem gives the slope of β̂. With u = H⁻¹ ∂V/∂β held constant, V − uᵀg along the tangent line of β̂ has
the same gradient and Hessian as V(β̂(z), z): the curvature of β̂ cancels, and no iteration is differentiated.

The work is staged by cost. The gradient, and the Hessian that the loss would give if it were quadratic,
take one `row_quadratic`. The rest of the Hessian takes a `gram` for each parameter, and can be left out.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from fastgam.engine.criteria.base import Criterion
from fastgam.engine.inner import MAX_ITERATIONS, Mode, find_mode
from fastgam.engine.problem import Problem
from fastgam.engine.state import EXACT, EXACT_GRADIENT, QUADRATIC, Evaluation, State
from fastgam.engine.systems.base import HessianTerm, Inverse
from fastgam.engine.taylor import Taylor

Saturated: TypeAlias = Callable[[Array, Array], Array]  # the saturated log-likelihood, of (θ, log φ)


class Ingredients(NamedTuple):
    """The three numbers through which a criterion depends on the coefficients and on λ."""

    loss: Array
    penalty: Array  # βᵀSβ / 2
    complexity: Array  # such as log|H| − log|S|₊, or tr(H⁻¹G)

    def log_scale(self, problem: Problem, psi: Array) -> Array:
        estimate = 2 * (self.loss + self.penalty) / problem.residual_count
        return psi + jnp.log(jnp.where(problem.scale > 0, problem.scale, estimate))


class ImplicitCriterion(Criterion):
    """A criterion that is a formula in the `Ingredients`. A subclass states it, and gets its derivatives."""

    uses_information: ClassVar[bool] = False  # whether its G is the expected curvature, where there is one
    estimates_scale: ClassVar[bool] = True  # whether ψ is a parameter of it

    @abstractmethod
    def complexity(
        self, problem: Problem, mode: Mode, inverse: Inverse, weights: Array, theta: Array
    ) -> tuple[HessianTerm, Callable[[Array], Array]]:
        """The criterion's term in H; and `Ingredients.complexity` as a function of the weights."""

    @abstractmethod
    def combine(
        self, problem: Problem, saturated: Saturated, parts: Ingredients, psi: Array, theta: Array
    ) -> Array:
        """The criterion's value, on the scale of a log-likelihood."""

    def reported(self, values: Array, n_rows: int, scale: float | None, constant: float) -> Array:
        """The values as mgcv reports them, given the constant that those of a likelihood leave out."""
        return values + constant

    def evaluate(self, problem: Problem, z: Array, state: State) -> tuple[Mode, Evaluation]:
        """A round of the warm-up takes a few Newton steps at its first trial, and none at the others."""
        log_lambda, _, theta = problem.split(z)
        likelihood, is_warming = problem.likelihood, state.warm_ups > 0
        first_steps = jnp.isinf(state.evaluation.value) * likelihood.warm_up_steps
        limit = jnp.where(is_warming, first_steps, MAX_ITERATIONS)
        start = likelihood.resume(state.expansion, theta)
        mode = find_mode(problem, problem.system.weights(log_lambda), theta, start, limit, is_warming)
        order = jnp.where(is_warming, QUADRATIC, state.order)
        return mode, self.differentiate(problem, z, mode, order, state.has_slope)

    def differentiate(
        self, problem: Problem, z: Array, mode: Mode, order: Array | int, with_slope: bool
    ) -> Evaluation:
        """The criterion at z, whose inner optimum is `mode`, from the loss's derivatives up to `order`."""
        system, likelihood, at = problem.system, problem.likelihood, mode.expansion
        log_lambda, psi, theta = problem.split(z)
        p, m, weights = len(at.beta), len(log_lambda), system.weights(log_lambda)
        inverse = system.inverse(mode.factor, problem.identified)
        term, complexity = self.complexity(problem, mode, inverse, weights, theta)
        loss, A = likelihood.joint(at, theta), term.along_curvature()
        # Points are given as moves from x = (β, θ) at the expansion.
        x, to_mode = jnp.concatenate([at.beta, theta]), jnp.pad(mode.step, (0, len(theta)))
        trace_change, trace_gradient = likelihood.third(A, x, self.uses_information, order >= EXACT_GRADIENT)

        def ingredients(move: Array, w: Array) -> Ingredients:
            penalty = system.value(w, at.beta + move[:p])
            return Ingredients(loss(move), penalty, complexity(w) + trace_change + trace_gradient @ move)

        def stationarity(move: Array, w: Array) -> Array:
            return (loss.hessian @ move)[:p] + system.gradient(w, at.beta + move[:p])

        def perturbed(dz: Array) -> tuple[Array, Array]:
            """The move and the weights after z changes, while β stays put."""
            d_log_lambda, _, d_theta = problem.split(dz)
            return to_mode + jnp.pad(d_theta, (p, 0)), system.weights(log_lambda + d_log_lambda)

        zero = jnp.zeros_like(z)
        slopes = -inverse.solve(jax.jacfwd(lambda dz: stationarity(*perturbed(dz)))(zero))
        parts, pull_back = jax.vjp(lambda move: ingredients(move, weights), to_mode)
        log_scale = parts.log_scale(problem, psi)
        saturated = likelihood.saturated_near(theta, log_scale)
        sensitivity = jax.grad(self.combine, argnums=2)(problem, saturated, parts, psi, theta)
        multiplier = inverse.solve(pull_back(sensitivity)[0][:p])

        def lagrangian(dz: Array) -> Array:
            move, w = perturbed(dz)
            move += jnp.pad(slopes @ dz, (0, len(theta)))
            drift = stationarity(move, w) - stationarity(to_mode, weights)
            value = self.combine(problem, saturated, ingredients(move, w), *problem.split(z + dz)[1:])
            return value - multiplier @ drift

        def rest_of_hessian() -> Array:
            """What the loss's third and fourth derivatives add."""
            directions = jnp.vstack([slopes, jnp.eye(len(z))[m + 1 :]])
            direct, curvature_slopes = likelihood.fourth(
                sensitivity.complexity * A, multiplier, x, directions, self.uses_information
            )
            weight_slopes = jax.jacfwd(lambda dz: perturbed(dz)[1])(zero).T
            return direct + sensitivity.complexity * term.mixed_hessian(curvature_slopes, weight_slopes)

        value, gradient, hessian = Taylor.of(lagrangian, zero)
        if problem.has_exact_hessian and likelihood.holds_rows:
            hessian += jax.lax.cond(order >= EXACT, rest_of_hessian, lambda: jnp.zeros_like(hessian))
        penalty_slopes = jax.grad(lambda dz: system.value(perturbed(dz)[1], at.beta + mode.step))(zero)
        # The optimum's own move changes the penalised loss by nothing, to first order.
        loss_slopes = penalty_slopes + jnp.pad(loss.gradient[p:], (m + 1, 0))
        scale_slopes = jnp.where(jnp.arange(len(z)) == m, 1, loss_slopes / (parts.loss + parts.penalty))
        return Evaluation(
            value=value,
            gradient=gradient,
            hessian=hessian,
            wiggliness=sensitivity.penalty * penalty_slopes,
            log_scale=log_scale,
            scale_slopes=jnp.where(problem.scale > 0, 0, scale_slopes),
            slopes=slopes,
            multiplier=multiplier,
            inverse_root=inverse.root,
            along_curvature=A if with_slope else None,
        )
