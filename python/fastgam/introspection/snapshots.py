"""Copies an object so that no later change to the original, or to its class, reaches the copy."""

import copy
from functools import partial
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any, TypeVar

from fastgam.introspection.fingerprints import cell_values
from fastgam.introspection.origins import is_fastgams, is_users

_Value = TypeVar("_Value")
_BORROWED = "_borrowed_from_class"


def _has_variables(member: object) -> bool:
    """Whether it is a function that was defined inside another, whose variables it may read."""
    return (
        isinstance(member, FunctionType)
        and "<locals>" in member.__qualname__
        and bool(set(member.__code__.co_freevars) - {"__class__"})
    )


def _from_class(value: object) -> dict[str, object]:
    """The data that the user's classes hold for an object, and its methods that hold data in a closure."""
    if not any(map(is_users, type(value).__mro__)):
        return {}
    members = {
        name: (owner, member)
        for owner in reversed(type(value).__mro__)
        for name, member in vars(owner).items()
        if not name.startswith(("__", "_abc_")) and name not in vars(value)
    }
    return {
        name: getattr(value, name)
        for name, (owner, member) in members.items()
        if is_users(owner) and (_has_variables(member) or not hasattr(type(member), "__get__"))
    }


def borrowed_names(value: object) -> tuple[str, ...]:
    """The names in a snapshot's `vars` that were not in the original's."""
    names = vars(value).get(_BORROWED)
    return (_BORROWED, *names) if names else ()


def attributes_of(value: object) -> dict[str, object]:
    """An object's attributes by name, with those of the user's classes. A snapshot has the same."""
    found = _from_class(value) | vars(value)
    return {name: found[name] for name in sorted(found) if name != _BORROWED}


class _Copier:
    def __init__(self) -> None:
        self._copies: dict[int, tuple[object, Any]] = {}  # holding an original keeps its id from being reused

    def __call__(self, value: _Value) -> _Value:
        if id(value) not in self._copies:
            self._remember(value, self._copy(value))
        return self._copies[id(value)][1]

    def _remember(self, value: object, made: _Value) -> _Value:
        """What may refer to itself is remembered before its parts are copied."""
        self._copies[id(value)] = value, made
        return made

    def _copy(self, value: Any) -> object:
        kind = type(value)
        if isinstance(value, type | ModuleType):
            return value
        if kind is FunctionType:
            return self._function(value) if _has_variables(value) else value
        if kind is MethodType:
            return MethodType(self(value.__func__), self(value.__self__))
        if kind is partial:
            return partial(self(value.func), *self(value.args), **self(value.keywords))
        if kind is tuple:
            return tuple(map(self, value))
        if kind is list:
            items = self._remember(value, list[object]())
            items.extend(map(self, value))
            return items
        if kind is dict:
            entries = self._remember(value, dict[object, object]())
            entries.update((key, self(item)) for key, item in value.items())
            return entries
        is_opened = (is_users(kind) or is_fastgams(kind)) and hasattr(value, "__dict__")
        try:
            made = copy.copy(value) if is_opened else copy.deepcopy(value)
        except Exception:  # what cannot be copied, such as a lock or an open file, is shared
            return value
        return self._filled(value, made) if is_opened and made is not value else made

    def _function(self, function: FunctionType) -> FunctionType:
        cells = function.__closure__ or ()
        closure = tuple(CellType() for _ in cells)
        made = FunctionType(function.__code__, function.__globals__, function.__name__, None, closure)
        self._remember(function, made)
        made.__qualname__ = function.__qualname__
        made.__defaults__, made.__kwdefaults__ = self(function.__defaults__), self(function.__kwdefaults__)
        vars(made).update(vars(function))
        for old, new in zip(cells, closure, strict=True):
            for value in cell_values(old):
                new.cell_contents = self(value)
        return made

    def _filled(self, value: object, made: object) -> object:
        self._remember(value, made)
        borrowed = _from_class(value)
        vars(made).update({name: self(item) for name, item in (vars(value) | borrowed).items()})
        if borrowed:
            vars(made)[_BORROWED] = (*vars(value).get(_BORROWED, ()), *borrowed)
        return made


def snapshot(value: _Value) -> _Value:
    """A deep copy that also has its own copies of class attributes and of the variables in closures.

    Modules and their global variables stay shared.
    """
    return _Copier()(value)
