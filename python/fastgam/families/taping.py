"""Finds a family's tapes. They are kept for as long as the family's code and attributes stay the same."""

import contextlib
import logging
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar

import jax
import numpy as np

from fastgam.families.reading import Response
from fastgam.introspection import Fingerprint, fingerprint, snapshot
from fastgam.ops.arrays import Floats
from fastgam.runtime.backend import host_device
from fastgam.runtime.jax_settings import own_settings
from fastgam.runtime.kernel_settings import uses_custom_calls
from fastgam.tapes.graph import RowTape
from fastgam.tapes.losses import Density, LossTapes, response_columns
from fastgam.tapes.rows import run_tape

Made = TypeVar("Made")

_MOST_FAMILIES = 64


@dataclass
class _Entry:
    loss: LossTapes | None = None
    made: dict[Hashable, Any] = field(default_factory=dict)  # by the method of `loss` and its arguments


_entries: OrderedDict[Hashable, _Entry] = OrderedDict()
_lock = threading.RLock()
# The density of the fit in progress, with a place for its fingerprint.
_unchanging: ContextVar[tuple[object, list[Fingerprint]] | None] = ContextVar("unchanging", default=None)


@contextlib.contextmanager
def unchanging(density: Density) -> Iterator[None]:
    """Promise that nothing changes the density during the block, so that it is examined only once."""
    token = _unchanging.set((density, []))
    try:
        yield
    finally:
        _unchanging.reset(token)


def _fingerprint_of(density: Density) -> Fingerprint:
    promised, found = _unchanging.get() or (None, [])
    if promised is not density:
        return fingerprint(density)
    if not found:
        found.append(fingerprint(density))
    return found[0]


def _layout(response: Response) -> Hashable | None:
    """All that the tapes know of a response; or None unless each of its arrays has a last axis of rows."""
    leaves, structure = jax.tree.flatten(response)
    if not all(isinstance(leaf, np.ndarray) and leaf.shape[-1:] == response.weights.shape for leaf in leaves):
        return None
    return structure, tuple((leaf.shape[:-1], leaf.dtype) for leaf in leaves)


def family_tapes(
    density: Density, response: Response, K: int, T: int, method: Callable[..., Made], *arguments: Hashable
) -> Made | None:
    """What a method of `LossTapes` makes for K predictors and T parameters; or None if it cannot.

    The caller then traces the density as it is. If the fault is the density's own, that raises it again.
    """
    if not uses_custom_calls() or (layout := _layout(response)) is None:
        return None
    with _lock:
        digest, is_built_in = _fingerprint_of(density)
        key, request = (digest, layout, K, T), (method, arguments)
        entry = _entries.setdefault(key, _Entry())
        _entries.move_to_end(key)
        if len(_entries) > _MOST_FAMILIES:
            _entries.popitem(last=False)
        if request not in entry.made:
            try:
                with own_settings(host_device()):
                    entry.loss = entry.loss or LossTapes(
                        snapshot(density), response, K, T, trusted=is_built_in
                    )
                    entry.made[request] = method(entry.loss, *arguments)
            except Exception as error:  # a user's code may fail in any way on rows that are not its own
                logging.getLogger("fastgam").info("%r cannot run as a tape: %s", density, error)
                entry.loss = entry.made[request] = None
        return entry.made[request]


def taped_function(
    density: Density, response: Response, theta: Floats, K: int, method: Callable[..., RowTape]
) -> Callable[[Floats], Floats] | None:
    """What the tape of that method stores, as a function of η (K, n) in NumPy; or None if there is none."""
    tape = family_tapes(density, response, K, len(theta), method)
    if tape is None:
        return None
    columns = response_columns(np.zeros((K, len(response.weights))), response)
    return lambda eta: run_tape(tape, [*np.ascontiguousarray(eta, np.float64), *columns], theta)[0]
