"""The processes that share a fit, and what they exchange through JAX's collectives.

Every exchange opens with a header from each host. So a host that has failed, or has reached another point
in the fit, stops the others with a message and leaves none waiting.
"""

import contextlib
import pickle
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from fastgam.errors import FastGAMError, FitError
from fastgam.runtime.jax_settings import own_settings

_Value = TypeVar("_Value")
_FAILURE, _TOTAL, _GATHER = range(3)


class _StoppedError(FitError):
    """The other hosts know of it already, or cannot be told."""


@cache
def _program(mesh: Mesh, is_sum: bool) -> Callable[[jax.Array], jax.Array]:
    function = partial(jax.numpy.sum, axis=0) if is_sum else lambda rows: rows
    return jax.jit(function, out_shardings=NamedSharding(mesh, PartitionSpec()))


@dataclass(frozen=True)
class Hosts:
    """The processes of a fit. With no mesh there is only this one, and each method returns its argument."""

    mesh: Mesh | None = None  # one device of each

    @classmethod
    def of(cls, devices: Sequence[jax.Device]) -> "Hosts":
        firsts = sorted({device.process_index: device for device in devices[::-1]}.items())
        return cls(Mesh(np.array([device for _, device in firsts]), ("hosts",)) if len(firsts) > 1 else None)

    @property
    def count(self) -> int:
        return 1 if self.mesh is None else self.mesh.size

    def _collect(self, values: np.ndarray, length: int, is_sum: bool = False) -> np.ndarray:
        """Each host's vector, or their sum. They are padded to one of a few lengths, from `length` on."""
        assert self.mesh is not None
        step = 2 ** max(length.bit_length() - 3, 10)
        row = np.pad(values, (0, (length // step + 1) * step - len(values)))[None]
        sharding = NamedSharding(self.mesh, PartitionSpec("hosts"))
        try:
            with own_settings():
                rows = jax.make_array_from_callback((self.count, row.size), sharding, lambda _: row)
                return np.asarray(_program(self.mesh, is_sum)(rows))[..., :length]
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            raise _StoppedError(
                f"Another host has stopped, or cannot be reached. Start all of them again. JAX said: {error}"
            ) from error

    def _objects(self, payload: bytes, lengths: np.ndarray) -> list[Any]:
        rows = self._collect(np.frombuffer(payload, np.uint8), int(lengths.max()))
        payloads = (row[:size].tobytes() for row, size in zip(rows, lengths, strict=True))
        return [pickle.loads(payload) if payload else None for payload in payloads]

    def _open(self, kind: int, length: int) -> np.ndarray:
        kinds, lengths = self._collect(np.array([kind, length]), 2).T
        if (has_failed := kinds == _FAILURE).any():
            host = int(has_failed.argmax())
            raise _StoppedError(
                f"Host {host} stopped the fit: {self._objects(b'', lengths * has_failed)[host]}"
            )
        if (kinds != kind).any() or (kind == _TOTAL and (lengths != length).any()):
            raise _StoppedError(
                "The hosts have reached different steps of the fit. Give all the same arguments."
            )
        return lengths

    def gather(self, value: _Value) -> list[_Value]:
        """Each host's value, in the order of the hosts."""
        if self.mesh is None:
            return [value]
        payload = pickle.dumps(value)
        return self._objects(payload, self._open(_GATHER, len(payload)))

    def total(self, tree: _Value) -> _Value:
        """The sum of a pytree of floats, by one all-reduce."""
        if self.mesh is None:
            return tree
        leaves, structure = jax.tree.flatten(tree)
        values = np.concatenate([np.ravel(leaf) for leaf in leaves], dtype=float)
        self._open(_TOTAL, len(values))
        ends = np.cumsum(list(map(np.size, leaves)))
        parts = np.split(self._collect(values, len(values), is_sum=True), ends)
        sums = [part.reshape(np.shape(leaf)).copy()[()] for part, leaf in zip(parts, leaves, strict=False)]
        return jax.tree.unflatten(structure, sums)

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """An error in the block, on any host, is an error on all."""
        try:
            yield
            self.gather(None)
        except Exception as error:
            if self.mesh is not None and not isinstance(error, _StoppedError):
                payload = pickle.dumps(str(error) if isinstance(error, FastGAMError) else repr(error))
                with contextlib.suppress(_StoppedError):
                    kinds, lengths = self._collect(np.array([_FAILURE, len(payload)]), 2).T
                    self._objects(payload, lengths * (kinds == _FAILURE))
            raise


ALONE = Hosts()
