"""Transient lines on stderr, which any thread may draw.

They are tqdm's bars, so each takes a row of its own beside those of other threads and the user's own.
"""

from __future__ import annotations

import os
import threading
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm

# Hold this to open, change or close a line. A forked child replaces it, so read it as `status_line.lock`.
lock = threading.RLock()


def _renew_lock() -> None:
    global lock
    lock = threading.RLock()


# A fork waits for any drawing to end, since the child would find stderr locked by a thread that it lacks.
os.register_at_fork(
    before=lambda: lock.acquire(), after_in_parent=lambda: lock.release(), after_in_child=_renew_lock
)


@cache
def _line_class() -> type[tqdm]:
    """tqdm is imported only when a line is first shown, which most processes never need."""
    from tqdm import tqdm

    class Line(tqdm):
        monitor_interval = 0  # tqdm then starts no thread of its own

        def refresh(self, nolock: bool = False, lock_args: object = None) -> None:
            # tqdm's own method keeps its lock if Ctrl-C interrupts it, and other threads then wait for ever.
            with lock:
                super().refresh(nolock=True)

    return Line


def _open(description: str, **options: object) -> tqdm:
    line_class = _line_class()
    line_class.set_lock(lock)
    return line_class(desc=description, leave=False, **options)


def open_text(text: str) -> tqdm:
    """Show a line that has nothing but its description. Closing it erases it."""
    return _open(text, bar_format="{desc}")


def open_step_counter(description: str) -> tqdm:
    """Show a bar that counts steps, whose number is not known in advance. Closing it erases it."""
    return _open(description, unit=" steps", miniters=0)
