"""Lets one formula serve both the JIT graph (JAX) and the work around it (NumPy, which never compiles)."""

from __future__ import annotations

import importlib
from typing import Any, TypeAlias

import jax
import numpy as np

Array: TypeAlias = Any  # a NumPy array or a JAX array


def namespace(*arrays: Array) -> Any:
    """`jax.numpy` if any of the arrays is JAX's, and otherwise `numpy`."""
    return jax.numpy if any(isinstance(array, jax.Array) for array in arrays) else np


def special(*arrays: Array) -> Any:
    """`jax.scipy.special` or `scipy.special`, likewise."""
    return importlib.import_module("scipy.special" if namespace(*arrays) is np else "jax.scipy.special")


def log_logistic(x: Array) -> tuple[Array, Array]:
    """log σ(x) and log σ(−x), with derivatives of every order accurate in both tails and at zero."""
    xp, positive = namespace(x), x > 0
    correction = xp.log1p(xp.exp(xp.where(positive, -x, x)))
    return xp.where(positive, 0, x) - correction, xp.where(positive, -x, 0) - correction


def stirling_error(a: Array) -> Array:
    """log Γ(a) less its approximation (a − ½) log a − a + ½ log 2π, with no cancellation when a is large."""
    xp, large = namespace(a), a > 15
    small, r = xp.where(large, 1, a), 1 / xp.where(large, a, 15)
    series = r * (1 / 12 - r**2 * (1 / 360 - r**2 * (1 / 1260 - r**2 * (1 / 1680 - r**2 / 1188))))
    direct = special(a).gammaln(small) - (small - 0.5) * xp.log(small) + small - 0.5 * np.log(2 * np.pi)
    return xp.where(large, series, direct)
