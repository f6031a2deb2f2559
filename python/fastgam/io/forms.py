"""The parts from which the format is declared. One declaration serves both writing and reading.

A document is made of dicts, lists, text, numbers and arrays. The keys of its dicts are the format's own
names, never the user's, and reading calls no constructor but those that a declaration names.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy.sparse import coo_array, csr_array, sparray, spmatrix

from fastgam.data import Factor
from fastgam.errors import FormulaError
from fastgam.smooths.base import Basis

Plain: TypeAlias = Any  # a part of a document, or what is read from one; a file's contents have no known type
ARRAY_KINDS = "biufUMm"
_WITH_SUBCLASSES = (Mapping, sparray, spmatrix, Basis)  # a subclass of any other kind is refused


class Unstorable(FormulaError):
    """A value is code, or of a class that a file cannot hold."""


def refusal(value: object) -> Unstorable:
    return Unstorable(
        f"The model holds a {type(value).__name__}, which a file cannot. A basis of your own may "
        "keep only numbers, text, arrays, penalties and other bases; or else use pickle."
    )


class Form(NamedTuple):
    """How one sort of value is turned into a part of a document, and back."""

    write: Callable[..., Plain]
    read: Callable[..., Plain]


def _write_plain(value: object) -> Plain:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in ARRAY_KINDS:
        return np.asarray(value) if value.ndim else _write_plain(value.item())
    if type(value) is tuple:
        return list(map(_write_plain, value))
    raise refusal(value)


# Numbers, text, arrays, and tuples of them.
PLAIN: Form = Form(_write_plain, lambda node: tuple(map(PLAIN.read, node)) if type(node) is list else node)


def converted(before: Callable[..., object], after: Callable[..., object], form: Form = PLAIN) -> Form:
    """The form of a value that `before` prepares for writing, and `after` makes again from what is read."""
    return Form(lambda value: form.write(before(value)), lambda node: after(form.read(node)))


SPAN = converted(lambda span: (span.start, span.stop), lambda ends: slice(*ends))


def listed(form: Form) -> Form:
    return Form(lambda items: list(map(form.write, items)), lambda nodes: tuple(map(form.read, nodes)))


def named(form: Form) -> Form:
    """The form of a dict whose keys are the user's. It is a list of the values' entries, each with `name`."""
    return Form(
        lambda values: [{"name": name} | form.write(value) for name, value in values.items()],
        lambda nodes: {node["name"]: form.read(node) for node in nodes},
    )


def under(name: str, form: Form = PLAIN) -> Form:
    """The form of a value that is the only entry of a dict."""
    return Form(lambda value: {name: form.write(value)}, lambda node: form.read(node[name]))


def attributes(spelling: str) -> dict[str, str]:
    """The attribute for each entry of a spelling, whose words are `entry=attribute` or a name for both."""
    return {word.partition("=")[0]: word.rpartition("=")[2] for word in spelling.split()}


def record(make: Callable[..., object], spelling: str, /, **forms: Form) -> Form:
    """The form of an object that `make` makes from its attributes. `read` takes any that are held elsewhere.

    An entry is plain unless `forms` has it, and is left out if it is None. Unknown entries are ignored.
    """
    entries = [(name, field, forms.get(name, PLAIN)) for name, field in attributes(spelling).items()]

    def write(owner: object) -> Plain:
        values = ((name, form, getattr(owner, field)) for name, field, form in entries)
        return {name: form.write(value) for name, form, value in values if value is not None}

    def read(node: Plain, **others: object) -> object:
        fields = {field: form.read(node[name]) if name in node else None for name, field, form in entries}
        return make(**fields | others)

    return Form(write, read)


def variants(**kinds: tuple[Plain, Form]) -> Form:
    """The form of a value of one of several classes. Its entry `kind` names the first that it belongs to."""

    def write(value: object) -> Plain:
        kind = next(kind for kind, (made, _) in kinds.items() if isinstance(value, made))
        return {"kind": kind} | kinds[kind][1].write(value)

    return Form(write, lambda node: kinds[node["kind"]][1].read(node))


_SPARSE = record(dict, "shape rows=row columns=col values=data")


def _sparse(fields: Plain) -> csr_array:
    return csr_array((fields["data"], (fields["row"], fields["col"])), fields["shape"])


def _labelled(given: pd.Series | pd.DataFrame) -> list:
    """The values, and their labels unless those are the row numbers."""
    is_table = isinstance(given, pd.DataFrame)
    values = {name: given[name].to_numpy() for name in given} if is_table else given.tolist()
    return [values, None if given.index.equals(pd.RangeIndex(len(given))) else given.index.tolist()]


def any_value(**further: tuple[type, Form]) -> Form:
    """The form of plain data, of containers and tables, and of objects of the `further` kinds."""

    def write(value: Plain) -> Plain:
        if type(value) in (list, range):
            return list(map(write, value))
        if isinstance(value, np.ndarray) and value.dtype.kind in ARRAY_KINDS:
            return np.asarray(value)
        is_tagged = type(value) in classes or isinstance(value, _WITH_SUBCLASSES)
        return tagged.write(value) if is_tagged else PLAIN.write(value)

    def read(node: Plain) -> object:
        if isinstance(node, list):
            return list(map(read, node))
        return tagged.read(node) if isinstance(node, dict) else node

    items = under("items", Form(write, read))
    kinds = further | {
        "sparse": (sparray | spmatrix, converted(coo_array, _sparse, _SPARSE)),
        "map": (Mapping, converted(lambda pairs: list(map(list, pairs.items())), dict, items)),
        "tuple": (tuple, converted(list, tuple, items)),
        "set": (frozenset, converted(sorted, frozenset, items)),
        "cells": (np.ndarray, converted(np.ndarray.tolist, lambda cells: np.array(cells, object), items)),
        "slice": (slice, converted(lambda s: [s.start, s.stop, s.step], lambda ends: slice(*ends), items)),
        "series": (pd.Series, converted(_labelled, lambda pair: pd.Series(*pair), items)),
        "table": (pd.DataFrame, converted(_labelled, lambda pair: pd.DataFrame(*pair), items)),
        "factor": (Factor, record(Factor, "codes levels ordered")),
    }
    tagged, classes = variants(**kinds), {made for made, _ in kinds.values()}
    return Form(write, read)
