"""Finds a family's tapes. They are made once for as long as the family's code and attributes stay the same."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import TypeVar

import jax
import numpy as np

from fastgam import _native
from fastgam.families.reading import Response
from fastgam.introspection import fingerprint
from fastgam.ops.arrays import Floats
from fastgam.runtime.backend import host_device
from fastgam.runtime.jax_settings import own_settings
from fastgam.runtime.kernel_settings import uses_custom_calls
from fastgam.tapes.losses import Density, LossTapes, response_columns
from fastgam.tapes.rows import run_tape

Chosen = TypeVar("Chosen")

_MOST_FAMILIES = 64

_made: OrderedDict[Hashable, LossTapes | None] = OrderedDict()
_lock = threading.RLock()


def _layout(response: Response) -> Hashable | None:
    """All that the tapes know of a response; or None unless each of its arrays has a last axis of rows."""
    leaves, structure = jax.tree.flatten(response)
    if not all(isinstance(leaf, np.ndarray) and leaf.shape[-1:] == response.weights.shape for leaf in leaves):
        return None
    return structure, tuple((leaf.shape[:-1], leaf.dtype) for leaf in leaves)


def chosen_tapes(
    density: Density, response: Response, K: int, T: int, choose: Callable[[LossTapes], Chosen]
) -> Chosen | None:
    """What `choose` takes from the tapes for K predictors and T parameters; or None if there can be none.

    The caller then traces the density as it is. If the fault is the density's own, that raises it again.
    """
    if not uses_custom_calls() or (layout := _layout(response)) is None:
        return None
    with _lock:
        tapes, chosen = None, None
        digest, is_built_in = fingerprint(density)
        key = digest, layout, K, T
        if _made.get(key, True) is None:
            return None
        with own_settings(host_device()):
            try:
                tapes = _made.get(key) or LossTapes(density, response, K, T, trusted=is_built_in)
                chosen = choose(tapes)
            except Exception:  # a user's code may fail in any way on rows that are not its own
                tapes = None
        _made[key] = tapes
        _made.move_to_end(key)
        if len(_made) > _MOST_FAMILIES:
            _made.popitem(last=False)
        return chosen


def taped_function(
    density: Density,
    response: Response,
    theta: Floats,
    K: int,
    choose: Callable[[LossTapes], _native.RowTape],
) -> Callable[[Floats], Floats] | None:
    """What a tape stores, as a function of η (K, n) in NumPy; or None if there can be no tape."""
    tape = chosen_tapes(density, response, K, len(theta), choose)
    if tape is None:
        return None
    columns = response_columns(np.zeros((K, len(response.weights))), response)
    return lambda eta: run_tape(tape, [*np.ascontiguousarray(eta, np.float64), *columns], theta)[0]
