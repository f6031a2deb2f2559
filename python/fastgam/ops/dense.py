"""A dense model matrix in a JIT graph."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
from jax import Array

from fastgam.ops import twins
from fastgam.ops.host import lagged_product, map_shape
from fastgam.ops.linear_maps import linear_maps
from fastgam.runtime.kernel_settings import uses_custom_calls

_MAPS = linear_maps("", map_shape, twins, "fi")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DenseMatrix:
    """An n × p model matrix, perhaps padded, whose columns are shared out among K linear predictors.

    The true sizes are values and not shapes, so one compiled program serves many models, and the
    kernels skip the padding.
    """

    values: Any  # (n, p)
    extent: Any  # the number of rows in use, then the K + 1 column bounds
    native: bool = field(default_factory=uses_custom_calls, metadata={"static": True})

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape

    def matvec(self, b: Array) -> Array:
        """(p) -> (K, n)"""
        return _MAPS["matvec"].bind(self.values, self.extent, b, native=self.native)

    def rmatvec(self, v: Array) -> Array:
        """(K, n) -> (p)"""
        return _MAPS["rmatvec"].bind(self.values, self.extent, v, native=self.native)

    def gram(self, w: Array) -> Array:
        """(K, K, n) -> (p, p)"""
        return _MAPS["gram"].bind(self.values, self.extent, w, native=self.native)

    def row_quadratic(self, A: Array) -> Array:
        """(p, p) -> (K, K, n)"""
        return _MAPS["row_quadratic"].bind(self.values, self.extent, A, native=self.native)

    def lagged_gram(self, w: Array) -> Array:
        """(n) -> (p, p): the symmetric part of Σ wᵢ xᵢ xᵢ₋₁ᵀ, for one predictor."""
        return lagged_product(self.values, w)

    def sandwich(self, B: Callable[[Array], Array]) -> Array:
        """(BX)ᵀ BX, for one predictor and a linear map B of (n, any)."""
        mapped = B(self.values)
        return mapped.T @ mapped
