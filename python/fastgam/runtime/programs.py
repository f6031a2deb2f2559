"""Compiles each of the fit's programs once for each size class, and keeps it in memory and on disk."""

import contextlib
import hashlib
import secrets
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from functools import cache
from typing import TypeVar

import jax
import jaxlib.version
import numpy as np
from jax.experimental import serialize_executable
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.stages import Compiled, Lowered
from jax.tree_util import PyTreeDef
from jax.typing import ArrayLike

from fastgam.introspection import fingerprint
from fastgam.runtime import provenance, store
from fastgam.runtime.backend import host_device
from fastgam.runtime.collector import only_young_collections
from fastgam.runtime.jax_settings import own_settings, remaining_settings
from fastgam.runtime.kernel_settings import uses_custom_calls
from fastgam.runtime.placement import current_device
from fastgam.runtime.progress import waiting_for
from fastgam.runtime.sizes import row_class
from fastgam.tapes.fusion import run_with_tapes

Result = TypeVar("Result")

_PROGRAMS_IN_MEMORY = 64
# While jaxlib has its older code generator, that compiles traced rows in half the time, and they run as fast.
_COMPILER_OPTIONS: dict[str, bool | str] = {}
if jaxlib.version.__version_info__ < (0, 11, 1):
    _COMPILER_OPTIONS["xla_cpu_use_fusion_emitters"] = False

_programs: OrderedDict[Hashable, Compiled] = OrderedDict()
_lock = threading.RLock()


@cache
def _prepare_lapack() -> None:
    """jaxlib binds LAPACK when it first lowers a call to it. A stored program would crash without that."""
    jax.jit(lambda a: jax.lax.linalg.cholesky(a, symmetrize_input=False)).lower(np.ones((1, 1)))


def _run_stored(key: str, leaves: list[ArrayLike], n_outputs: int) -> tuple[Compiled, list[jax.Array]] | None:
    """The stored program and its results; or None unless it is there, loads, and runs to its end."""
    if (payload := store.read(key)) is None:
        return None
    if b"lapack_" in payload:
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
    function: Callable[..., object],
    tree: PyTreeDef,
    leaves: list[ArrayLike],
    mesh: Mesh | None = None,
    name: str = "fit",
    with_tapes: bool = False,
) -> Lowered:
    """The function on flat lists of arrays, whose structure a stored program then need not record."""

    def flat(*arrays: jax.Array) -> list[jax.Array]:
        return jax.tree.leaves(function(*jax.tree.unflatten(tree, arrays)))

    def taped(*arrays: jax.Array) -> list[jax.Array]:
        with jax.disable_jit():  # JAX then traces a third faster
            traced = jax.make_jaxpr(flat)(*arrays)
        return run_with_tapes(traced, arrays)

    flat.__name__ = taped.__name__ = name
    if mesh is None:
        return jax.jit(taped if with_tapes else flat).lower(*leaves)
    return jax.jit(flat, out_shardings=NamedSharding(mesh, PartitionSpec())).lower(*leaves)


def _compile(
    function: Callable[..., object],
    tree: PyTreeDef,
    leaves: list[ArrayLike],
    mesh: Mesh | None,
    key: str | None,
) -> Compiled:
    """The compiled function, which is also kept on disk if it has a key."""
    key = key if key and store.is_writable() else None
    # An executable from JAX's own cache serialises without its machine code. No cache has a new name.
    name = f"fit_{secrets.token_hex(8)}" if key else "fit"
    # Tapes between a program's loops over rows would keep XLA from fusing those as well as it can.
    holds_rows = any(length >= row_class(1) for leaf in leaves for length in np.shape(leaf))
    with_tapes = uses_custom_calls() and current_device().platform == "cpu" and not holds_rows
    lowered = lower(function, tree, leaves, mesh, name, with_tapes)
    compiled = lowered.compile(_COMPILER_OPTIONS)
    if key:
        with contextlib.suppress(ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
            store.write(key, serialize_executable.serialize(compiled)[0])
    return compiled


def _static_parts(tree: PyTreeDef) -> list[object]:
    """The classes of a pytree's nodes, with their static fields."""
    return [tree.node_data(), *(part for child in tree.children() for part in _static_parts(child))]


def _key_on_disk(function: Callable[..., object], tree: PyTreeDef, circumstances: Hashable) -> str | None:
    """The key in the store; None for a user's code, which may depend on what no other process can check."""
    code = fingerprint((function, _static_parts(tree)))
    facts = provenance.environment(), _COMPILER_OPTIONS, code.digest, tree, circumstances
    return hashlib.sha256(repr(facts).encode()).hexdigest() if code.is_built_in else None


def _layout(tree: PyTreeDef, changeable: Sequence[object]) -> Hashable:
    """The tree's structure and static fields, but for changeable ones, whose `==` and `repr` may mislead."""
    if not changeable:
        return tree
    layout = repr(tree)
    for part in changeable:
        layout = layout.replace(repr(part), "")
    return layout


def _digests(changeable: Sequence[object]) -> tuple[str, ...]:
    return tuple(fingerprint(part).digest for part in changeable)


def _remember(signature: Hashable, program: Compiled) -> None:
    _programs[signature] = program
    _programs.move_to_end(signature)
    if len(_programs) > _PROGRAMS_IN_MEMORY:
        _programs.popitem(last=False)


def call(
    function: Callable[..., Result],
    arguments: tuple[object, ...],
    like: object,
    changeable: Sequence[object] = (),
    mesh: Mesh | None = None,
) -> Result:
    """Call a function, compiling it only for a new size class.

    Args:
        function: A pure function of pytrees.
        arguments: Those pytrees.
        like: A pytree with the structure of the result.
        changeable: Any static fields, such as a family, whose code and attributes users can change.
        mesh: The devices among which any of the arguments are shared out.
    """
    leaves, tree = jax.tree.flatten(arguments)
    structure, results = jax.tree.structure(like), None
    device = current_device()
    is_plain = device == host_device() and mesh is None
    with own_settings(device):
        with _lock:
            shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
            circumstances = shapes, uses_custom_calls(), remaining_settings()
            signature = function, _layout(tree, changeable), is_plain or device, mesh, circumstances
            digests = _digests(changeable)
            if (program := _programs.get((*signature, digests))) is None:
                key = _key_on_disk(function, tree, circumstances) if is_plain else None
                if key and (found := _run_stored(key, leaves, len(jax.tree.leaves(like)))):
                    program, results = found
                else:
                    with waiting_for("Compiling the fit's program"), only_young_collections():
                        program = _compile(function, tree, leaves, mesh, key)
                    digests = _digests(changeable)  # a family may cache or count while it is traced
            _remember((*signature, digests), program)
        return jax.tree.unflatten(structure, results or program(*leaves))
