"""A digest of an object as it is now in memory: its data, its code, and all that the code refers to.

Libraries are taken to be constant, so their functions and classes count only by name.
"""

import dis
import hashlib
import operator
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property, lru_cache
from types import CellType, CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any, NamedTuple, Self

import numpy as np

from fastgam.introspection.origins import is_fastgams, is_users, module_name

_SCALARS = frozenset({type(None), bool, int, float, complex, str, bytes})
_MOST_REMEMBERED = 64
# These modules compute no part of a model, and hold state that changes all the time.
_NOT_MATHEMATICS = (
    "fastgam.introspection",
    "fastgam.runtime.jax_settings",
    "fastgam.runtime.kernel_settings",
    "fastgam.errors",
    "fastgam.families.taping",
    "fastgam.tapes",
)


class Fingerprint(NamedTuple):
    digest: str
    is_built_in: bool  # whether none of the code is the user's, so that the digest holds in other processes


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)


class _Code(NamedTuple):
    digest: str
    names: tuple[str, ...]  # of globals and attributes
    global_names: tuple[str, ...]


@lru_cache(maxsize=4096)
def _read_code(code: CodeType, is_exact: bool) -> _Code:
    """The code's digest and names. Disassembling is slow, so unless `is_exact` any name may be a global."""
    blocks, digest = list(_with_nested(code)), hashlib.sha256()
    for block in blocks:
        constants = [
            sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant
            for constant in block.co_consts
            if not isinstance(constant, CodeType)
        ]
        digest.update(block.co_code + repr((constants, block.co_names)).encode())
    names = tuple(dict.fromkeys(name for block in blocks for name in block.co_names))
    if not is_exact:
        return _Code(digest.hexdigest(), names, names)
    steps = (step for block in blocks for step in dis.get_instructions(block))
    global_names = tuple(step.argval for step in steps if step.opname == "LOAD_GLOBAL")
    return _Code(digest.hexdigest(), names, global_names)


def cell_values(cell: CellType) -> list[object]:
    """The one value of a closure's variable, or none if it has not been assigned."""
    try:
        return [cell.cell_contents]
    except ValueError:
        return []


class _Walk:
    """Visits all that a value refers to. Each method notes what is particular to one, and gives its parts."""

    def __init__(self, enters_fastgam: bool) -> None:
        self.notes: list[str] = []
        self.is_built_in = True
        self.namespaces: dict[int, Mapping[str, object]] = {}  # the modules, classes and dicts that were read
        self.functions: list[FunctionType] = []
        self._enters_fastgam = enters_fastgam

    @property
    def fingerprint(self) -> Fingerprint:
        text = "\n".join(self.notes).encode(errors="backslashreplace")
        return Fingerprint(hashlib.sha256(text).hexdigest(), self.is_built_in)

    def through(self, root: object) -> Self:
        seen: dict[int, tuple[int, object]] = {}  # holding a value keeps its id from being reused
        pending = [root]
        while pending:
            value = pending.pop()
            if type(value) in _SCALARS:
                self.notes.append(repr(value))
            elif type(value) is tuple:  # equal tuples are sometimes one object, and sometimes two
                self.notes.append(f"tuple of {len(value)}")
                pending.extend(value)
            elif id(value) in seen:
                self.notes.append(f"#{seen[id(value)][0]}")
            else:
                seen[id(value)] = len(seen), value
                parts = list(self._parts(value))
                self.notes.append(f"{type(value).__name__} of {len(parts)}")
                pending.extend(parts)
        return self

    def _parts(self, value: Any) -> Iterable[object]:
        kind = type(value)
        if kind is FunctionType:
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if kind is list:
            return value
        if kind in (dict, MappingProxyType):
            self.namespaces[id(value)] = value
            return value.items()
        if kind in (set, frozenset):
            return sorted(value, key=repr)
        if kind is property:
            return [value.fget]
        if kind is cached_property:
            return [value.func]
        if kind in (classmethod, staticmethod, MethodType):
            return [value.__func__, getattr(value, "__self__", None)]
        if isinstance(value, ModuleType):
            return [value.__name__]
        if kind is np.ndarray and not value.dtype.hasobject:
            return [value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
        return self._instance(value)

    def _enters(self, code: object) -> bool:
        if is_fastgams(code):
            return self._enters_fastgam and not module_name(code).startswith(_NOT_MATHEMATICS)
        if not is_users(code):
            return False
        self.is_built_in = False
        return True

    def _function(self, function: FunctionType) -> Iterator[object]:
        self.notes.append(f"{module_name(function)}.{function.__qualname__}")
        is_entered = self._enters(function)
        if is_entered or "<locals>" in function.__code__.co_qualname:
            yield function.__defaults__, function.__kwdefaults__
            for cell in function.__closure__ or ():
                yield from cell_values(cell)
        if not is_entered:
            return
        code, namespace = _read_code(function.__code__, not is_fastgams(function)), function.__globals__
        self.notes.append(code.digest)
        self.functions.append(function)
        self.namespaces[id(namespace)] = namespace
        for name in code.global_names:
            if name in namespace:
                value = namespace[name]
                yield value
                if isinstance(value, ModuleType) and self._enters(value):
                    self.namespaces[id(vars(value))] = vars(value)
                    yield from (vars(value)[member] for member in code.names if member in vars(value))

    def _class(self, kind: type) -> Iterator[object]:
        self.notes.append(f"{kind.__module__}.{kind.__qualname__}")
        if not self._enters(kind):
            return
        self.namespaces[id(kind)] = vars(kind)
        yield from kind.__bases__
        for name, member in vars(kind).items():
            is_written = isinstance(member, FunctionType) and member.__code__.co_filename != "<string>"
            if is_written or not name.startswith(("__", "_abc_")):
                self.notes.append(name)
                yield member

    def _instance(self, value: object) -> Iterable[object]:
        attributes = getattr(value, "__dict__", {})
        if "__wrapped__" in attributes:  # as from `jax.jit` or `functools.cache`, whose caches do not count
            return [type(value), *(member for member in attributes.values() if callable(member))]
        try:
            reduced = value.__reduce_ex__(4)
        except Exception:  # any class may refuse to be pickled, in any way
            is_opaque = not attributes and not self.is_built_in
            return [type(value), dict(attributes), id(value) if is_opaque else None]
        if isinstance(reduced, str):
            return [reduced]
        # The fourth and fifth parts iterate over a container's items. A class may leave attributes out.
        items = [list(part or ()) for part in reduced[3:5]]
        return [type(value), *reduced[:3], *items, attributes if is_users(type(value)) else None]


class _Remembered:
    """A walk's result, which holds for as long as nothing that it read has been replaced."""

    def __init__(self, walk: _Walk) -> None:
        self.fingerprint = walk.fingerprint
        self._namespaces, self._functions = list(walk.namespaces.values()), walk.functions
        self._members = self._present_members()

    def _present_members(self) -> list[object]:
        members: list[object] = [function.__code__ for function in self._functions]
        for namespace in self._namespaces:
            members.extend(namespace.values())
        return members

    def still_holds(self) -> bool:
        members = self._present_members()
        return len(members) == len(self._members) and all(map(operator.is_, members, self._members))


_remembered: dict[str, _Remembered] = {}


def outer_fingerprint(value: object) -> Fingerprint:
    """A fingerprint in which fastgam's own classes and functions count only by name."""
    return _Walk(enters_fastgam=False).through(value).fingerprint


def fingerprint(value: object) -> Fingerprint:
    """A digest that changes with anything that the value's methods could compute with.

    That takes in fastgam's own code, which someone may have patched. Reading it takes milliseconds, so
    it is read again only once a part of it has been replaced.
    """
    outer = outer_fingerprint(value)
    known = _remembered.get(outer.digest)
    if known and known.still_holds():
        return known.fingerprint
    walk = _Walk(enters_fastgam=True).through(value)
    if len(_remembered) >= _MOST_REMEMBERED:
        _remembered.clear()
    if walk.is_built_in:  # the user's code may read data that change in place
        _remembered[outer.digest] = _Remembered(walk)
    return walk.fingerprint
