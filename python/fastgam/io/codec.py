"""Python values to JSON and arrays, and back. Reading runs no code but the constructors of listed classes."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse

from fastgam.errors import FormulaError
from fastgam.introspection import attributes_of, borrowed_names
from fastgam.io.classes import forms
from fastgam.smooths.registry import basis_named, registered_name

_LONG = 16  # a longer tuple, such as a factor's levels, is written only once


class Unstorable(FormulaError):
    """A value is code, or of a class that a file cannot hold."""


class Encoder:
    """`objects` lists each object after those that it refers to."""

    def __init__(self, arrays: list[np.ndarray]) -> None:
        self.arrays, self.objects = arrays, list[dict[str, Any]]()
        self._names = {form.kind: name for name, form in forms().items()}
        self._seen: dict[int, tuple[Any, Any]] = {}

    def __call__(self, value: Any) -> Any:
        kind = type(value)
        if value is None or kind in (bool, int, str):
            return value
        if kind is float:
            return value if math.isfinite(value) else {"float": str(value)}
        if kind in (list, range):
            return [self(item) for item in value]
        if kind is tuple and len(value) <= _LONG:
            return {"tuple": [self(item) for item in value]}
        if isinstance(value, Mapping):
            return {"dict": [[self(key), self(item)] for key, item in value.items()]}
        if isinstance(value, np.generic):
            return self(value.item())
        if id(value) not in self._seen:
            self._seen[id(value)] = value, self._shared(value)  # holding it keeps its id from being reused
        return self._seen[id(value)][1]

    def _shared(self, value: Any) -> dict[str, int]:
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufUMm":
            self.arrays.append(np.asarray(value) if value.flags.forc else np.array(value, order="K"))
            return {"array": len(self.arrays) - 1}
        if name := "sparse" if scipy.sparse.issparse(value) else self._names.get(type(value)):
            entry, fields = {"class": name}, forms()[name].apart(value)
        elif name := registered_name(type(value)):
            entry, fields = {"basis": name}, _basis_fields(value)
        else:
            raise Unstorable(
                f"The model holds a {type(value).__name__}, which a file cannot. A basis of your own may "
                "keep only numbers, text, arrays, penalties and other bases; or else use pickle."
            )
        self.objects.append(entry | {"fields": {key: self(item) for key, item in fields.items()}})
        return {"object": len(self.objects) - 1}


def is_storable(value: object) -> bool:
    try:
        Encoder([])(value)
    except Unstorable:
        return False
    return True


def _basis_fields(basis: Any) -> dict[str, Any]:
    """A user's basis must store what it was built with. Whatever else it holds is stored if it can be."""
    attributes = attributes_of(basis)
    if dataclasses.is_dataclass(basis):
        needed = {field.name: getattr(basis, field.name) for field in dataclasses.fields(basis)}
    else:
        needed = {name: value for name, value in vars(basis).items() if name not in borrowed_names(basis)}
    others = {name: value for name, value in attributes.items() if name not in needed and is_storable(value)}
    return needed | others


class Decoder:
    def __init__(self, arrays: list[np.ndarray], objects: list[dict[str, Any]]) -> None:
        self._arrays, self._objects = arrays, list[Any]()
        for entry in objects:
            fields = {key: self(item) for key, item in entry["fields"].items()}
            if "basis" in entry:
                made: Any = object.__new__(
                    basis_named(entry["basis"], "The saved model needs register_smooth")
                )
                vars(made).update(fields)
            else:
                made = forms()[entry["class"]].together(**fields)
            self._objects.append(made)

    def __call__(self, value: Any) -> Any:
        match value:
            case list():
                return [self(item) for item in value]
            case {"float": "nan" | "inf" | "-inf" as text}:
                return float(text)
            case {"tuple": list(items)}:
                return tuple(map(self, items))
            case {"dict": list(pairs)}:
                return {self(key): self(item) for key, item in pairs}
            case {"array": int(place)}:
                return self._arrays[place]
            case {"object": int(place)}:
                return self._objects[place]
            case dict():
                raise ValueError("a value is of no known kind")
        return value
