"""The Tweedie distribution with a power p between 1 and 2: a Poisson number of gamma variables, summed.

With mean μ and scale φ the count has mean λ = μ²⁻ᵖ / ((2 − p) φ), and each gamma has shape
α = (2 − p) / (p − 1).
"""

import numpy as np
from scipy.special import gammainc, gammaln

from fastgam.errors import FormulaError
from fastgam.families.arguments import number
from fastgam.families.extended.tweedie_series import log_series
from fastgam.families.functions import LOG_2PI, logistic
from fastgam.ops.arrays import Array, Floats, namespace


def power_limits(family: str, a: object, b: object) -> tuple[float, float]:
    low, high = number(family, "a", a, 1.001, 1.999), number(family, "b", b, 1.001, 1.999)
    if low >= high:
        raise FormulaError(f"{family}: the power's lower limit a must be below its upper limit b.")
    return low, high


def bounded_power(x: Array, low: float, high: float) -> Array:
    return low + (high - low) * logistic(x)


def half_deviance(y: Array, log_mean: Array, p: Array) -> Array:
    xp, positive = namespace(log_mean, p), y > 0
    log_y = xp.log(xp.where(positive, y, 1))
    ratio = log_mean - log_y
    # In terms of μ / y, so that nothing cancels as p nears 1 or 2.
    size = xp.exp((2 - p) * log_y)
    misfit = xp.expm1((2 - p) * ratio) / (2 - p) - xp.expm1((1 - p) * ratio) / (1 - p)
    return xp.where(positive, size * misfit, xp.exp((2 - p) * log_mean) / (2 - p))


def saturated_log_density(y: Array, p: Array, log_scale: Array) -> Array:
    """log f(y) at μ = y. The power and the scale are numbers, or have a value for each row."""
    xp, positive = namespace(y, p, log_scale), y > 0
    log_y, shape = xp.log(xp.where(positive, y, 1)), (2 - p) / (p - 1)
    log_count = (2 - p) * log_y - xp.log(2 - p) - log_scale
    # A zero has no series, so it is given a count whose own is short.
    series = log_series(xp.where(positive, log_count, -20.0), shape)
    return xp.where(positive, series + xp.log(shape) / 2 - LOG_2PI - log_y, 0)


def _compound(mean: Floats, p: Array, scale: Array) -> tuple[Floats, Array, Floats]:
    """The count's mean, and each gamma's shape and scale."""
    return mean ** (2 - p) / ((2 - p) * scale), (2 - p) / (p - 1), scale * (p - 1) * mean ** (p - 1)


def cdf(y: Floats, mean: Floats, p: Array, scale: Array) -> tuple[Floats, Floats]:
    count, shape, unit = _compound(mean, p, scale)
    # The gammas' distribution functions are smooth in j over √(λ / α), so wide bells are thinned here too.
    stride = np.maximum(np.floor(np.sqrt(count / (1 + shape)) / 2), 1)
    j, total = np.maximum(np.floor(count - 9 * np.sqrt(count)), 1), np.exp(-count)
    for _ in range(int(((20 * np.sqrt(count) + 20) / stride).max())):
        probability = np.exp(j * np.log(count) - count - gammaln(j + 1))
        total = total + stride * probability * gammainc(j * shape, y / unit)
        j = j + stride
    return np.where(y > 0, total, 0), total


def sample(rng: np.random.Generator, mean: Floats, p: Array, scale: Array) -> Floats:
    count, shape, unit = _compound(mean, p, scale)
    return np.asarray(rng.gamma(rng.poisson(count) * shape, unit))
