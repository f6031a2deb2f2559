"""Spares the garbage collector from searching, again and again, the objects of an import or a trace.

Importing fastgam, JAX, pandas and SciPy creates over a hundred thousand objects, nearly all of which last as
long as the process. Each is searched once, while it is young and still in the processor's cache. Leaving
out that search as well would gain nothing, because the one at the interpreter's exit would then take longer.
Tracing a program adds enough objects to set off a search of them all, which takes about as long as the trace.
"""

import contextlib
import gc
import threading
from collections.abc import Iterator

_NEVER = 10**9  # a threshold that no count of collections reaches
# Python 3.12 starts with 375 objects frozen. A program's own `gc.freeze()` takes in thousands.
_MOST_FROZEN_BY_PYTHON = 1000

_in_force = threading.Lock()


def _move_all_to_oldest_generation() -> None:
    """Age the objects without searching them. A full collection still frees any that are garbage."""
    if gc.get_freeze_count() > _MOST_FROZEN_BY_PYTHON:
        return  # what the program has frozen must stay so, and unfreezing cannot leave it out
    gc.freeze()
    gc.unfreeze()


@contextlib.contextmanager
def only_young_collections() -> Iterator[None]:
    """Collect only the youngest generation while lasting objects are created; then restore the thresholds."""
    if not _in_force.acquire(blocking=False):  # another call has changed them, and will restore them
        yield
        return
    thresholds = gc.get_threshold()
    gc.set_threshold(thresholds[0], _NEVER, _NEVER)
    try:
        yield
    finally:
        _move_all_to_oldest_generation()
        gc.set_threshold(*thresholds)
        _in_force.release()
