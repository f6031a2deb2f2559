"""The errors and warnings that fastgam raises."""

import contextlib
import difflib
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from types import FrameType


class FastGAMError(Exception):
    """The base of every error that fastgam raises on purpose."""


class FormulaError(FastGAMError, ValueError):
    """The model is specified wrongly: its formula, its family or one of its options."""


class ArgumentError(FormulaError, TypeError):
    """A function was given a keyword that it does not have."""


class DataError(FastGAMError, ValueError):
    """The data do not suit the model."""


class FitError(FastGAMError):
    """The model could not be fitted, or has not been fitted yet."""


class NotFittedError(FitError, AttributeError):
    """The model has no fit. As an AttributeError, it lets `hasattr(model, "coefficients_")` tell of that."""


class NotSparseError(FitError):
    """The sparse path has found that it cannot fit the model, which another path may yet do."""


class FastGAMWarning(UserWarning):
    """The model was adjusted to suit the data; the message says how."""


class ConvergenceWarning(FastGAMWarning):
    """The optimiser stopped before it converged."""


_filter: ContextVar[Callable[[str], bool]] = ContextVar("filter", default=lambda message: True)
_Surrounding = Callable[[], contextlib.AbstractContextManager[None]]
_surrounding: ContextVar[_Surrounding] = ContextVar("surrounding", default=contextlib.nullcontext)


@contextlib.contextmanager
def only_once(given: set[str] | None) -> Iterator[None]:
    """Drop a warning that differs only in its numbers from one already `given`, as on another chunk.

    If `given` is None, every warning is dropped.
    """

    def is_new(message: str) -> bool:
        if given is None or (gist := re.sub(r"[\d,]", "", message)) in given:
            return False
        given.add(gist)
        return True

    token = _filter.set(is_new)
    try:
        yield
    finally:
        _filter.reset(token)


@contextlib.contextmanager
def around_warnings(surrounding: _Surrounding) -> Iterator[None]:
    """Issue each of the block's warnings inside `with surrounding()`, so that a status line can make way."""
    token = _surrounding.set(surrounding)
    try:
        yield
    finally:
        _surrounding.reset(token)


def warn(message: str, category: type[Warning] = FastGAMWarning) -> None:
    """Issue a warning that points at the user's call, however deep in the package it arises."""
    if not _filter.get()(message):
        return
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    surrounding = _surrounding.get()
    with surrounding():
        warnings.warn(message, category, stacklevel=level)


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the known name nearest to a mistyped one; or ''."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
