"""A model matrix whose rows are shared out among devices. Each runs the kernel on its own."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding
from jax.sharding import PartitionSpec as P

from fastgam.ops.arrays import Array, Floats
from fastgam.ops.matrix import ModelMatrix
from fastgam.runtime.jax_settings import own_settings
from fastgam.runtime.placement import ROWS


def _stacked(mesh: Mesh, *leaves: np.ndarray) -> Array:
    shape, sharding = (len(leaves), *leaves[0].shape), NamedSharding(mesh, P(ROWS))
    return jax.make_array_from_callback(
        shape, sharding, lambda index: leaves[(index and index[0].start) or 0][None]
    )


@partial(jax.jit, static_argnums=1)
def _call(X: "ShardedMatrix", name: str, operand: Array) -> Array:
    return getattr(X, name)(operand)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ShardedMatrix(ModelMatrix):
    """It has the maps of its shards. Given NumPy arrays, they run as small programs and return the same."""

    shards: ModelMatrix  # each of its arrays has a first axis over the devices
    mesh: Mesh = field(metadata={"static": True})
    whole_shape: tuple[int, int] = field(metadata={"static": True})

    @property
    def shape(self) -> tuple[int, int]:
        return self.whole_shape

    @classmethod
    def of(cls, X: ModelMatrix, mesh: Mesh) -> "ShardedMatrix":
        size = -(-X.shape[0] // mesh.size)
        with own_settings():
            parts = [X.shard(j * size, size) for j in range(mesh.size)]
            shards = jax.tree.map(partial(_stacked, mesh), *parts)
        return cls(shards, mesh, X.shape)

    def _map(
        self, function: Callable[[ModelMatrix, Array], Array], operand: Array, given: P, result: P
    ) -> Array:
        def on_shard(shards: ModelMatrix, operand: Array) -> Array:
            return function(jax.tree.map(lambda array: array[0], shards), operand)

        mapped = jax.shard_map(on_shard, mesh=self.mesh, in_specs=(P(ROWS), given), out_specs=result)
        return mapped(self.shards, operand)

    def _spread(self, per_row: Array) -> Array:
        return jnp.pad(per_row, [(0, 0)] * (per_row.ndim - 1) + [(0, -self.shape[0] % self.mesh.size)])

    def _on_host(self, name: str, operand: Floats) -> Floats:
        with own_settings():
            return np.array(_call(self, name, operand))

    def _summed(self, name: str, per_row: Array) -> Array:
        if not isinstance(per_row, jax.Array):
            return self._on_host(name, per_row)

        def function(X: ModelMatrix, local: Array) -> Array:
            return jax.lax.psum(getattr(X, name)(local), ROWS)

        return self._map(function, self._spread(per_row), P(*[None] * (per_row.ndim - 1), ROWS), P())

    def matvec(self, b: Array) -> Array:
        if not isinstance(b, jax.Array):
            return self._on_host("matvec", b)
        return self._map(lambda X, b: X.matvec(b), b, P(), P(*[None] * b.ndim, ROWS))[..., : self.shape[0]]

    def rmatvec(self, v: Array) -> Array:
        return self._summed("rmatvec", v)

    def gram(self, w: Array) -> Array:
        return self._summed("gram", w)

    def lagged_gram(self, w: Array) -> Array:
        """Each shard's own pairs of rows, and then those that span two shards."""
        if not isinstance(w, jax.Array):
            return self._on_host("lagged_gram", w)

        def ends(X: ModelMatrix, local: Array) -> Array:
            rows = jnp.arange(len(local))
            return X.rmatvec(jnp.stack([local * (rows == 0), rows == len(local) - 1])[:, None])[None]

        firsts, lasts = self._map(ends, self._spread(w), P(ROWS), P(ROWS)).swapaxes(0, 1)
        seams = firsts[1:].T @ lasts[:-1]
        return self._summed("lagged_gram", w) + (seams + seams.T) / 2

    def sandwich(self, B: Callable[[Array], Array]) -> Array:
        """It serves only a mesh of one device."""
        return jax.tree.map(lambda array: array.squeeze(0), self.shards).sandwich(B)
