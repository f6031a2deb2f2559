"""A model matrix whose rows are shared out among devices. Each runs the kernel on its own."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding
from jax.sharding import PartitionSpec as P

from fastgam.data import Floats
from fastgam.ops.dense import DenseMatrix
from fastgam.ops.discrete import DiscreteMatrix
from fastgam.ops.host import HostMatrix, as_pairs
from fastgam.runtime.jax_settings import own_settings
from fastgam.runtime.placement import ROWS


def _window(values: np.ndarray, axis: int, start: int, size: int) -> np.ndarray:
    own = values.swapaxes(0, axis)[start : start + size]
    return np.pad(own, [(0, size - len(own)), (0, 0)]).swapaxes(0, axis)


def _shard(X: HostMatrix | DiscreteMatrix, start: int, size: int) -> DenseMatrix | DiscreteMatrix:
    """Both kinds begin their description with the number of rows in use."""
    described = (X.extent if isinstance(X, HostMatrix) else X.layout).copy()
    described.flat[0] = np.clip(described.flat[0] - start, 0, size)
    if isinstance(X, HostMatrix):
        return DenseMatrix(_window(X.values, 0, start, size), described)
    indices, dense = _window(X.indices, 1, start, size), _window(X.dense, 0, start, size)
    return replace(X, indices=indices, dense=dense, layout=described)


def _stacked(mesh: Mesh, *leaves: np.ndarray) -> Array:
    shape, sharding = (len(leaves), *leaves[0].shape), NamedSharding(mesh, P(ROWS))
    return jax.make_array_from_callback(
        shape, sharding, lambda index: leaves[(index and index[0].start) or 0][None]
    )


@partial(jax.jit, static_argnums=1)
def _call(X: ShardedMatrix, name: str, operand: Array) -> Array:
    return getattr(X, name)(operand)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ShardedMatrix:
    """It has the maps of its shards. Given NumPy arrays, they run as small programs and return the same."""

    shards: Any  # a `DenseMatrix` or `DiscreteMatrix`, each of whose arrays has a first axis over the devices
    mesh: Mesh = field(metadata={"static": True})
    shape: tuple[int, int] = field(metadata={"static": True})

    @classmethod
    def of(cls, X: HostMatrix | DiscreteMatrix, mesh: Mesh) -> ShardedMatrix:
        size = -(-X.shape[0] // mesh.size)
        with own_settings():
            shards = jax.tree.map(
                partial(_stacked, mesh), *(_shard(X, j * size, size) for j in range(mesh.size))
            )
        return cls(shards, mesh, X.shape)

    def _map(self, function: Callable[[Any, Array], Array], operand: Array, given: P, result: P) -> Array:
        def on_shard(shards: Any, operand: Array) -> Array:
            return function(jax.tree.map(lambda array: array[0], shards), operand)

        return jax.shard_map(on_shard, mesh=self.mesh, in_specs=(P(ROWS), given), out_specs=result)(
            self.shards, operand
        )

    def _spread(self, per_row: Array) -> Array:
        return jnp.pad(per_row, [(0, 0)] * (per_row.ndim - 1) + [(0, -self.shape[0] % self.mesh.size)])

    def _on_host(self, name: str, operand: Floats) -> Floats:
        with own_settings():
            return np.array(_call(self, name, operand))

    def _summed(self, name: str, per_row: Any) -> Any:
        if not isinstance(per_row, jax.Array):
            return self._on_host(name, per_row)

        def function(X: Any, own: Array) -> Array:
            return jax.lax.psum(getattr(X, name)(own), ROWS)

        return self._map(function, self._spread(per_row), P(*[None] * (per_row.ndim - 1), ROWS), P())

    def matvec(self, b: Any) -> Any:
        if not isinstance(b, jax.Array):
            return self._on_host("matvec", b)
        return self._map(lambda X, b: X.matvec(b), b, P(), P(*[None] * b.ndim, ROWS))[..., : self.shape[0]]

    def rmatvec(self, v: Any) -> Any:
        return self._summed("rmatvec", v)

    def gram(self, w: Any) -> Any:
        return self._summed("gram", w)

    def weighted_gram(self, weights: Floats) -> Floats:
        pairs = as_pairs(weights)
        return self.gram(np.pad(pairs, [(0, 0), (0, 0), (0, self.shape[0] - pairs.shape[-1])]))

    def lagged_gram(self, w: Any) -> Any:
        """Each shard's own pairs of rows, and then those that span two shards."""
        if not isinstance(w, jax.Array):
            return self._on_host("lagged_gram", w)

        def ends(X: Any, own: Array) -> Array:
            rows = jnp.arange(len(own))
            return X.rmatvec(jnp.stack([own * (rows == 0), rows == len(own) - 1])[:, None])[None]

        firsts, lasts = self._map(ends, self._spread(w), P(ROWS), P(ROWS)).swapaxes(0, 1)
        seams = firsts[1:].T @ lasts[:-1]
        return self._summed("lagged_gram", w) + (seams + seams.T) / 2

    def sandwich(self, B: Callable[[Array], Array]) -> Array:
        """For a single device."""
        return jax.tree.map(lambda array: array.squeeze(0), self.shards).sandwich(B)
