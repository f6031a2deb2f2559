"""A dense model matrix in a JIT graph."""

from collections.abc import Callable
from dataclasses import dataclass, field

import jax

from fastgam.ops import twins
from fastgam.ops.arrays import Array
from fastgam.ops.linear_maps import linear_maps
from fastgam.ops.matrix import ModelMatrix, lagged_product, result_shape
from fastgam.runtime.kernel_settings import uses_custom_calls


def map_shape(name: str, values: Array, extent: Array, operand: Array) -> tuple[int, ...]:
    return result_shape(name, values.shape[0], values.shape[1], extent.shape[0] - 2, operand)


_MAPS = linear_maps("", map_shape, twins, "fi")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DenseMatrix(ModelMatrix):
    """A padded matrix whose true sizes are values and not shapes, so that one program serves many models."""

    values: Array  # (n, p)
    extent: Array  # the number of rows in use, then the K + 1 column bounds
    native: bool = field(default_factory=uses_custom_calls, metadata={"static": True})

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape

    @property
    def held_columns(self) -> int:
        return self.shape[1]

    def matvec(self, b: Array) -> Array:
        return _MAPS["matvec"].bind(self.values, self.extent, b, native=self.native)

    def rmatvec(self, v: Array) -> Array:
        return _MAPS["rmatvec"].bind(self.values, self.extent, v, native=self.native)

    def gram(self, w: Array) -> Array:
        return _MAPS["gram"].bind(self.values, self.extent, w, native=self.native)

    def row_quadratic(self, A: Array) -> Array:
        """The transpose of `gram`: (p, p) -> (K, K, n)."""
        return _MAPS["row_quadratic"].bind(self.values, self.extent, A, native=self.native)

    def lagged_gram(self, w: Array) -> Array:
        return lagged_product(self.values, w)

    def sandwich(self, B: Callable[[Array], Array]) -> Array:
        mapped = B(self.values)
        return mapped.T @ mapped
