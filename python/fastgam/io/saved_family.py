"""How a saved model names its family, and finds the same one again. A file holds none of its code."""

from __future__ import annotations

import contextlib
import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fastgam.errors import FormulaError
from fastgam.families.base import Family
from fastgam.families.registry import as_family, registered_families
from fastgam.introspection import attributes_of, is_fastgams, is_users, outer_fingerprint, snapshot

_DEEPEST = 8


def _traits(value: Any, path: str, depth: int = 0) -> Iterator[tuple[str, str]]:
    """The user's classes and the plain data in a value, spelt alike in every process and version."""
    kind, parts = type(value), dict[Any, Any]()
    if value is None or isinstance(value, str):
        yield path, repr(value)
    elif isinstance(value, Mapping):
        parts = dict(value)
    elif isinstance(value, list | tuple):
        yield path, f"{len(value)} long"
        parts = dict(enumerate(value))
    elif hasattr(value, "__dict__") and (is_users(kind) or is_fastgams(kind)):
        yield path, f"a {kind.__name__}" if is_users(kind) else "built in"
        parts = attributes_of(value)
    elif isinstance(value, int | float) or hasattr(value, "__array__"):
        with contextlib.suppress(TypeError, ValueError):
            numbers = np.asarray(value, "<f8")
            digest = hashlib.sha256(numbers.tobytes()).hexdigest()[:16]
            yield path, repr(numbers.item()) if numbers.ndim == 0 else f"an array with the digest {digest}"
    if depth < _DEEPEST:
        for name, part in parts.items():
            yield from _traits(part, f"{path}.{name}", depth + 1)


def family_entries(family: Family) -> dict[str, Any]:
    """The document's entries. The text alone may not tell a user's family from another one."""
    return {
        "family": repr(family),
        "own_family": {} if family.is_built_in else dict(_traits(family, "family")),
    }


def _earlier_text(family: Family) -> str:
    """Files without `own_family` may call a subclass by the name of the built-in family that it extends."""
    parent: Any = next(kind for kind in type(family).__mro__ if is_fastgams(kind))
    return parent.name + repr(family).removeprefix(family.name)


def _difference(family: Family, document: Mapping[str, Any]) -> str | None:
    """What sets the family apart from the one that was saved, if anything does."""
    if (saved := document.get("own_family")) is None:
        is_same = document["family"] in (repr(family), _earlier_text(family))
        return None if is_same else f"this is {family!r}"
    if not saved:
        is_same = document["family"] == repr(family) and outer_fingerprint(family).is_built_in
        return None if is_same else f"it was built in, and this is another, {family!r}"
    if family.is_built_in:
        return "it had code of your own"
    for path, trait in _traits(family, "family"):
        if saved.get(path, trait) != trait:
            return f"{path} was {saved[path]}, and here it is {trait}"
    return None


def _candidates(text: str) -> Iterator[Family]:
    """The families that the text can spell. One may be registered under a name that is not its own."""
    name, bracket, arguments = text.partition("(")
    aliases = [alias for alias, kind in registered_families().items() if kind.name == name]
    for spelling in (text, *(alias + ending for alias in aliases for ending in (bracket + arguments, ""))):
        with contextlib.suppress(FormulaError):
            yield as_family(spelling)


def saved_family(document: Mapping[str, Any], given: Family | None, file_name: str) -> Family:
    text, difference = document["family"], None
    for family in _candidates(text) if given is None else [as_family(given)]:
        if (difference := _difference(family, document)) is None:
            return snapshot(family)
    raise FormulaError(
        f"{file_name} was fitted with the family {text}{f': {difference}' if difference else ''}. Pass an "
        "equal one, as load(path, family=...)."
    )
