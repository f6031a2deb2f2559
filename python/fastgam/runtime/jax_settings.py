"""Keeps the calling program's JAX settings away from fastgam's own computations."""

import contextlib
import operator
import re
from collections.abc import Iterator
from functools import cache
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from fastgam.runtime.backend import has_lost_threads, refusing_after_fork

# JAX's context managers, which act on one thread, and the value that each is given.
_OWN_VALUES: dict[str, object] = {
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
# These options have such managers too, though JAX does not export them. Any that it drops are passed over.
_UNEXPORTED_VALUES = {
    "jax_error_checking_behavior_nan": "ignore",
    "jax_error_checking_behavior_divide": "ignore",
    "jax_error_checking_behavior_oob": "ignore",
    "jax_enable_pgle": False,
    "jax_optimization_level": "UNKNOWN",
    "jax_exec_time_optimization_effort": 0.0,
    "jax_memory_fitting_effort": 0.0,
}
_MANAGERS = getattr(jax.config, "_value_holders", {})
# These managers are plain functions, which cannot tell their present values. They set the options listed.
_OPTIONS_BEHIND = {
    "disable_jit": ["jax_disable_jit"],
    "transfer_guard": [
        f"jax_transfer_guard_{way}" for way in ("host_to_device", "device_to_device", "device_to_host")
    ],
}


def _own_settings() -> Iterator[tuple[Any, object]]:
    """Each manager, and the value that it is to have."""
    for name, value in _OWN_VALUES.items():
        options = [_MANAGERS.get(option) for option in _OPTIONS_BEHIND.get(name, [])]
        if options and all(map(callable, options)):
            yield from ((option, value) for option in options)
        elif hasattr(jax, name):
            yield getattr(jax, name), value
    for name, value in _UNEXPORTED_VALUES.items():
        if callable(_MANAGERS.get(name)):
            yield _MANAGERS[name], value


_OWN_SETTINGS = list(_own_settings())
_READABLE = [setting for setting, _ in _OWN_SETTINGS if hasattr(setting, "value")]
_present_value = operator.attrgetter("value")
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


@cache
def _settings_to_change(present: tuple[object, ...]) -> list[tuple[Any, object]]:
    """The managers that are needed, with their own values, when the readable ones have these values."""
    known, needed = dict(zip(map(id, _READABLE), present, strict=True)), []
    for setting, value in _OWN_SETTINGS:
        now = known.get(id(setting), NotImplemented)
        is_unset_guard = now is None and value == "allow"  # which allows everything already
        if now != value and not is_unset_guard:
            needed.append((setting, value))
    return needed


@contextlib.contextmanager
def own_settings(device: jax.Device | None = None) -> Iterator[None]:
    """Double precision, and JAX's defaults otherwise. Without a device, the caller's default one stays."""
    with contextlib.ExitStack() as stack:
        # Entering all the managers would take longer than many of the calls that they are for.
        for setting, value in _settings_to_change(tuple(map(_present_value, _READABLE))):
            stack.enter_context(setting(value))
        if has_lost_threads():
            stack.enter_context(refusing_after_fork())
        if device is not None:
            stack.enter_context(jax.default_device(device))
            stack.enter_context(without_callers_mesh())
        yield


_RELEVANT = [name for name in sorted(jax.config.values) if not _HARMLESS.search(name)]


def remaining_settings() -> str:
    """The options' values. A program that was made under other values is another program.

    Some, such as jax_disable_most_optimizations, cannot be set aside for one thread.
    """
    if _MANAGERS:
        return repr([_MANAGERS[name].value for name in _RELEVANT])
    values = jax.config.values
    return repr([values[name] for name in _RELEVANT])
