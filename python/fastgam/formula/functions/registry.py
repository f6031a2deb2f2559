"""The list of functions, and how a call's arguments reach one."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from fastgam.data import Vector
from fastgam.errors import FormulaError

_State = TypeVar("_State")
_Implementation = TypeVar("_Implementation", bound=Callable[..., Vector])


@dataclass(frozen=True)
class Memory:
    """Where one call keeps what it learns from the training data, so that it predicts consistently."""

    store: dict[str, Any]
    key: str

    def keep(self, learn: Callable[[], _State]) -> _State:
        """What `learn` returns when fitting; the same thing again when predicting."""
        if self.key not in self.store:
            self.store[self.key] = learn()
        return self.store[self.key]


@dataclass(frozen=True)
class Function:
    """A listed function. Its parameters are R's, with '_' for '.', after `memory` if it needs a Memory."""

    implementation: Callable[..., Vector]
    is_summary: bool  # its whole result is remembered, so prediction does not evaluate its arguments
    takes_labels: bool  # it reads numbers as levels, so new data may give them as text

    def __call__(
        self, name: str, memory: Memory, positional: Sequence[Vector | None], named: dict[str, Vector | None]
    ) -> Vector:
        """The result of a call. An argument of None, which is the formula's NULL, takes its default."""
        signature = inspect.signature(self.implementation)
        parameters = signature.parameters
        names = (key for key, parameter in parameters.items() if parameter.kind != parameter.VAR_POSITIONAL)
        keywords = [key for key in names if key != "memory"]
        leading = [memory] if "memory" in parameters else []
        matched = {_match_keyword(name, keyword, keywords): value for keyword, value in named.items()}
        try:
            if len(matched) < len(named):
                raise TypeError("an argument is given twice")
            bound = signature.bind(*leading, *positional, **matched)
            _omit_nulls(bound)
        except TypeError as error:
            raise FormulaError(f"{name}() is called wrongly: {error}.{_usage(keywords)}") from None
        return self.implementation(*bound.args, **bound.kwargs)


FUNCTIONS: dict[str, Function] = {}


def listed(
    *names: str, is_summary: bool = False, takes_labels: bool = False
) -> Callable[[_Implementation], _Implementation]:
    """Make the decorated function callable from formulas under each of `names`."""

    def register(implementation: _Implementation) -> _Implementation:
        FUNCTIONS.update(dict.fromkeys(names, Function(implementation, is_summary, takes_labels)))
        return implementation

    return register


def _omit_nulls(bound: inspect.BoundArguments) -> None:
    for key, value in list(bound.arguments.items()):
        if isinstance(value, tuple):
            bound.arguments[key] = tuple(item for item in value if item is not None)
        elif value is None and bound.signature.parameters[key].default is inspect.Parameter.empty:
            raise TypeError(f"{key.rstrip('_')} cannot be NULL")
        elif value is None:
            del bound.arguments[key]


def _match_keyword(function: str, keyword: str, keywords: list[str]) -> str:
    """The parameter that a keyword names. As in R, its start will do if only one parameter starts so."""
    spelt = keyword.replace(".", "_")
    matches = [key for key in keywords if key.rstrip("_") == spelt]
    matches = matches or [key for key in keywords if key.startswith(spelt)]
    if len(matches) != 1:
        raise FormulaError(f"{function}() has no argument {keyword!r}.{_usage(keywords)}")
    return matches[0]


def _usage(keywords: list[str]) -> str:
    names = ", ".join(key.rstrip("_").replace("_", ".") for key in keywords)
    return f" Its named arguments are: {names}." if names else ""
