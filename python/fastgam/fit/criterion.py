"""The smoothness criteria with their exact gradient and Hessian, by autodiff through the inner optimum.

Let V(β, z) be the criterion and g(β, z) = 0 the condition for the optimum β̂(z). The implicit function
theorem gives the slope of β̂. With u = H⁻¹ ∂V/∂β held constant, V − uᵀg along the tangent line of β̂ has
the same gradient and Hessian as V(β̂(z), z): the curvature of β̂ cancels, and no iteration is differentiated.

The work is staged by cost. The gradient, and the Hessian that the loss would give if it were quadratic,
take one `row_quadratic`. The rest of the Hessian takes a `gram` for each parameter, and can be left out.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from fastgam.fit.inner import Mode
from fastgam.fit.likelihood import RowLikelihood
from fastgam.fit.problem import Problem
from fastgam.fit.spectral import SpectralExpansion

# The highest derivative of the loss that an evaluation uses.
QUADRATIC, EXACT_GRADIENT, EXACT = 2, 3, 4


class Evaluation(NamedTuple):
    """The criterion on the scale of a log-likelihood, less a constant; for GCV, n/2 times its logarithm."""

    value: Any
    gradient: Any
    hessian: Any
    wiggliness: Any  # the part of the gradient that is λ βᵀSβ / 2φ, for each log λ
    log_scale: Any
    slopes: Any  # (p, z): ∂β̂/∂z
    inverse_root: Any  # P, with P Pᵀ the inverse of the penalised Hessian


class _Ingredients(NamedTuple):
    loss: Array
    penalty: Array
    spectral: Array  # log|H| − log|S|₊, or tr(H⁻¹G)


def _log_scale(problem: Problem, parts: _Ingredients, psi: Array) -> Array:
    estimate = 2 * (parts.loss + parts.penalty) / problem.residual_count
    return psi + jnp.log(jnp.where(problem.scale > 0, problem.scale, estimate))


def _combine(problem: Problem, saturated: Callable, parts: _Ingredients, psi: Array, theta: Array) -> Array:
    known, n, gamma = problem.scale > 0, problem.n_rows, problem.gamma
    if problem.criterion == "GCV":
        slack = jnp.where(known, n, n - gamma * parts.spectral)  # if it is negative, the NaN rejects the step
        gcv = n / 2 * jnp.log(2 * n * jnp.where(known, 1, parts.loss)) - n * jnp.log(slack)
        return jnp.where(known, parts.loss / jnp.where(known, problem.scale, 1) + gamma * parts.spectral, gcv)
    log_scale = _log_scale(problem, parts, psi)
    fit = (parts.loss + parts.penalty) * jnp.exp(-log_scale) - saturated(theta, log_scale)
    return fit / gamma + (parts.spectral - problem.null_dimension * log_scale) / 2


def _second_order(function: Callable[[Array], Array], x: Array) -> tuple[Array, Array, Array]:
    """The value, gradient and Hessian, from one trace of the function."""

    def differentiated(x: Array) -> tuple[Array, tuple[Array, Array]]:
        value, gradient = jax.value_and_grad(function)(x)
        return gradient, (value, gradient)

    hessian, (value, gradient) = jax.jacfwd(differentiated, has_aux=True)(x)
    return value, gradient, hessian


def _saturated(problem: Problem, theta: Array, log_scale: Array) -> Callable[[Array, Array], Array]:
    """The saturated log-likelihood to second order, so that its sum over rows needs few tangents."""
    if not isinstance(problem.likelihood, RowLikelihood):
        return problem.likelihood.saturated
    at = jnp.append(theta, log_scale)
    value, gradient, hessian = _second_order(lambda x: problem.likelihood.saturated(x[:-1], x[-1]), at)

    def expansion(theta: Array, log_scale: Array) -> Array:
        move = jnp.append(theta, log_scale) - at
        return value + move @ (gradient + hessian @ move / 2)

    return expansion


def _quadratic(expansion: SpectralExpansion, at: Array) -> Callable[[Array], Array]:
    linear, square = expansion.along_weights()
    return lambda w: expansion.value + (w - at) @ (linear + square @ (w - at))


def _expected_curvature(problem: Problem, beta: Array, theta: Array) -> Array | None:
    """The G of the criterion, if it is not the observed one: GCV counts degrees of freedom as `edf` does."""
    if problem.criterion == "GCV" and isinstance(problem.likelihood, RowLikelihood):
        return problem.likelihood.information(beta, theta)
    return None


def _spectral(
    problem: Problem, mode: Mode, weights: Array, theta: Array, P: Array
) -> tuple[SpectralExpansion, Callable]:
    """The expansion of the criterion's term in H, and `_Ingredients.spectral` as a function of w."""
    penalties, G = problem.penalties, mode.expansion.curvature
    if problem.criterion == "GCV":
        if (expected := _expected_curvature(problem, mode.expansion.beta, theta)) is not None:
            G = expected
            P = problem.identified[:, None] * penalties.factor(G, weights, problem.identified).inverse_root()
        expansion = SpectralExpansion.of_trace(G, P, penalties)
        return expansion, _quadratic(expansion, weights)

    def on_range_space(curvature: Array) -> SpectralExpansion:
        factor = penalties.factor(curvature, weights, penalties.penalised)
        return SpectralExpansion.of_log_det(
            factor.log_det, penalties.penalised[:, None] * factor.inverse_root(), penalties
        )

    is_ml = problem.criterion == "ML"
    expansion = (
        on_range_space(G) if is_ml else SpectralExpansion.of_log_det(mode.factor.log_det, P, penalties)
    )
    of_hessian = _quadratic(expansion, weights)
    if penalties.roots is None:
        return expansion, lambda w: of_hessian(w) - jnp.log(jnp.where(penalties.penalised, w, 1)).sum()
    of_penalty = _quadratic(on_range_space(jnp.zeros_like(G)), weights)
    return expansion, lambda w: of_hessian(w) - of_penalty(w)


def _joint_expansion(problem: Problem, mode: Mode, theta: Array) -> tuple[Array, Array]:
    """The loss's gradient and Hessian in x = (β, θ)."""
    at, likelihood = mode.expansion, problem.likelihood
    if len(theta) == 0 or not isinstance(likelihood, RowLikelihood):
        return at.gradient, at.curvature

    def gradients(theta: Array) -> tuple[Array, Array]:
        both = jnp.concatenate(jax.grad(likelihood.loss, (0, 1))(at.beta, theta))
        return both, both

    columns, gradient = jax.jacfwd(gradients, has_aux=True)(theta)
    return gradient, jnp.hstack([jnp.vstack([at.curvature, columns[: len(at.beta)].T]), columns])


def evaluate(problem: Problem, z: Array, mode: Mode, order: Array | int = EXACT) -> Evaluation:
    """The criterion at z, whose inner optimum is `mode`, from the loss's derivatives up to `order`."""
    penalties, likelihood, at = problem.penalties, problem.likelihood, mode.expansion
    log_lambda, psi, theta = problem.split(z)
    p, weights = len(at.beta), penalties.weights(log_lambda)
    P = problem.identified[:, None] * mode.factor.inverse_root()
    expansion, spectral = _spectral(problem, mode, weights, theta, P)
    loss_gradient, loss_hessian = _joint_expansion(problem, mode, theta)
    # Points are given as moves from x = (β, θ) at the expansion.
    origin, to_mode = jnp.concatenate([at.beta, theta]), jnp.pad(mode.step, (0, len(theta)))

    def expand(x: Array) -> tuple[Array, Array]:
        """The loss's gradient in β, and the G of the criterion."""
        assert isinstance(likelihood, RowLikelihood)
        moved, expected = likelihood.expand(x[:p], x[p:]), _expected_curvature(problem, x[:p], x[p:])
        return moved.gradient, moved.curvature if expected is None else expected

    along_curvature, third_order = expansion.along_curvature(), jnp.zeros_like(origin)
    if isinstance(likelihood, RowLikelihood):
        gradient_of_trace = jax.grad(lambda x: jnp.vdot(along_curvature, expand(x)[1]))
        third_order = jax.lax.cond(order >= EXACT_GRADIENT, gradient_of_trace, jnp.zeros_like, origin)

    def ingredients(move: Array, w: Array) -> _Ingredients:
        loss = at.loss + move @ (loss_gradient + loss_hessian @ move / 2)
        return _Ingredients(loss, penalties.value(w, at.beta + move[:p]), spectral(w) + third_order @ move)

    def stationarity(move: Array, w: Array) -> Array:
        return loss_hessian[:p] @ move + penalties.gradient(w, at.beta + move[:p])

    def perturbed(dz: Array) -> tuple[Array, Array]:
        d_log_lambda, _, d_theta = problem.split(dz)
        return to_mode + jnp.pad(d_theta, (p, 0)), penalties.weights(log_lambda + d_log_lambda)

    inverse, zero = P @ P.T, jnp.zeros_like(z)
    slopes = -inverse @ jax.jacfwd(lambda dz: stationarity(*perturbed(dz)))(zero)
    parts, pull_back = jax.vjp(lambda move: ingredients(move, weights), to_mode)
    log_scale = _log_scale(problem, parts, psi)
    combine = partial(_combine, problem, _saturated(problem, theta, log_scale))
    sensitivity = jax.grad(combine)(parts, psi, theta)
    multiplier = inverse @ pull_back(sensitivity)[0][:p]

    def lagrangian(dz: Array) -> Array:
        move, w = perturbed(dz)
        move += jnp.pad(slopes @ dz, (0, len(theta)))
        drift = stationarity(move, w) - stationarity(to_mode, weights)
        return combine(ingredients(move, w), *problem.split(z + dz)[1:]) - multiplier @ drift

    value, gradient, hessian = _second_order(lagrangian, zero)

    def remainder() -> Array:
        """What the loss's third and fourth derivatives add to the Hessian."""

        def along_line(dz: Array) -> tuple[Array, Array]:
            score, G = expand(origin + jnp.concatenate([slopes @ dz, problem.split(dz)[2]]))
            return sensitivity.spectral * jnp.vdot(along_curvature, G) - multiplier @ score, G

        direct, curvature_slopes = jax.jacfwd(jax.grad(along_line, has_aux=True))(zero)
        weight_slopes = jax.jacfwd(lambda dz: perturbed(dz)[1])(zero).T
        mixed = expansion.mixed_hessian(jnp.moveaxis(curvature_slopes, -1, 0), weight_slopes)
        return direct + sensitivity.spectral * mixed

    if isinstance(likelihood, RowLikelihood) and problem.has_exact_hessian:
        hessian += jax.lax.cond(order >= EXACT, remainder, lambda: jnp.zeros_like(hessian))
    wiggliness = jax.grad(lambda dz: penalties.value(perturbed(dz)[1], at.beta + mode.step))(zero)
    return Evaluation(value, gradient, hessian, sensitivity.penalty * wiggliness, log_scale, slopes, P)
