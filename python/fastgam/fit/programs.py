"""Compiles each of the fit's programs once for each size class, and keeps it in memory and on disk."""

from __future__ import annotations

import contextlib
import hashlib
import os
import platform
import sys
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable
from jax.sharding import NamedSharding, PartitionSpec

from fastgam.fit import store
from fastgam.fit.likelihood import RowLikelihood
from fastgam.fit.outer import State, advance
from fastgam.fit.placement import current_device, host_device
from fastgam.fit.problem import Problem

_PROGRAMS_IN_MEMORY = 64
# The older code generator compiles these many small loops in half the time, and they run as fast.
_COMPILER_OPTIONS: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}

_programs: OrderedDict[Hashable, Callable[..., list[jax.Array]]] = OrderedDict()
_lock = threading.Lock()


def _processor() -> str:
    """The features that XLA compiles for."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as file:
        first = file.read(16384).split("\n\n")[0].splitlines()
        return "\n".join(
            line for line in first if line.startswith(("model name", "flags", "Features", "CPU part"))
        )
    return platform.node() + platform.processor()


@cache
def _environment_digest() -> bytes:
    """Of what decides the machine code besides the problem: the source, the versions and the processor."""
    facts = (
        jax.__version__,
        jaxlib.__version__,
        sys.version,
        platform.machine(),
        os.environ.get("XLA_FLAGS"),
    )
    digest = hashlib.sha256(f"{facts}{_COMPILER_OPTIONS}{_processor()}".encode())
    package = Path(__file__).parent.parent
    for layer in ("fit", "correlations", "design", "families", "ops"):
        for path in sorted((package / layer).glob("*.py")):
            digest.update(path.read_bytes())
    return digest.digest()


@cache
def _prepare_lapack() -> None:
    """jaxlib binds LAPACK when it first lowers a call to it. A stored program would crash without that."""
    jax.jit(lambda a: jax.lax.linalg.cholesky(a, symmetrize_input=False)).lower(np.ones((1, 1)))


def _load(key: str, n_inputs: int, n_outputs: int) -> Any:
    if (payload := store.read(key)) is None:
        return None
    _prepare_lapack()
    trees = jax.tree.structure(((0,) * n_inputs, {})), jax.tree.structure([0] * n_outputs)
    try:
        return serialize_executable.deserialize_and_load(
            payload, *trees, "cpu", execution_devices=[host_device()]
        )
    except Exception:  # whatever this jaxlib dislikes about it, compiling afresh is the cure
        return None


def lower(function: Callable[..., Any], tree: Any, leaves: list[Any], mesh: Any = None) -> Any:
    """The function on flat lists of arrays, whose structure a stored program then need not record."""

    def fit(*arrays: jax.Array) -> list[jax.Array]:
        return jax.tree.leaves(function(*jax.tree.unflatten(tree, arrays)))

    # The importing program's stricter or looser settings must not reach this graph.
    with (
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.disable_jit(False),
    ):
        if mesh is None:
            return jax.jit(fit).lower(*leaves)
        return jax.jit(fit, out_shardings=NamedSharding(mesh, PartitionSpec())).lower(*leaves)


def _obtain(lowered: Callable[[], Any], signature: Hashable | None, n_inputs: int, n_outputs: int) -> Any:
    """Without a signature, the program is not kept on disk."""
    key = hashlib.sha256(_environment_digest() + repr(signature).encode()).hexdigest()
    if signature and (loaded := _load(key, n_inputs, n_outputs)):
        return loaded
    program = lowered()
    try:
        compiled = program.compile(_COMPILER_OPTIONS)
    except jax.errors.JaxRuntimeError:  # a jaxlib that has dropped the option
        compiled = program.compile()
    if signature and store.store_folder():
        store.write(key, serialize_executable.serialize(compiled)[0])
    return compiled


def call(function: Callable[..., Any], likelihood: object, arguments: tuple, like: Any) -> Any:
    """Call the function, compiling it only for a new size class. Its result has the structure of `like`."""
    leaves, tree = jax.tree.flatten(arguments)
    results, n_outputs = jax.tree.structure(like), len(jax.tree.leaves(like))
    device, mesh = current_device(), getattr(getattr(likelihood, "matrix", None), "mesh", None)
    is_plain = device == host_device() and mesh is None
    signature = (
        function.__name__,
        tree,
        is_plain or device,
        tuple((leaf.shape, leaf.dtype) for leaf in leaves),
    )
    # A user's family can change without a trace in the key.
    is_storable = not isinstance(likelihood, RowLikelihood) or likelihood.family.is_built_in
    with jax.enable_x64(), jax.default_device(device), jax.debug_nans(False), jax.debug_infs(False):
        with _lock:
            if signature not in _programs:
                _programs[signature] = _obtain(
                    lambda: lower(function, tree, leaves, mesh),
                    signature if is_storable and is_plain else None,
                    len(leaves),
                    n_outputs,
                )
            _programs.move_to_end(signature)
            program = _programs[signature]
            if len(_programs) > _PROGRAMS_IN_MEMORY:
                _programs.popitem(last=False)
        with jax.transfer_guard("allow"):
            return jax.tree.unflatten(results, program(*leaves))


def run(problem: Problem, state: State, trials: int) -> tuple[State, Any, Any]:
    return call(advance, problem.likelihood, (problem, state, np.int64(trials)), (state, 0, 0))
