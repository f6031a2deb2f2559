"""Keeps BLAS on one thread while the matrices that it is given are small.

After each threaded call OpenBLAS's workers spin for tens of milliseconds. That takes the processors from
the kernels, which then run at about two thirds of their speed.
"""

from __future__ import annotations

import contextlib
import os
import threading
from collections.abc import Iterator
from functools import cache

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, which is the one that XLA calls)
import threadpoolctl

LARGE = 500  # from this many coefficients on, BLAS's threads gain more than they cost

_lock = threading.Lock()
_holders = 0
_restore: list[tuple[threadpoolctl.LibController, int]] = []


def _renew_lock() -> None:
    """Another thread may have held the lock at a fork, and the child has no such thread to release it."""
    global _lock
    _lock = threading.Lock()


os.register_at_fork(after_in_child=_renew_lock)


@cache
def _libraries() -> list[threadpoolctl.LibController]:
    return threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers


@contextlib.contextmanager
def serial_blas(size: int = 0) -> Iterator[None]:
    """For work on matrices of the given size. The setting is process-wide: the last to leave restores it."""
    global _holders
    if size >= LARGE:
        yield
        return
    with _lock:
        if _holders == 0:
            _restore[:] = [(library, library.num_threads) for library in _libraries()]
            for library, _ in _restore:
                library.set_num_threads(1)
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                for library, threads in _restore:
                    library.set_num_threads(threads)
