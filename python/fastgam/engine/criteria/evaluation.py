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

from fastgam.engine.inner import Mode
from fastgam.engine.likelihoods.base import Likelihood, LocalLikelihood, RowLikelihood
from fastgam.engine.problem import Problem
from fastgam.engine.systems.bordered import SparseExpansion, SparsePenalties
from fastgam.engine.systems.dense import Penalties
from fastgam.engine.systems.spectral import SpectralExpansion
from fastgam.engine.taylor import Taylor
from fastgam.mixed.likelihood import MixedLikelihood

# The highest derivative of the loss that an evaluation uses.
QUADRATIC, EXACT_GRADIENT, EXACT = 2, 3, 4


class Evaluation(NamedTuple):
    """The criterion on the scale of a log-likelihood, less a constant; for GCV, n/2 times its logarithm."""

    value: Any
    gradient: Any
    hessian: Any
    wiggliness: Any  # the part of the gradient that is λ βᵀSβ / 2φ, for each log λ
    log_scale: Any
    scale_slopes: Any  # ∂ log φ / ∂z
    slopes: Any  # (p, z): ∂β̂/∂z
    multiplier: Any  # (p): u = H⁻¹ ∂V/∂β
    inverse_root: Any  # P, with P Pᵀ the inverse of the penalised Hessian, or its dense corner
    along_curvature: Any  # for a local likelihood: the A of the next pass's `trace_gradient`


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


def _saturated(likelihood: Likelihood, theta: Array, log_scale: Array) -> Callable[[Array, Array], Array]:
    if not isinstance(likelihood, RowLikelihood):
        return likelihood.saturated
    at, expansion = jnp.append(theta, log_scale), likelihood.saturated_about(theta, log_scale)
    return lambda theta, log_scale: expansion(jnp.append(theta, log_scale) - at)


def _on_range_space(penalties: Penalties, curvature: Array, weights: Array) -> SpectralExpansion:
    factor = penalties.factor(curvature, weights, penalties.penalised)
    root = penalties.penalised[:, None] * factor.inverse_root()
    return SpectralExpansion.of_log_det(factor.log_det, root, penalties)


def _penalty_log_det(penalties: Penalties | SparsePenalties, weights: Array) -> Callable[[Array], Array]:
    """log|S|₊ as a function of w."""
    if isinstance(penalties, SparsePenalties):
        dense, shares = _penalty_log_det(penalties.dense, penalties.apart(weights)[0]), penalties.shares
        return lambda w: (
            dense(w[: -len(shares)]) + shares @ jnp.log(jnp.where(shares > 0, w[-len(shares) :], 1))
        )
    if penalties.roots is None:
        return lambda w: jnp.log(jnp.where(penalties.penalised, w, 1)).sum()
    return _on_range_space(penalties, jnp.zeros((len(penalties.penalised),) * 2), weights).of_weights(weights)


def _spectral(
    problem: Problem, mode: Mode, weights: Array, theta: Array, P: Array
) -> tuple[SpectralExpansion | SparseExpansion, Callable]:
    """The expansion of the criterion's term in H, and `_Ingredients.spectral` as a function of w."""
    penalties, G, is_ml = problem.penalties, mode.expansion.curvature, problem.criterion == "ML"
    expansion: SpectralExpansion | SparseExpansion
    if isinstance(penalties, SparsePenalties):
        factor = penalties.factor(G, weights, penalties.penalised) if is_ml else mode.factor
        expansion = SparseExpansion(factor, factor.selected_inverse(), penalties)
    elif problem.criterion == "GCV":
        assert not isinstance(problem.likelihood, MixedLikelihood)
        # GCV counts degrees of freedom as `edf` does, by the expected curvature.
        if (expected := problem.likelihood.information(mode.expansion.beta, theta)) is not None:
            G = expected
            P = problem.identified[:, None] * penalties.factor(G, weights, problem.identified).inverse_root()
        expansion = SpectralExpansion.of_trace(G, P, penalties)
        return expansion, expansion.of_weights(weights)
    elif is_ml:
        expansion = _on_range_space(penalties, G, weights)
    else:
        expansion = SpectralExpansion.of_log_det(mode.factor.log_det, P, penalties)
    of_hessian, of_penalty = expansion.of_weights(weights), _penalty_log_det(penalties, weights)
    return expansion, lambda w: of_hessian(w) - of_penalty(w)


def evaluate(
    problem: Problem, z: Array, mode: Mode, order: Array | int = EXACT, with_slope: bool = False
) -> Evaluation:
    """The criterion at z, whose inner optimum is `mode`, from the loss's derivatives up to `order`.

    `with_slope` asks for `along_curvature`, which otherwise only a local likelihood gets.
    """
    penalties, likelihood, at = problem.penalties, problem.likelihood, mode.expansion
    assert not isinstance(likelihood, MixedLikelihood)
    log_lambda, psi, theta = problem.split(z)
    p, weights = len(at.beta), penalties.weights(log_lambda)
    if isinstance(penalties, SparsePenalties):
        P, solve = mode.factor.root, mode.factor.solve
    else:
        P = problem.identified[:, None] * mode.factor.inverse_root()
        solve = partial(jnp.matmul, P @ P.T)
    expansion, spectral = _spectral(problem, mode, weights, theta, P)
    loss, expected = likelihood.joint(at, theta), problem.criterion == "GCV"
    # Points are given as moves from x = (β, θ) at the expansion.
    origin, to_mode = jnp.concatenate([at.beta, theta]), jnp.pad(mode.step, (0, len(theta)))

    along_curvature: Any = expansion.along_curvature()
    third_order, so_far = jnp.zeros_like(origin), jnp.zeros(())
    if isinstance(likelihood, RowLikelihood):
        gradient_of_trace = partial(likelihood.trace_gradient, along_curvature, expected=expected)
        third_order = jax.lax.cond(order >= EXACT_GRADIENT, gradient_of_trace, jnp.zeros_like, origin)
    elif isinstance(likelihood, LocalLikelihood):
        third_order, so_far = likelihood.trace_gradient, likelihood.trace_change(theta)

    def ingredients(move: Array, w: Array) -> _Ingredients:
        penalty = penalties.value(w, at.beta + move[:p])
        return _Ingredients(loss(move), penalty, spectral(w) + so_far + third_order @ move)

    def stationarity(move: Array, w: Array) -> Array:
        return (loss.hessian @ move)[:p] + penalties.gradient(w, at.beta + move[:p])

    def perturbed(dz: Array) -> tuple[Array, Array]:
        d_log_lambda, _, d_theta = problem.split(dz)
        return to_mode + jnp.pad(d_theta, (p, 0)), penalties.weights(log_lambda + d_log_lambda)

    zero = jnp.zeros_like(z)
    slopes = -solve(jax.jacfwd(lambda dz: stationarity(*perturbed(dz)))(zero))
    parts, pull_back = jax.vjp(lambda move: ingredients(move, weights), to_mode)
    log_scale = _log_scale(problem, parts, psi)
    combine = partial(_combine, problem, _saturated(likelihood, theta, log_scale))
    sensitivity = jax.grad(combine)(parts, psi, theta)
    multiplier = solve(pull_back(sensitivity)[0][:p])

    def lagrangian(dz: Array) -> Array:
        move, w = perturbed(dz)
        move += jnp.pad(slopes @ dz, (0, len(theta)))
        drift = stationarity(move, w) - stationarity(to_mode, weights)
        return combine(ingredients(move, w), *problem.split(z + dz)[1:]) - multiplier @ drift

    value, gradient, hessian = Taylor.of(lagrangian, zero)

    def remainder() -> Array:
        """What the loss's third and fourth derivatives add to the Hessian."""

        def along_line(dz: Array) -> tuple[Array, Array]:
            assert isinstance(likelihood, RowLikelihood)
            x = origin + jnp.concatenate([slopes @ dz, problem.split(dz)[2]])
            score, G = likelihood.slope_and_curvature(x, p, expected)
            return sensitivity.spectral * jnp.vdot(along_curvature, G) - multiplier @ score, G

        direct, curvature_slopes = jax.jacfwd(jax.grad(along_line, has_aux=True))(zero)
        weight_slopes = jax.jacfwd(lambda dz: perturbed(dz)[1])(zero).T
        assert isinstance(expansion, SpectralExpansion)
        mixed = expansion.mixed_hessian(jnp.moveaxis(curvature_slopes, -1, 0), weight_slopes)
        return direct + sensitivity.spectral * mixed

    if isinstance(likelihood, RowLikelihood) and problem.has_exact_hessian:
        hessian += jax.lax.cond(order >= EXACT, remainder, lambda: jnp.zeros_like(hessian))
    wiggliness = jax.grad(lambda dz: penalties.value(perturbed(dz)[1], at.beta + mode.step))(zero)
    # The optimum's own move changes the penalised loss by nothing, to first order.
    loss_slopes = wiggliness + jnp.pad(loss.gradient[p:], (len(log_lambda) + 1, 0))
    scale_slopes = (loss_slopes / (parts.loss + parts.penalty)).at[len(log_lambda)].set(1)
    return Evaluation(
        value,
        gradient,
        hessian,
        sensitivity.penalty * wiggliness,
        log_scale,
        jnp.where(problem.scale > 0, 0, scale_slopes),
        slopes,
        multiplier,
        P,
        along_curvature if with_slope or isinstance(likelihood, LocalLikelihood) else None,
    )
