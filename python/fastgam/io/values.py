"""The form of whatever data a user gave: an entry of the context, an option, or a basis's attribute."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.sparse import coo_array, csr_array, sparray, spmatrix

from fastgam.data import Factor
from fastgam.io.forms import ARRAY_KINDS, PLAIN, Form, Plain, converted, record, under, variants
from fastgam.smooths.base import Basis

_WITH_SUBCLASSES = (Mapping, sparray, spmatrix, Basis)  # a subclass of any other kind is refused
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
