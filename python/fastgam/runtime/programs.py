"""Compiles each of the fit's programs once for each size class, and keeps it in memory and on disk."""

from __future__ import annotations

import contextlib
import hashlib
import secrets
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import cache
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.sharding import NamedSharding, PartitionSpec

from fastgam.introspection import fingerprint
from fastgam.runtime import provenance, store
from fastgam.runtime.backend import host_device
from fastgam.runtime.jax_settings import own_settings, remaining_settings
from fastgam.runtime.kernel_settings import uses_custom_calls
from fastgam.runtime.placement import current_device

_PROGRAMS_IN_MEMORY = 64
# The older code generator compiles these many small loops in half the time, and they run as fast.
_COMPILER_OPTIONS: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}

_programs: OrderedDict[Hashable, Callable[..., list[jax.Array]]] = OrderedDict()
_lock = threading.RLock()


@cache
def _prepare_lapack() -> None:
    """jaxlib binds LAPACK when it first lowers a call to it. A stored program would crash without that."""
    jax.jit(lambda a: jax.lax.linalg.cholesky(a, symmetrize_input=False)).lower(np.ones((1, 1)))


def _run_stored(key: str, leaves: list[Any], n_outputs: int) -> tuple[Any, list[jax.Array]] | None:
    """The stored program and its results; or None unless it is there, loads, and runs to its end."""
    if (payload := store.read(key)) is None:
        return None
    _prepare_lapack()
    trees = jax.tree.structure(((0,) * len(leaves), {})), jax.tree.structure([0] * n_outputs)
    with contextlib.suppress(Exception):  # whatever is wrong with it, compiling afresh is the cure
        program = serialize_executable.deserialize_and_load(
            payload, *trees, "cpu", execution_devices=[host_device()]
        )
        results = program(*leaves)
        while not results[0].is_ready():
            time.sleep(0.0005)  # Ctrl-C interrupts this wait, but not XLA's own
        if len(results) == n_outputs:
            return program, jax.block_until_ready(results)
    return None


def lower(
    function: Callable[..., Any], tree: Any, leaves: list[Any], mesh: Any = None, name: str = "fit"
) -> Any:
    """The function on flat lists of arrays, whose structure a stored program then need not record."""

    def flat(*arrays: jax.Array) -> list[jax.Array]:
        return jax.tree.leaves(function(*jax.tree.unflatten(tree, arrays)))

    flat.__name__ = name
    if mesh is None:
        return jax.jit(flat).lower(*leaves)
    return jax.jit(flat, out_shardings=NamedSharding(mesh, PartitionSpec())).lower(*leaves)


def _compile(function: Callable[..., Any], tree: Any, leaves: list[Any], mesh: Any, key: str | None) -> Any:
    """With a key, the program is also kept on disk."""
    key = key if key and store.is_writable() else None
    # An executable from JAX's own cache serialises without its machine code. No cache has a new name.
    lowered = lower(function, tree, leaves, mesh, f"fit_{secrets.token_hex(8)}" if key else "fit")
    try:
        compiled = lowered.compile(_COMPILER_OPTIONS)
    except jax.errors.JaxRuntimeError:  # a jaxlib that has dropped the option
        compiled = lowered.compile()
    if key:
        with contextlib.suppress(ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
            store.write(key, serialize_executable.serialize(compiled)[0])
    return compiled


def _static_parts(tree: Any) -> list[object]:
    """The classes of a pytree's nodes, with their static fields."""
    return [tree.node_data(), *(part for child in tree.children() for part in _static_parts(child))]


def _key_on_disk(function: Callable[..., Any], tree: Any, circumstances: Hashable) -> str | None:
    """None if any of the code is the user's, which may depend on what no other process can check."""
    code = fingerprint((function, _static_parts(tree)))
    facts = provenance.environment(), _COMPILER_OPTIONS, code.digest, tree, circumstances
    return hashlib.sha256(repr(facts).encode()).hexdigest() if code.is_built_in else None


def _layout(tree: Any, likelihood: object) -> str:
    """The tree's structure and static fields, but for the family, whose own `==` and `repr` may mislead."""
    family = getattr(likelihood, "family", None)
    return repr(tree) if family is None else repr(tree).replace(repr(family), "")


def _model_digests(likelihood: object) -> tuple[str, ...]:
    """The present state of the family and the correlation, whose code and attributes users can change."""
    parts = getattr(likelihood, "family", None), getattr(getattr(likelihood, "whitening", None), "kind", None)
    return tuple(fingerprint(part).digest for part in parts if part is not None)


def _remember(signature: Hashable, program: Any) -> None:
    _programs[signature] = program
    _programs.move_to_end(signature)
    if len(_programs) > _PROGRAMS_IN_MEMORY:
        _programs.popitem(last=False)


def call(function: Callable[..., Any], likelihood: object, arguments: tuple, like: Any) -> Any:
    """Call the function, compiling it only for a new size class. Its result has the structure of `like`."""
    leaves, tree = jax.tree.flatten(arguments)
    structure, results = jax.tree.structure(like), None
    device, mesh = current_device(), getattr(getattr(likelihood, "matrix", None), "mesh", None)
    is_plain = device == host_device() and mesh is None
    with own_settings(device), _lock:
        shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        circumstances = shapes, uses_custom_calls(), remaining_settings()
        signature = function, _layout(tree, likelihood), is_plain or device, mesh, circumstances
        digests = _model_digests(likelihood)
        if (program := _programs.get((*signature, digests))) is None:
            key = _key_on_disk(function, tree, circumstances) if is_plain else None
            if key and (found := _run_stored(key, leaves, len(jax.tree.leaves(like)))):
                program, results = found
            else:
                program = _compile(function, tree, leaves, mesh, key)
                digests = _model_digests(likelihood)  # a family may cache or count while it is traced
        _remember((*signature, digests), program)
    with own_settings(device):
        return jax.tree.unflatten(structure, results or program(*leaves))
