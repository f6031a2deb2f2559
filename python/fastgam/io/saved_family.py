"""How a saved model names its family, and finds the same one again. A file holds none of its code."""

import contextlib
import hashlib
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from fastgam.errors import FormulaError
from fastgam.families.base import Family
from fastgam.families.registry import as_family, registered_families
from fastgam.formula.syntax import parse_call
from fastgam.introspection import attributes_of, is_fastgams, is_users, outer_fingerprint, snapshot
from fastgam.io.forms import Plain, named, under

_DEEPEST = 8
_TRAITS = named(under("value"))


def _traits(value: object, path: str, depth: int = 0) -> Iterator[tuple[str, str]]:
    """The user's classes and the plain data in a value, spelt alike in every process and version."""
    kind, parts = type(value), dict[object, object]()
    if value is None or isinstance(value, str):
        yield path, repr(value)
    elif isinstance(value, Mapping):
        parts = dict(value)
    elif isinstance(value, list | tuple):
        yield path, f"{len(value)} long"
        parts = dict(enumerate(value))
    elif hasattr(value, "__dict__") and (is_users(kind) or is_fastgams(kind)):
        yield path, f"a {kind.__name__}" if is_users(kind) else "built in"
        parts = dict(attributes_of(value).items())
    elif isinstance(value, int | float) or hasattr(value, "__array__"):
        with contextlib.suppress(TypeError, ValueError):
            numbers = np.asarray(value, "<f8")
            digest = hashlib.sha256(numbers.tobytes()).hexdigest()[:16]
            yield path, repr(numbers.item()) if numbers.ndim == 0 else f"an array with the digest {digest}"
    if depth < _DEEPEST:
        for name, part in parts.items():
            yield from _traits(part, f"{path}.{name}", depth + 1)


def described(text: str, traits: Mapping[str, str]) -> Plain:
    """The entry of a family with this `repr`. One with code of the user's has traits to tell it apart."""
    if traits:
        return {"id": "user", "name": text.partition("(")[0], "text": text, "traits": _TRAITS.write(traits)}
    name, _, arguments = parse_call(text)
    link = arguments.pop("link", [])
    return {"id": name, "links": link if type(link) is list else [link], "arguments": arguments, "text": text}


def family_entry(family: Family) -> Plain:
    return described(repr(family), {} if family.is_built_in else dict(_traits(family, "family")))


def _is_built_in_as(family: Family, entry: Plain) -> bool:
    """Whether it is the entry's built-in family, which may have gained arguments since that was written."""
    present = described(repr(family), {}) if outer_fingerprint(family).is_built_in else {}
    is_alike = all(present.get(name) == entry[name] for name in ("id", "links"))
    return is_alike and entry["arguments"].items() <= present["arguments"].items()


def _difference(entry: Plain, family: Family) -> str | None:
    """What sets the family apart from the one that was saved, if anything does."""
    if entry["id"] != "user":
        return None if _is_built_in_as(family, entry) else f"it was built in, and this is another, {family!r}"
    if family.is_built_in:
        return "it had code of your own"
    saved = _TRAITS.read(entry["traits"])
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


def saved_family(
    entry: Plain, given: Family | None, file_name: str, compare: Callable = _difference
) -> Family:
    """The family that is `given`, or else one that the entry names; it is refused if `compare` objects."""
    difference = None
    for family in _candidates(entry["text"]) if given is None else [as_family(given)]:
        if (difference := compare(entry, family)) is None:
            return snapshot(family)
    raise FormulaError(
        f"{file_name} was fitted with the family {entry['text']}{f': {difference}' if difference else ''}. "
        "Pass an equal one, as load(path, family=...)."
    )
