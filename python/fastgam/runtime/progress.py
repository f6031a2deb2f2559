"""Shows what a long call is waiting for: a status line, which gives way to a bar during a fit's steps."""

from __future__ import annotations

import contextlib
import contextvars
import sys
import threading
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal, TypeAlias

from fastgam.errors import around_warnings
from fastgam.runtime import status_line

if TYPE_CHECKING:
    from tqdm import tqdm

ProgressOption: TypeAlias = bool | Literal["auto"]

_PATIENCE = 1.0  # seconds that a call may last with nothing shown
_REDRAW_INTERVAL = 0.2  # seconds


def _is_watched() -> bool:
    """Whether this process is a notebook's kernel, or its stderr is a terminal."""
    if "ipykernel" in sys.modules:
        return True
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # stderr is None, is not a whole file object, or is closed
        return False


def _is_wanted(option: ProgressOption) -> bool:
    if option == "auto":
        return _is_watched()
    return option and sys.stderr is not None


class _Display:
    """What one call of the user's shows. A thread redraws it, since the caller may be in native code."""

    def __init__(self, reason: str) -> None:
        self.started = time.monotonic()
        self._reasons = [reason]
        self._finished = threading.Event()
        self._line: tqdm | None = None
        self._bar: tqdm | None = None

    def start(self) -> None:
        # ipykernel finds the cell for some output from a context variable, or from the cell that started the
        # writing thread. A new thread for each call, in a copy of the caller's context, suits both.
        context = contextvars.copy_context()
        thread = threading.Thread(
            target=context.run, args=(self._keep_drawing,), name="fastgam-status", daemon=True
        )
        with contextlib.suppress(RuntimeError):  # the process is ending, or may have no more threads
            thread.start()

    def _keep_drawing(self) -> None:
        delay = _PATIENCE
        while not self._finished.wait(delay):
            self._draw()
            delay = _REDRAW_INTERVAL

    def _draw(self) -> None:
        seconds = time.monotonic() - self.started
        if seconds < _PATIENCE:
            return
        # A stderr that cannot be written to is no reason for the call to fail.
        with status_line.lock, contextlib.suppress(OSError, ValueError):
            if self._finished.is_set():
                return
            reason = self._reasons[-1]
            text = f"{reason} ({int(seconds)} s)"
            if self._bar is not None:
                self._bar.set_description_str(reason)
            elif self._line is None:
                self._line = status_line.open_text(text)
            else:
                self._line.set_description_str(text)

    def _erase_line(self) -> None:
        with status_line.lock, contextlib.suppress(OSError, ValueError):
            line, self._line = self._line, None
            if line is not None:
                line.close()

    @contextlib.contextmanager
    def showing(self, reason: str) -> Iterator[None]:
        """Show this reason in place of the present one, until the block ends."""
        self._reasons.append(reason)
        try:
            self._draw()  # the block may hold the GIL, and so keep the thread from drawing
            yield
        finally:
            self._reasons.pop()

    @contextlib.contextmanager
    def out_of_the_way(self) -> Iterator[None]:
        """Leave the row blank while the block prints something else."""
        with status_line.lock:
            self._erase_line()
            if self._bar is not None:
                self._bar.clear(nolock=True)
            yield

    def open_bar(self) -> tqdm:
        """Put a bar in the line's place. The reason is then shown as the bar's description."""
        with status_line.lock:
            self._erase_line()
            self._bar = status_line.open_step_counter(self._reasons[-1])
            return self._bar

    def forget_bar(self) -> None:
        self._bar = None

    def finish(self) -> None:
        self._finished.set()
        self._erase_line()


# This holds None outside any call, and "silent" inside one that is to show nothing.
_display: contextvars.ContextVar[_Display | Literal["silent"] | None]
_display = contextvars.ContextVar("display", default=None)


@contextlib.contextmanager
def waiting_for(reason: str, option: ProgressOption = "auto") -> Iterator[None]:
    """Say on stderr what the block is doing, once the outermost such block has lasted a second.

    Blocks may be nested, and the innermost reason shows. The line is erased however the outermost one ends.

    Args:
        reason: A short phrase, such as "Reading the data".
        option: The user's `progress`. The outermost block's decides whether anything shows, so code deep
            inside a call need not know it. False always silences its own block.
    """
    outer = _display.get()
    if isinstance(outer, _Display) and option is not False:
        with outer.showing(reason):
            yield
    elif outer is None and _is_wanted(option):
        display = _Display(reason)
        token = _display.set(display)
        try:
            display.start()
            with around_warnings(display.out_of_the_way):
                yield
        finally:
            _display.reset(token)
            display.finish()
    else:
        token = _display.set("silent")
        try:
            yield
        finally:
            _display.reset(token)


class Progress:
    """Counts outer steps. Their number is not known in advance, so it shows the gradient falling."""

    def __init__(self, option: ProgressOption) -> None:
        display = _display.get()
        # Outside any `waiting_for`, the bar has a display of its own, which needs no thread.
        self._display = display if isinstance(display, _Display) else _Display("Fitting")
        self._wanted = _is_wanted(option)
        self._due = self._display.started + (_PATIENCE if option == "auto" else 0)
        self._bar: tqdm | None = None

    def show(self, steps: int, gradient: float | None) -> None:
        if not self._wanted or time.monotonic() < self._due:
            return
        with status_line.lock:
            if self._bar is None:
                self._bar = self._display.open_bar()
            if gradient is not None:
                self._bar.set_postfix_str(f"gradient {gradient:.1e}", refresh=False)
            self._bar.update(steps - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            with status_line.lock:
                self._display.forget_bar()
                self._bar.close()
