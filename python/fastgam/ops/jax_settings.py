"""Keeps the calling program's JAX settings away from fastgam's own computations."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

# JAX's context managers, which act on one thread, and the value that each is given.
_OWN_VALUES = {
    "enable_x64": True,
    "default_matmul_precision": None,
    "numpy_rank_promotion": "allow",
    "numpy_dtype_promotion": "standard",
    "disable_jit": False,
    "debug_nans": False,
    "debug_infs": False,
    "debug_key_reuse": False,
    "enable_checks": False,
    "check_tracer_leaks": False,
    "no_tracing": False,
    "no_execution": False,
    "transfer_guard": "allow",
    "auto_pcast": True,
}
_OWN_SETTINGS = [(getattr(jax, name), value) for name, value in _OWN_VALUES.items() if hasattr(jax, name)]
# Options that choose devices, caches, random numbers or reports, and so cannot change a program for the CPU.
_HARMLESS = re.compile(
    "cache|log|traceback|dump|pprint|platform|device|collectives|cross_host|guard|prng|threefry|random|"
    "pallas|mosaic|jax2tf"
)


def without_callers_mesh() -> contextlib.AbstractContextManager:
    """A mesh that the calling program has set must not reach the fit's own programs."""
    if jax.sharding.get_abstract_mesh().empty:
        return contextlib.nullcontext()
    return jax.set_mesh(Mesh(np.empty((), object), ()))


@contextlib.contextmanager
def own_settings(device: Any = None) -> Iterator[None]:
    """Double precision, and JAX's defaults otherwise. Without a device, the caller's default one stays."""
    with contextlib.ExitStack() as stack:
        for setting, value in _OWN_SETTINGS:
            stack.enter_context(setting(value))
        if device is not None:
            stack.enter_context(jax.default_device(device))
            stack.enter_context(without_callers_mesh())
        yield


_RELEVANT = [name for name in sorted(jax.config.values) if not _HARMLESS.search(name)]


def remaining_settings() -> tuple[object, ...]:
    """The options' values. Some, such as the optimisation level, cannot be set aside for one thread.

    A program that was made under other values is therefore another program.
    """
    values = jax.config.values
    return tuple(values[name] for name in _RELEVANT)
