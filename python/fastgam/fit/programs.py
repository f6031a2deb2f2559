"""Compiles the fit's program once for each size class, and keeps it in memory and on disk."""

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

from fastgam.fit import store
from fastgam.fit.likelihood import RowLikelihood
from fastgam.fit.outer import State, advance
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
    for layer in ("fit", "families", "ops"):
        for path in sorted((package / layer).glob("*.py")):
            digest.update(path.read_bytes())
    return digest.digest()


def _is_storable(problem: Problem) -> bool:
    """A user's family can change without a trace in the key, so its programs are not kept on disk."""
    return not isinstance(problem.likelihood, RowLikelihood) or problem.likelihood.family.is_built_in


def _device() -> Any:
    return jax.local_devices(backend="cpu")[0]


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
            payload, *trees, "cpu", execution_devices=[_device()]
        )
    except Exception:  # whatever this jaxlib dislikes about it, compiling afresh is the cure
        return None


def lower(tree: Any, leaves: list[Any]) -> Any:
    """`advance` on flat lists of arrays, whose structure a stored program then need not record."""

    def fit(*arrays: jax.Array) -> list[jax.Array]:
        return jax.tree.leaves(advance(*jax.tree.unflatten(tree, arrays)))

    # The importing program's stricter or looser settings must not reach this graph.
    with (
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.disable_jit(False),
    ):
        return jax.jit(fit).lower(*leaves)


def _obtain(problem: Problem, tree: Any, leaves: list[Any], signature: Hashable, n_outputs: int) -> Any:
    key = hashlib.sha256(_environment_digest() + repr(signature).encode()).hexdigest()
    if _is_storable(problem) and (loaded := _load(key, len(leaves), n_outputs)):
        return loaded
    lowered = lower(tree, leaves)
    try:
        compiled = lowered.compile(_COMPILER_OPTIONS)
    except jax.errors.JaxRuntimeError:  # a jaxlib that has dropped the option
        compiled = lowered.compile()
    if _is_storable(problem) and store.store_folder():
        store.write(key, serialize_executable.serialize(compiled)[0])
    return compiled


def run(problem: Problem, state: State, trials: int) -> tuple[State, Any, Any]:
    """Call `advance`, compiling it only if no model of this size class has been fitted before."""
    leaves, tree = jax.tree.flatten((problem, state, np.int64(trials)))
    results = jax.tree.structure((state, 0, 0))
    signature = (tree, tuple((leaf.shape, leaf.dtype) for leaf in leaves))
    with jax.enable_x64(), jax.default_device(_device()), jax.debug_nans(False), jax.debug_infs(False):
        with _lock:
            if signature not in _programs:
                _programs[signature] = _obtain(
                    problem, tree, leaves, signature, len(jax.tree.leaves(state)) + 2
                )
            _programs.move_to_end(signature)
            program = _programs[signature]
            if len(_programs) > _PROGRAMS_IN_MEMORY:
                _programs.popitem(last=False)
        with jax.transfer_guard("allow"):
            return jax.tree.unflatten(results, program(*leaves))
