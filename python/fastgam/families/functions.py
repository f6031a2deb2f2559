"""Special functions whose derivatives stay accurate to fourth order, in NumPy and JAX."""

import math
from collections.abc import Callable
from functools import partial

import jax
import numpy as np
from jax.interpreters import ad, batching, mlir

from fastgam.ops.arrays import Array, namespace, special
from fastgam.tapes.jaxprs import Primitive

LOG_2PI = math.log(2 * math.pi)

_STIRLING_SERIES = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)  # of a¹⁻²ᵏ
_STIRLING_SHIFT = 8


def _with_derivatives(derivative: Callable[[int, Array], Array]) -> Callable[[Array], Array]:
    """The function `derivative(0, ·)`, for which autodiff calls on the closed form of each next order.

    Differentiating a long formula four times over would make a very large graph.
    """

    @partial(jax.custom_jvp, nondiff_argnums=(0,))
    def traced(order: int, x: Array) -> Array:
        return derivative(order, x)

    traced.defjvp(lambda order, x, dx: (traced(order, *x), traced(order + 1, *x) * dx[0]))
    return lambda x: derivative(0, x) if namespace(x) is np else traced(0, x)


def _falling_factorial(power: float, order: int) -> float:
    """The factor in the `order`-th derivative of x to the given power."""
    return math.prod(power - j for j in range(order))


def _polynomial(coefficients: list[float], x: Array) -> Array:
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def log_logistic(x: Array) -> tuple[Array, Array]:
    """log σ(x) and log σ(−x), accurate in both tails and at zero."""
    xp, positive = namespace(x), x > 0
    correction = xp.log1p(xp.exp(xp.where(positive, -x, x)))
    return xp.where(positive, 0, x) - correction, xp.where(positive, -x, 0) - correction


def logistic(x: Array) -> Array:
    return namespace(x).exp(log_logistic(x)[0])


def log_normal_cdf(x: Array) -> Array:
    """log Φ(x). Before 0.12, JAX by default takes too few terms of its series in the far tail."""
    if namespace(x) is np or jax.__version_info__ >= (0, 12):
        return special(x).log_ndtr(x)
    return special(x).log_ndtr(x, series_order=7)


def softplus(x: Array) -> Array:
    """log(1 + eˣ)"""
    return -log_logistic(x)[1]


def _stirling_error(order: int, a: Array) -> Array:
    xp, large = namespace(a), a >= _STIRLING_SHIFT
    small = xp.where(large, 1.0, a)
    shifted = small + _STIRLING_SHIFT
    r = 1 / xp.where(large, a, shifted)
    terms = [c * _falling_factorial(-2 * k - 1, order) for k, c in enumerate(_STIRLING_SERIES)]
    series = r ** (order + 1) * _polynomial(terms, r * r)
    # Γ(a + N) = a (a + 1) ... (a + N − 1) Γ(a) carries the series down to a small argument.
    steps = [small + j for j in range(_STIRLING_SHIFT)]
    if order == 0:
        lead = (shifted - 0.5) * xp.log(shifted) - (small - 0.5) * xp.log(small) - _STIRLING_SHIFT
        return series + xp.where(large, 0, lead - xp.log(math.prod(steps)))

    def log_derivative(x: Array, order: int) -> Array:
        return _falling_factorial(-1, order - 1) * (1 / x) ** order if order else xp.log(x)

    lead = log_derivative(shifted, order - 1) - log_derivative(small, order - 1)
    lead = lead - (log_derivative(shifted, order) - log_derivative(small, order)) / 2
    return series + xp.where(large, 0, lead - sum(log_derivative(step, order) for step in steps))


def _log1p_ratio(order: int, u: Array) -> Array:
    xp, near = namespace(u), abs(u) < 0.1
    series = [(-1) ** k / (k + 1) * _falling_factorial(k, order) for k in range(order, order + 20)]
    far = xp.where(near, 1.0, u)
    value = xp.log1p(far) / far
    for k in range(1, order + 1):  # from differentiating u L(u) = log(1 + u) k times
        value = (_falling_factorial(-1, k - 1) * (1 / (1 + far)) ** k - k * value) / far
    return xp.where(near, _polynomial(series, xp.where(near, u, 0.0)), value)


def _traced_stirling_error(a: Array, order: int) -> Array:
    return _stirling_error(order, a)


# So many families need this function that it is a primitive, for which the tapes have an operation.
_STIRLING = Primitive("fastgam_stirling_error")
_STIRLING.def_impl(_traced_stirling_error)
_STIRLING.def_abstract_eval(lambda a, order: a)
mlir.register_lowering(_STIRLING, mlir.lower_fun(_traced_stirling_error, multiple_results=False))
ad.defjvp(_STIRLING, lambda change, a, order: change * _STIRLING.bind(a, order=order + 1))
batching.primitive_batchers[_STIRLING] = lambda a, axes, order: (_STIRLING.bind(*a, order=order), axes[0])


def stirling_error(a: Array) -> Array:
    """log Γ(a) less (a − ½) log a − a + ½ log 2π, with no cancellation however large a is."""
    return _stirling_error(0, a) if namespace(a) is np else _STIRLING.bind(1.0 * a, order=0)


# log(1 + u) / u, which is smooth through u = 0.
log1p_ratio = _with_derivatives(_log1p_ratio)


def gamma_log_density(y: Array, log_mean: Array, log_shape: Array) -> Array:
    xp = namespace(log_mean, log_shape)
    log_y, shape = xp.log(y), xp.exp(log_shape)
    misfit = xp.expm1(log_y - log_mean) - (log_y - log_mean)
    return (log_shape - LOG_2PI) / 2 - stirling_error(shape) - shape * misfit - log_y


def log_factorial(y: Array) -> Array:
    return (y + 0.5) * namespace(y).log1p(y) - y - 1 + LOG_2PI / 2 + stirling_error(y + 1.0)
