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
    return jax.numpy if any(isinstance(array, jax.Array) for array in arrays) else np


def diagonal(matrix: Array) -> Array:
    """A square matrix's diagonal. JAX's own method would gather it, which no tape can do."""
    if not isinstance(matrix, jax.Array):
        return matrix.diagonal()
    return jax.numpy.where(_on_diagonal(len(matrix)), matrix, 0).sum(axis=0)


def diagonal_matrix(values: jax.Array) -> jax.Array:
    return jax.numpy.where(_on_diagonal(len(values)), values, 0)


def _on_diagonal(size: int) -> jax.Array:
    rows, columns = (jax.lax.broadcasted_iota(np.int32, (size, size), axis) for axis in (0, 1))
    return jax.lax.eq(rows, columns)


def special(*arrays: Array) -> Any:
    """`jax.scipy.special` or `scipy.special`, likewise."""
    return importlib.import_module("scipy.special" if namespace(*arrays) is np else "jax.scipy.special")
