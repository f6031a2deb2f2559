"""The outer iteration: Newton's method on the criterion, over z = (log λ, ψ, θ).

Passes over many rows are dear, so a large fit first warms up. Each round of that takes a Newton step for
the coefficients, and then minimises the criterion of the loss's quadratic expansion, which needs no pass.
This only improves the starting point: the iteration on the true criterion always follows.
"""

import jax
import jax.numpy as jnp
from jax import Array

from fastgam.engine.inner import Mode
from fastgam.engine.problem import Problem
from fastgam.engine.solution import HISTORY_COLUMNS
from fastgam.engine.state import CONVERGED, RUNNING, STALLED, Evaluation, State
from fastgam.ops.arrays import diagonal

MAX_TRIALS_PER_CALL = 48

_GRADIENT_TOLERANCE = 1e-6  # in units of log-likelihood
_STALL_TOLERANCE = 1e-3  # if no step can lower the criterion, rounding is to blame below this gradient
_MAX_STEP = 5.0
_SHORTEST_STEP = 1e-7
_FLAT = 0.02  # the curvature below which a parameter is taken to be on a plateau
_SETTLED = 3e-3  # the mean squared move of η, in units of its noise, that ends the warm-up


def _free_gradient(problem: Problem, z: Array, gradient: Array) -> Array:
    """The gradient, less any component that only pushes against a bound."""
    return jnp.where(jnp.where(gradient > 0, z > problem.lower, z < problem.upper), gradient, 0)


def _newton_step(gradient: Array, hessian: Array) -> Array:
    """A descent step, with the Hessian's eigenvalues made positive. Parameters on a plateau stay put."""
    hessian = jnp.where(jnp.isfinite(hessian), hessian, 0)  # LAPACK sees a point before it is rejected
    curvature = jnp.abs(diagonal(hessian))
    moving = (gradient != 0) & (jnp.maximum(jnp.abs(gradient), curvature) > _GRADIENT_TOLERANCE / 2)
    unit = jnp.where(moving, jax.lax.rsqrt(curvature + jnp.abs(gradient) / (4 * _MAX_STEP)), 0)
    vectors, values = jax.lax.linalg.eigh(unit * hessian * unit[:, None], symmetrize_input=False)
    return -unit * (vectors @ ((unit * gradient) @ vectors / jnp.maximum(jnp.abs(values), 1e-6)))


def _corrected(problem: Problem, state: State, z: Array, found: Evaluation) -> tuple[Array, Array | None]:
    """The Hessian to step with, and the state's correction after Powell's symmetric secant update."""
    if state.correction is None:
        return found.hessian, None
    before, curvature = state.evaluation, jnp.abs(diagonal(found.hessian))
    used = problem.is_estimated & (curvature > _FLAT)
    unit, move = jnp.sqrt(jnp.where(used, curvature, 1)), z - state.z
    unforeseen = found.gradient - before.gradient - (found.hessian + before.hessian) @ move / 2
    step = used * unit * move
    miss, length = used * (unforeseen / unit - state.correction @ step), step @ step
    crossed = jnp.outer(miss, step)
    update = (crossed + crossed.T - miss @ step / length * jnp.outer(step, step)) / length
    # After a long step, a miss says more about third derivatives.
    is_telling = jnp.isfinite(before.value) & (step**2 @ move**2 < length) & (miss @ miss < 4 * length)
    correction = jnp.where(is_telling, state.correction + update, state.correction)
    return found.hessian + jnp.outer(used * unit, used * unit) * correction, correction


def _stride(newton: Array, previous: Array, gradient: Array) -> Array:
    """Lengthen the steps of parameters that are heading for infinity, and cap them all.

    Far out the criterion is a function of exp(−|z|), on which Newton's method takes steps of 1 for ever.
    Newton's method in exp(−|z|) itself turns a step s into −log(1 − s).
    """
    size = jnp.abs(newton)
    creeping = (newton * jnp.sign(previous) > 0.5) & (jnp.abs(previous) > 0.5) & (size < 1.5)
    # While much is left to gain, a long stride could pass over a shallow minimum.
    longest = jnp.where(jnp.abs(gradient) > 3e-3, 2, _MAX_STEP)
    step = jnp.where(creeping, -jnp.sign(newton) * jnp.log(jnp.maximum(1 - size, jnp.exp(-longest))), newton)
    step = jnp.clip(step, -_MAX_STEP, _MAX_STEP)
    shortened = newton * jnp.minimum(1, _MAX_STEP / size.max())
    return jnp.where(gradient @ step <= gradient @ shortened, step, shortened)


def _fellner_schall(state: State, wiggliness: Array, gradient: Array) -> tuple[Array, Array]:
    """The update of log λ by Wood and Fasiolo (2017), and that update lengthened.

    The gradient is b − a, where b is the wiggliness and a the traces, and the update multiplies λ by a / b.
    It is known to fall short; how little the last step shrank it says by how much.
    """
    ratio = jnp.clip(1 - gradient / jnp.maximum(wiggliness, 1e-300), jnp.exp(-_MAX_STEP), jnp.exp(_MAX_STEP))
    update = jnp.where(jnp.abs(gradient) > _GRADIENT_TOLERANCE / 10, jnp.log(ratio), 0)
    size, last = jnp.abs(update), jnp.abs(state.step)
    secant = size * last / jnp.maximum(jnp.abs(state.newton) - size, 1e-300)
    length = jnp.where(update * state.step > 0, jnp.maximum(jnp.minimum(secant, 3 * last), size), size)
    return update, jnp.sign(update) * jnp.minimum(length, _MAX_STEP)


def _proceed(
    problem: Problem, state: State, z: Array, mode: Mode, found: Evaluation, is_flat: Array
) -> State:
    """The state after moving to z: converged, or with the next step. `is_flat` if nothing was gained."""
    gradient = _free_gradient(problem, z, found.gradient)
    # Newton's step is for all the parameters, or else for those that Fellner-Schall does not update.
    updated = problem.fellner_schall & (jnp.arange(len(z)) < problem.n_lambdas)
    hessian, correction = _corrected(problem, state, z, found)
    newton = _newton_step(jnp.where(updated, 0, gradient), hessian)
    step = _stride(newton, state.newton, gradient)
    update, lengthened = _fellner_schall(state, found.wiggliness, gradient)
    newton, step = jnp.where(updated, update, newton), jnp.where(updated, lengthened, step)
    # On a plateau, a small gradient is no optimum if the criterion falls away towards smaller λ.
    sliding = (gradient > 1e-3 * _GRADIENT_TOLERANCE) & (diagonal(found.hessian) < -gradient / 2)
    step = jnp.where(sliding & (gradient < 1e-3), -_MAX_STEP / 2, step)
    largest = jnp.abs(gradient).max()
    is_short = jnp.abs(newton) < jnp.where(updated, 1e-7, 1e-4)  # an update understates the distance left
    at_noise = is_flat & (largest < _STALL_TOLERANCE) & is_short.all()
    # Newton's last step overshoots the tolerance by far, and Fellner-Schall's only just meets it.
    tolerance = _GRADIENT_TOLERANCE * jnp.where(problem.fellner_schall, 0.2, 1)
    done = ((largest < tolerance) & ~sliding.any()) | at_noise
    return state._replace(
        z=z,
        beta=mode.expansion.beta + mode.step,
        expansion=mode.expansion,
        evaluation=found,
        inner_converged=mode.converged,
        newton=newton,
        step=step,
        status=jnp.where(done, CONVERGED, RUNNING),
        correction=correction,
    )


def _retreat(problem: Problem, state: State) -> State:
    """The state after a step was rejected: with half of that step, unless it is too short already."""
    near = jnp.abs(_free_gradient(problem, state.z, state.evaluation.gradient)).max() < _STALL_TOLERANCE
    stuck = jnp.where(near & jnp.isfinite(state.evaluation.value), CONVERGED, STALLED)
    status = jnp.where(jnp.abs(state.step).max() > _SHORTEST_STEP, RUNNING, stuck)
    correction = None if state.correction is None else state.correction / 2
    return state._replace(step=state.step / 2, status=status, correction=correction)


def _end_round(problem: Problem, state: State) -> State:
    """During the warm-up, an optimum only ends a round; and the last, if the coefficients hardly moved."""
    ended = (state.warm_ups > 0) & (state.status != RUNNING)
    move = state.beta - state.expansion.beta
    scale = problem.typical_scale(state.expansion.loss)
    settled = (move @ (problem.metric @ move) < _SETTLED * problem.n_rows * scale) | (state.status == STALLED)
    afresh = state._replace(
        evaluation=state.evaluation._replace(value=jnp.inf),
        inner_converged=False,
        step=jnp.zeros_like(state.step),
        warm_ups=jnp.where(settled, 0, state.warm_ups - 1),
        status=RUNNING,
    )
    return _choose(ended, afresh, state)


def _choose(condition: Array, first: State, second: State) -> State:
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), first, second)


def _trial(problem: Problem, state: State) -> tuple[State, Array]:
    """Try the state's step: take it and choose the next, or else halve it."""
    z = jnp.clip(state.z + state.step, problem.lower, problem.upper)
    best, warming = state.evaluation.value, state.warm_ups > 0
    mode, found = problem.criterion.evaluate(problem, z, state)
    rounding = 1e-13 * (jnp.abs(found.value) + 100 * problem.n_rows)
    # A point whose coefficients did not settle can only follow another such point.
    is_settled_enough = mode.converged | ~(state.inner_converged | warming)
    sound = jnp.isfinite(found.value + found.hessian.sum()) & is_settled_enough
    accepted = sound & ((found.value <= best + rounding) | (mode.converged & ~state.inner_converged))
    largest = jnp.abs(_free_gradient(problem, z, found.gradient)).max()
    record = jnp.stack([found.value, largest, jnp.abs(state.step).max(), mode.iterations, accepted, warming])
    taken = _proceed(problem, state, z, mode, found, is_flat=found.value > best - rounding)
    state = _choose(accepted, taken, _retreat(problem, state))
    if problem.likelihood.holds_rows:  # a quadratic loss needs no warm-up
        state = _end_round(problem, state)
    return state, record


def advance(problem: Problem, state: State, trials: Array) -> tuple[State, Array, Array]:
    """The fit's one program. It makes up to `trials` trials, and returns a record of each and their count.

    The caller repeats it until the status changes, and can be interrupted between calls.
    """

    def body(carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
        state, history, count = carry
        state, record = _trial(problem, state)
        is_this_trial = jnp.arange(MAX_TRIALS_PER_CALL)[:, None] == count
        return state, jnp.where(is_this_trial, record, history), count + 1

    history = jnp.zeros((MAX_TRIALS_PER_CALL, len(HISTORY_COLUMNS) + 1))  # and whether it was warming up
    first = state, history, jnp.zeros((), int)
    return jax.lax.while_loop(lambda carry: (carry[0].status == RUNNING) & (carry[2] < trials), body, first)
