"""Shortens the wait for a model's methods, and lets them say what they are doing if they take long."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar, cast

from fastgam.runtime.kernel_settings import serial_blas
from fastgam.runtime.progress import waiting_for

if TYPE_CHECKING:
    from fastgam.model.gam import GAM

Method = TypeVar("Method", bound=Callable[..., object])


def shows_wait(reason: str) -> Callable[[Method], Method]:
    """Make a method of `GAM` show this reason after a second, if the model's `progress` allows that."""

    def decorate(method: Method) -> Method:
        @functools.wraps(method)
        def with_status_line(self: GAM, *arguments: object, **keywords: object) -> object:
            with waiting_for(reason, self._settings.progress):
                return method(self, *arguments, **keywords)

        return cast(Method, with_status_line)

    return decorate


def with_serial_blas(method: Method) -> Method:
    """Keep BLAS on one thread while a method of `GAM` works on p × p matrices, unless they are large."""

    @functools.wraps(method)
    def on_one_thread(self: GAM, *arguments: object, **keywords: object) -> object:
        with serial_blas(self._fitted.design.size):
            return method(self, *arguments, **keywords)

    return cast(Method, on_one_thread)
