"""A model matrix [D, Z] whose Z has the same few entries in each row."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np

from fastgam.ops.arrays import Array, namespace
from fastgam.ops.bordered import Bordered
from fastgam.ops.cholesky import Solver, call_directly
from fastgam.ops.dense import DenseMatrix
from fastgam.ops.host import HostMatrix
from fastgam.ops.linear_maps import linear_maps
from fastgam.ops.matrix import ModelMatrix
from fastgam.runtime.kernel_settings import uses_custom_calls


def _products(arrays: Sequence[Array], columns: int, size: int) -> tuple[Array, Array]:
    """Each row's products for the twins, and their places among the `size` cross-products."""
    values, places, slots, dense = arrays[:4]
    (n, width), q = values.shape, dense.shape[1]
    a, b = np.tril_indices(width, -1)
    border = size - columns * q + places[:, :, None] * q + jnp.arange(q)
    products = [values**2, values[:, a] * values[:, b], (values[:, :, None] * dense[:, None]).reshape(n, -1)]
    return jnp.hstack(products), jnp.hstack([places, slots, border.reshape(n, -1)])


def _scattered(products: Array, places: Array, weights: Array, length: int) -> Array:
    zeros = jnp.zeros((*weights.shape[:-1], length), weights.dtype)
    return zeros.at[..., places].add(products * weights[..., None])


def _gathered(products: Array, places: Array, operand: Array) -> Array:
    return (products * operand[..., places]).sum(axis=-1)


_TWINS = SimpleNamespace(
    matvec=lambda *a, columns, length: _gathered(a[0], a[1], a[4]),
    rmatvec=lambda *a, columns, length: _scattered(a[0], a[1], a[4], length),
    gram=lambda *a, columns, length: _scattered(*_products(a, columns, length), a[4], length),
    row_quadratic=lambda *a, columns, length: _gathered(*_products(a, columns, a[4].shape[-1]), a[4]),
)


def _shape(name: str, *operands: Array, columns: int, length: int) -> tuple[int, ...]:
    return (*operands[-1].shape[:-1], length)


_MAPS = linear_maps("sparse_", _shape, _TWINS, "fiif")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SparseMatrix(ModelMatrix):
    """The matrix of one linear predictor. Its maps take NumPy arrays if `dense` is a `HostMatrix`."""

    dense: HostMatrix | DenseMatrix
    values: Array  # (n, width)
    columns: Array  # (n, width), among Z's
    slots: Array  # (n, width (width − 1) / 2): the pattern's entry for each pair
    solver: Solver
    size: int = field(metadata={"static": True})  # Z's columns
    native: bool = field(default_factory=uses_custom_calls, metadata={"static": True})

    @property
    def shape(self) -> tuple[int, int]:
        return self.dense.shape[0], self.dense.shape[1] + self.size

    def _apply(self, name: str, operand: Array, length: int) -> Array:
        arrays = self.values, self.columns, self.slots, self.dense.values, operand
        if isinstance(operand, jax.Array):
            return _MAPS[name].bind(*arrays, native=self.native, columns=self.size, length=length)
        return call_directly(name, arrays, (*operand.shape[:-1], length), self.size)

    def matvec(self, b: Array) -> Array:
        n, q = self.dense.shape
        return self.dense.matvec(b[..., :q]) + self._apply("matvec", b[..., q:], n)[..., None, :]

    def rmatvec(self, v: Array) -> Array:
        parts = self.dense.rmatvec(v), self._apply("rmatvec", v[..., 0, :], self.size)
        return namespace(v).concatenate(parts, axis=-1)

    def gram(self, w: Array) -> Bordered:
        entries, q = self.solver.entries, self.dense.shape[1]
        sums = self._apply("gram", w[0, 0], entries + self.size * q)
        return Bordered(sums[:entries], sums[entries:].reshape(-1, q), self.dense.gram(w), self.solver)

    def in_program(self) -> "SparseMatrix":
        return replace(self, dense=DenseMatrix(self.dense.values, self.dense.extent))
