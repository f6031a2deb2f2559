"""How the kernels run: on how many threads, with which instruction set, natively or as plain XLA."""

from __future__ import annotations

import contextvars
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from numbers import Integral
from typing import TypeVar

from fastgam import _native
from fastgam.errors import FastGAMError

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_MANY_ROWS = 2**18
_MOST_AT_ONCE = 4  # each holds a few vectors as long as the data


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
