"""The inner iteration: Newton's method for the coefficients at fixed smoothing parameters."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from fastgam.engine.problem import Problem
from fastgam.engine.systems.base import Factor
from fastgam.engine.taylor import Curvature, Expansion
from fastgam.ops.arrays import diagonal

MAX_ITERATIONS = 200
_MAX_HALVINGS = 40
_ROUNDING = 1e-12  # the relative rise in the objective that rounding can explain
RELATIVE_MOVE = 1e-6


class Mode(NamedTuple):
    """The optimum is `expansion.beta + step`, and `factor` is of the penalised Hessian at the expansion."""

    expansion: Expansion
    step: Array
    factor: Factor
    converged: Array
    iterations: Array


def step_tolerance(n: Array) -> Array:
    """How long the remaining step may be, in squared standard errors. Taking it squares the error.

    The Hessian's weights are from before it, and right to a few parts in 10⁷; in 10⁶, from a million rows on.
    """
    return 1e-11 + 3e-12 * n * n / (n + 1e6)


def _newton(
    problem: Problem, weights: Array, at: Expansion, curvature: Curvature
) -> tuple[Factor, Array, Array]:
    """The factor, the Newton step, and twice the fall in the objective that the step promises."""
    gradient = jnp.where(problem.identified, at.gradient + problem.system.gradient(weights, at.beta), 0)
    factor = problem.system.factor(curvature, weights, problem.identified)
    step = -factor.solve(gradient)
    return factor, step, -gradient @ step


def _line_search(
    problem: Problem, weights: Array, theta: Array, at: Expansion, step: Array, wanted: Array
) -> tuple[Expansion, Array]:
    """Halve the step until it is valid and the penalised objective does not rise; if not `wanted`, stay."""
    before = at.loss + problem.system.value(weights, at.beta)
    ceiling = before + _ROUNDING * (jnp.abs(before) + problem.n_rows * problem.scale)

    def attempt(carry: tuple[Expansion, Array, Array]) -> tuple[Expansion, Array, Array]:
        _, length, _ = carry
        trial = problem.likelihood.moved(at, length * step, theta)
        after = trial.loss + problem.system.value(weights, trial.beta)
        return trial, length / 2, (after <= ceiling) & jnp.isfinite(after + trial.curvature.sum())

    def is_searching(carry: tuple[Expansion, Array, Array]) -> Array:
        _, length, accepted = carry
        return wanted & ~accepted & (length > 0.5**_MAX_HALVINGS)

    trial, _, accepted = jax.lax.while_loop(is_searching, attempt, (at, jnp.ones(()), jnp.zeros((), bool)))
    return jax.tree.map(lambda new, old: jnp.where(accepted, new, old), trial, at), accepted


def find_mode(
    problem: Problem,
    weights: Array,
    theta: Array,
    start: Expansion,
    limit: int | Array = MAX_ITERATIONS,
    trusting: bool | Array = False,
) -> Mode:
    """Minimise loss + βᵀSβ / 2.

    `start` may come from other smoothing parameters, so that the first step needs no pass over the rows.
    An infinite loss marks it as only an approximation, whose `beta` is valid. If `trusting`, the last
    expansion that `limit` steps reach is taken for the loss itself, so that its Newton step is the optimum.
    """
    if not problem.likelihood.holds_rows:
        factor, step, decrement = _newton(problem, weights, start, start.curvature)
        return Mode(start, step, factor, jnp.isfinite(decrement), jnp.ones((), int))

    tolerance = step_tolerance(problem.n_rows)

    def iterate(state: tuple[Mode, Array, Array]) -> tuple[Mode, Array, Array]:
        mode, damping, _ = state
        at = mode.expansion
        factor, step, decrement = _newton(problem, weights, at, at.curvature + damping * problem.metric)
        objective = at.loss + problem.system.value(weights, at.beta)
        scale = problem.typical_scale(objective)
        # Under separation the decrement vanishes long before the step does, so both are checked.
        move = diagonal(problem.metric) @ step**2
        small = (decrement <= tolerance * scale) & (move <= RELATIVE_MOVE * problem.n_rows * scale)
        small = (small | (jnp.abs(step).max() <= 1e-13 * jnp.abs(at.beta).max())) & jnp.isfinite(objective)
        definite = jnp.isfinite(decrement)
        go_on = definite & ~small & (mode.iterations < limit)
        at, accepted = _line_search(problem, weights, theta, at, step, go_on)
        converged = (small | (trusting & ~go_on & jnp.isfinite(objective))) & definite & (damping == 0)
        mode = Mode(at, jnp.where(converged, step, 0), factor, converged, mode.iterations + 1)
        retry = ~definite & (damping < 1e8)
        return mode, jnp.where(retry, jnp.maximum(4 * damping, 1 / 64), 0), accepted | retry

    factor = jax.eval_shape(problem.system.factor, start.curvature, weights, problem.identified)
    blank = jax.tree.map(jnp.zeros_like, factor)
    first = Mode(start, jnp.zeros_like(start.beta), blank, jnp.zeros((), bool), jnp.zeros((), int))
    return jax.lax.while_loop(lambda state: state[2], iterate, (first, jnp.zeros(()), jnp.ones((), bool)))[0]
