"""Finds JAX's CPU, and refuses at once where JAX would fail obscurely or wait for ever."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import jax

from fastgam.errors import FitError

_FORKED_WITHOUT_EXEC = 0x40  # among Linux's flags of a process


def _jax_has_started() -> bool:
    """JAX has no public way to ask this without starting. If its own way goes, assume that it has."""
    return bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", True))


def _was_forked_before_import() -> bool:
    """Whether a parent that had started JAX, but had not imported fastgam, forked this process."""
    if not _jax_has_started():
        return False
    with contextlib.suppress(OSError):
        flags = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[6])
        threads = (path.read_text() for path in Path("/proc/self/task").glob("*/comm"))
        return bool(flags & _FORKED_WITHOUT_EXEC) and not any(name.startswith("tf_") for name in threads)
    return False


_has_lost_threads = _was_forked_before_import()


def _note_fork() -> None:
    global _has_lost_threads
    _has_lost_threads = _jax_has_started()


os.register_at_fork(after_in_child=_note_fork)


def has_lost_threads() -> bool:
    """Whether this process was forked from one in which JAX had started."""
    return _has_lost_threads


def check_fork() -> None:
    """A fork copies none of XLA's threads, so any work that is handed to them is never done."""
    if _has_lost_threads:
        raise FitError(
            "This process was forked from one that had already used JAX, as any fit does, and JAX would hang "
            "here. Start the workers with multiprocessing.get_context('spawn') or 'forkserver', or use "
            "joblib or threads; or fork before the first fit."
        )


@contextlib.contextmanager
def refusing_after_fork() -> Iterator[None]:
    """Guard a user's code, which is safe in a forked child if it computes with NumPy, but not if with JAX."""
    try:
        with jax.no_tracing(True):
            yield
    except RuntimeError as error:
        if "no_tracing" in str(error):
            check_fork()
        raise


def host_device() -> jax.Device:
    """The CPU, on which at least a part of every fit runs."""
    check_fork()
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError as error:
        platforms = jax.config.values["jax_platforms"]
        wanted = "cpu" if not platforms or "cpu" in platforms else f"{platforms},cpu"
        raise FitError(
            "fastgam needs JAX's CPU back end, even for a fit on another device. Set "
            f"JAX_PLATFORMS={wanted}, or JAX's option jax_platforms, before JAX starts. JAX said: {error}"
        ) from error
