"""On how many threads the kernels and BLAS run; and whether the kernels run natively or as plain XLA.

BLAS is kept on one thread while its matrices are small. After each threaded call OpenBLAS's workers spin for
tens of milliseconds, and the kernels then run at about two thirds of their speed.
"""

import contextlib
import contextvars
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from numbers import Integral
from typing import TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, which is the one that XLA calls)
import threadpoolctl

from fastgam import _native
from fastgam.errors import FastGAMError

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_MANY_ROWS = 2**18
_MOST_AT_ONCE = 4  # each holds a few vectors as long as the data
LARGE = 500  # from this many coefficients on, BLAS's threads gain more than they cost

_lock = threading.Lock()
_holders = 0
_restore: list[tuple[threadpoolctl.LibController, int]] = []


def set_threads(threads: int | None = None) -> None:
    """Limit the threads that each kernel uses. Results do not depend on it.

    Args:
        threads: At least 1, or None for every processor that this process may use.

    >>> import fastgam
    >>> fastgam.set_threads(None)
    """
    if threads is None:
        threads = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not isinstance(threads, Integral) or not 1 <= threads <= 4096:
        raise FastGAMError(f"The number of threads must be a whole number from 1 to 4096, not {threads!r}.")
    _native.set_thread_limit(int(threads))


def side_by_side(function: Callable[[_Item], _Result], items: Sequence[_Item], rows: int) -> list[_Result]:
    """The function of each item, on several threads if it works on enough `rows` to gain by that."""
    threads = min(_native.thread_limit(), len(items), _MOST_AT_ONCE)
    if rows < _MANY_ROWS or threads < 2:
        return list(map(function, items))
    with ThreadPoolExecutor(threads) as pool:
        futures = [pool.submit(contextvars.copy_context().run, function, item) for item in items]
        return [future.result() for future in futures]


def uses_custom_calls() -> bool:
    """False when FASTGAM_KERNELS=xla asks that JIT graphs use the plain-XLA twins on the CPU too."""
    return os.environ.get("FASTGAM_KERNELS") != "xla"


def _read_environment() -> None:
    threads = os.environ.get("FASTGAM_THREADS", "").strip()
    if threads and not threads.isdecimal():
        raise FastGAMError(f"FASTGAM_THREADS must be a whole number, not {threads!r}.")
    set_threads(int(threads) if threads else None)
    chosen = os.environ.get("FASTGAM_KERNELS", "")
    if chosen in _native.instruction_sets():
        _native.set_instruction_set(chosen)
    elif chosen not in ("", "xla"):
        known = ", ".join([*_native.instruction_sets(), "xla"])
        raise FastGAMError(f"FASTGAM_KERNELS is {chosen!r}, but this machine runs only: {known}.")


_read_environment()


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
    """Limit BLAS for matrices of this size. The setting is process-wide: the last to leave restores it."""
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
