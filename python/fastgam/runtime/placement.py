"""Where a fit runs, if not on this process's CPU."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass

import jax
import numpy as np
from jax.sharding import Mesh

from fastgam.errors import FormulaError
from fastgam.runtime.backend import host_device
from fastgam.runtime.hosts import ALONE, Hosts

ROWS = "rows"  # the name of a mesh's one axis
_device: ContextVar[jax.Device | None] = ContextVar("device", default=None)


def current_device() -> jax.Device:
    """The device of the programs that hold no sharded rows."""
    return _device.get() or host_device()


@dataclass(frozen=True)
class Placement:
    mesh: Mesh | None = None  # this process's devices, along one axis; None for its CPU
    hosts: Hosts = ALONE

    def __reduce__(self) -> tuple:
        """Devices mean nothing in another process."""
        return Placement, ()

    def __deepcopy__(self, memo: dict) -> "Placement":
        return self

    @property
    def is_shared(self) -> bool:
        """Whether the rows are in more than one place."""
        return self.hosts.count > 1 or (self.mesh is not None and self.mesh.size > 1)

    @property
    def note(self) -> str:
        """What the reason for a fit's path says of its placement."""
        note = ""
        if self.mesh is not None and self.mesh.size > 1:
            note = f"; sharded over {self.mesh.size} devices"
        elif self.mesh is not None:
            note = f"; on {self.mesh.devices[0]}"
        return f"{note}; across {self.hosts.count} hosts" if self.hosts.count > 1 else note

    @contextlib.contextmanager
    def in_force(self) -> Iterator[None]:
        token = _device.set(None if self.mesh is None else self.mesh.devices[0])
        try:
            yield
        finally:
            _device.reset(token)


def _read_device(device: object) -> jax.Device:
    if isinstance(device, str):
        try:
            return jax.local_devices(backend=device)[0]
        except RuntimeError:
            raise FormulaError(
                f"JAX has no {device!r} device here, only {jax.local_devices()}. Install its plugin for that "
                "hardware, or leave out device."
            ) from None
    if not isinstance(device, jax.Device):
        raise FormulaError(f"device must be one of jax.devices(), or a name such as 'gpu', not {device!r}.")
    return device


def read_placement(device: object, mesh: object) -> Placement:
    if mesh is None and device is None:
        return Placement()
    host = host_device()
    if mesh is not None and (device is not None or not isinstance(mesh, Mesh)):
        raise FormulaError(
            "mesh must be a jax.sharding.Mesh, such as jax.make_mesh((jax.device_count(),), ('rows',)), and "
            "takes the place of device."
        )
    devices = list(mesh.devices.flat) if isinstance(mesh, Mesh) else [_read_device(device)]
    if not (local := [each for each in devices if each.process_index == jax.process_index()]):
        raise FormulaError("This process has none of those devices. Use some of jax.local_devices().")
    return Placement(None if local == [host] else Mesh(np.array(local), (ROWS,)), Hosts.of(devices))
