"""The only classes that a file can name, and how each is taken apart and put together.

A saved model must open in every later version. So a change to the name, the fields or the meaning of a class
listed here needs a new format version, and a migration of the older documents.
"""

from __future__ import annotations

import dataclasses
import importlib
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse

from fastgam.data import Frame, Kind
from fastgam.ops.cholesky import Solver, SparsePattern
from fastgam.smooths.fields.graph_penalty import GraphPenalty
from fastgam.smooths.registry import BUILT_IN

# Dataclasses and named tuples, by module.
_RECORDS = {
    "data.columns": "Factor",
    "formula.syntax.nodes": "Literal Name Call Unary Chain Group Items",
    "formula.terms": "Variable",
    "formula.sources": "Description",
    "data.vector": "Vector",
    "ops.bordered": "Bordered",
    "smooths.base": "Penalty",
    "smooths.products.anova_product": "AnovaProduct",
    "smooths.radial.gaussian_process": "Correlation",
    "smooths.fields.graph_penalty": "Reflection Graph",
    "smooths.fields.soap_grid": "Grid",
    "smooths.products.tensor": "Margin TensorProduct",
    "design.constraints.dependence": "Mixing UnitMixing",
    "design.design": "Design ParametricBlock PenalisedParametricBlock SmoothBlock",
    "design.penalties.diagonalise": "Coordinates",
    "design.parametric": "Coding ParametricTerm",
    "mixed.random_effects": "RandomEffects",
    "design.smooth_terms": "SmoothTerm",
    "design.penalties.smoothing": "SmoothingLayout",
    "paths.products": "CrossProducts Spread",
    "paths.estimates": "Route Solution",
    "engine.likelihoods.least_squares": "Seam",
    "engine.taylor": "Taylor",
    "mixed.estimates": "Effects Mixed",
    "paths.rows.observed": "Census",
    "paths.problems.strategy": "Strategy",
    "results.posterior.dense": "Posterior",
    "results.posterior.sparse": "SparsePosterior",
    "results.totals": "Totals",
}


class Form(NamedTuple):
    kind: type
    apart: Callable[[Any], dict[str, Any]]
    together: Callable[..., Any]


def _by_attributes(kind: type, *names: str) -> Form:
    def together(**fields: Any) -> Any:
        if set(fields) != set(names):
            raise ValueError(f"a {kind.__name__} has the wrong fields")
        return kind(**fields)

    return Form(kind, lambda value: {name: getattr(value, name) for name in names}, together)


def _record(module: str, name: str) -> Form:
    kind = getattr(importlib.import_module(f"fastgam.{module}"), name)
    return _by_attributes(kind, *getattr(kind, "_fields", None) or (f.name for f in dataclasses.fields(kind)))


def _solver_apart(solver: Solver) -> dict[str, Any]:
    pattern = solver.owner
    assert pattern is not None
    size = pattern.size
    return {
        "size": size,
        "rows": pattern.rows[size:],
        "columns": pattern.columns[size:],
        "entries": solver.entries,
    }


def _sparse_apart(matrix: Any) -> dict[str, Any]:
    entries = scipy.sparse.coo_array(matrix)
    return {"values": entries.data, "rows": entries.row, "columns": entries.col, "shape": entries.shape}


def _labels(index: pd.Index) -> list | None:
    return None if index.equals(pd.RangeIndex(len(index))) else index.tolist()


@cache
def forms() -> dict[str, Form]:
    """By the name that a file gives them."""
    records = [(module, name) for module, names in _RECORDS.items() for name in names.split()]
    records += [(f"smooths.{module}", name) for module, name in BUILT_IN.values()]
    return {name: _record(module, name) for module, name in records} | {
        "Frame": _by_attributes(Frame, "columns", "n_rows", "extras", "logical"),
        "GraphPenalty": _by_attributes(GraphPenalty, "graph", "scale", "constraint"),
        "Kind": Form(Kind, lambda kind: {"name": kind.name}, lambda name: Kind[name]),
        "Solver": Form(
            Solver, _solver_apart, lambda entries, **pattern: SparsePattern(**pattern).solver(entries)
        ),
        "slice": Form(
            slice, lambda own: {"ends": (own.start, own.stop, own.step)}, lambda ends: slice(*ends)
        ),
        "frozenset": Form(frozenset, lambda own: {"items": sorted(own)}, lambda items: frozenset(items)),
        "tuple": Form(tuple, lambda own: {"items": list(own)}, lambda items: tuple(items)),
        "objects": Form(
            np.ndarray, lambda own: {"items": own.tolist()}, lambda items: np.array(items, object)
        ),
        "sparse": Form(
            scipy.sparse.csr_array,
            _sparse_apart,
            lambda values, rows, columns, shape: scipy.sparse.csr_array((values, (rows, columns)), shape),
        ),
        "Series": Form(pd.Series, lambda own: {"data": own.tolist(), "index": _labels(own.index)}, pd.Series),
        "DataFrame": Form(
            pd.DataFrame,
            lambda own: {"data": {name: own[name].to_numpy() for name in own}, "index": _labels(own.index)},
            pd.DataFrame,
        ),
    }
