"""A fitted model's criterion as a function of log λ, for other JAX programs."""

from collections.abc import Callable
from dataclasses import replace
from typing import NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from fastgam.engine.driver import MAX_TRIALS
from fastgam.engine.outer import advance
from fastgam.engine.problem import Problem
from fastgam.engine.state import CONVERGED, RUNNING, State
from fastgam.errors import DataError, FormulaError
from fastgam.model.refitting import posed_again
from fastgam.paths.cross_products import pose_products
from fastgam.paths.problems.posed import Posed
from fastgam.results.fitted import Fitted
from fastgam.runtime.backend import check_fork

_DIFFERENCE = 1e-3
_Pair = tuple[Array, Array]


def _posed(fitted: Fitted) -> Posed:
    """The fit's problem, for Newton's method."""
    fitted = replace(fitted, objective=replace(fitted.objective, fellner_schall=False))
    has_likelihood = fitted.products or fitted.rows.held
    if fitted.mixed or fitted.objective.on_working_model or not has_likelihood:
        raise FormulaError(
            "criterion_function() needs a model of gam or bam with its rows in memory, fitted by any method "
            "but fREML; or a Gaussian one of bam. Fit it so."
        )
    if fitted.products:
        return pose_products(fitted.objective, fitted.design, fitted.products, fitted.solution.log_lambda)
    # The caller's program may outlive any handle, or run on another device.
    return posed_again(fitted, replace(fitted.solution.strategy, name="newton"), may_tape=False)


def _profile(problem: Problem, first: State, log_lambda: Array) -> tuple[Array, Array, Array]:
    """The value, gradient and Hessian, with the coefficients, the scale and θ at their optimum."""
    m = len(log_lambda)
    lower, upper, z = (jnp.asarray(v).at[:m].set(log_lambda) for v in (problem.lower, problem.upper, first.z))
    problem = replace(problem, lower=lower, upper=upper)

    def step(carry: tuple[State, Array]) -> tuple[State, Array]:
        return advance(problem, carry[0], jnp.ones((), int))[0], carry[1] + 1

    start = jax.tree.map(jnp.asarray, (first._replace(z=z), 0))
    state = jax.lax.while_loop(
        lambda carry: (carry[0].status == RUNNING) & (carry[1] < MAX_TRIALS), step, start
    )[0]
    found, is_free = state.evaluation, lower < upper
    others = jnp.where(is_free & is_free[:, None], found.hessian, jnp.eye(len(z)))
    cross = found.hessian[:m] * is_free
    hessian = found.hessian[:m, :m] - cross @ jnp.linalg.pinv(others, hermitian=True) @ cross.T
    failed = jnp.where((state.status == CONVERGED) & state.inner_converged, 0, jnp.nan)
    return found.value + failed, found.gradient[:m] + failed, hessian + failed


def criterion_function(fitted: Fitted) -> Callable[[ArrayLike], Array]:
    check_fork()
    posed, m = _posed(fitted), len(fitted.solution.log_lambda)
    problem, first = posed.problem, posed.first_state()

    @jax.custom_jvp
    def expanded(x: Array) -> tuple[Array, Array, Array]:
        with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
            return profile(x)

    @jax.jit
    def profile(x: Array) -> tuple[Array, Array, Array]:
        return _profile(problem, first, x)

    @expanded.defjvp
    def no_third_derivative(primals: tuple[Array], tangents: tuple[Array]) -> NoReturn:
        raise FormulaError("The criterion has two derivatives. Take any more by differences.")

    @jax.custom_jvp
    def with_gradient(x: Array) -> _Pair:
        return expanded(x)[:2]

    @with_gradient.defjvp
    def second_derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[_Pair, _Pair]:
        (x,) = primals
        value, gradient, hessian = expanded(x)
        if not (problem.has_exact_hessian or fitted.products):
            moves = _DIFFERENCE * np.eye(m)
            hessian = jax.lax.map(lambda move: expanded(x + move)[1] - expanded(x - move)[1], moves)
            hessian = (hessian + hessian.T) / (4 * _DIFFERENCE)
        return (value, gradient), (gradient @ tangents[0], hessian @ tangents[0])

    @jax.custom_jvp
    def value(x: Array) -> Array:
        return with_gradient(x)[0]

    @value.defjvp
    def first_derivative(primals: tuple[Array], tangents: tuple[Array]) -> _Pair:
        found, gradient = with_gradient(primals[0])
        return found, gradient @ tangents[0]

    def criterion(log_lambda: ArrayLike) -> Array:
        x = jnp.asarray(log_lambda, float)
        if x.dtype != np.float64 or x.shape != (m,):
            raise DataError(
                f"The criterion takes the {m} estimated log smoothing parameters, under jax.enable_x64(); "
                f"not {x.dtype} of shape {x.shape}."
            )
        return posed.reported(value(x))

    return criterion
