"""How the kernels run: on how many threads, with which instruction set, natively or as plain XLA."""

from __future__ import annotations

import os
from numbers import Integral

from fastgam import _native
from fastgam.errors import FastGAMError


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
