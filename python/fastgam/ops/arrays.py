"""Lets one formula serve both the JIT graph (JAX) and the work around it (NumPy, which never compiles)."""

import importlib
from typing import Any, TypeAlias

import jax
import numpy as np

from fastgam.data import columns

Floats: TypeAlias = columns.Floats
Array: TypeAlias = Any  # a NumPy array or a JAX array


def namespace(*arrays: Array) -> Any:
    """`jax.numpy` if any of the arrays is JAX's, and otherwise `numpy`."""
    for array in arrays:
        if type(array) is not np.ndarray and isinstance(array, jax.Array):  # the second test is the slower
            return jax.numpy
    return np


def diagonal(matrix: Array) -> Array:
    """A square matrix's diagonal. JAX's own method would gather it, which no tape can do."""
    if not isinstance(matrix, jax.Array):
        return matrix.diagonal()
    n = len(matrix)
    return jax.lax.slice(matrix.reshape(n * n), [0], [n * n], [n + 1])


def diagonal_matrix(values: jax.Array) -> jax.Array:
    n = len(values)
    return jax.lax.pad(values, np.zeros((), values.dtype), [(0, 0, n)]).reshape(n, n)


def special(*arrays: Array) -> Any:
    """`jax.scipy.special` or `scipy.special`, likewise."""
    return importlib.import_module("scipy.special" if namespace(*arrays) is np else "jax.scipy.special")
