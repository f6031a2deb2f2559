"""A progress bar for fits that take long enough to need one."""

import sys
import time
from typing import TYPE_CHECKING, Literal, TypeAlias

if TYPE_CHECKING:
    from tqdm import tqdm

ProgressOption: TypeAlias = bool | Literal["auto"]

_PATIENCE = 2.0  # seconds


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


class Progress:
    """Counts outer steps. Their number is not known in advance, so it shows the gradient falling."""

    def __init__(self, option: ProgressOption) -> None:
        self._wanted = _is_watched() if option == "auto" else option
        self._due = time.monotonic() + (_PATIENCE if option == "auto" else 0)
        self._bar: tqdm | None = None

    def show(self, steps: int, gradient: float | None) -> None:
        if not self._wanted or time.monotonic() < self._due:
            return
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(desc="Fitting", unit=" steps", leave=False, miniters=0)
        if gradient is not None:
            self._bar.set_postfix_str(f"gradient {gradient:.1e}", refresh=False)
        self._bar.update(steps - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
