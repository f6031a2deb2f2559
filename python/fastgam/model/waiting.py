"""Lets a model's methods say what they are doing, if they take long."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar, cast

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
