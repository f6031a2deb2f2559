"""Reads the regions of a Markov random field and their penalty, from neighbours, polygons or a matrix."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from fastgam.columns import Floats
from fastgam.smooths.base import BasisSpec, Penalty
from fastgam.smooths.given_penalties import given_penalties


def region_label(value: object) -> str:
    """A region's name as text, the same for 7, 7.0 and '7'."""
    return f"{float(value):.15g}" if isinstance(value, Real) else str(value)


def read_neighbourhood(spec: BasisSpec, levels: Sequence[str]) -> tuple[list[str], Penalty]:
    """The regions' names and their penalty. A matrix without names is in the order of `levels`."""
    extras = spec.extras("nb", "polys", "penalty")
    if extras.get("penalty") is not None:
        return _given_penalty(spec, extras["penalty"], levels)
    for entry, read in (("nb", _listed_neighbours), ("polys", _touching_polygons)):
        if (given := extras.get(entry)) is not None:
            if not isinstance(given, Mapping | pd.Series):
                raise spec.error(f"{entry} must be a dict with an entry for each region, under its name.")
            names = _distinct_names(spec, given.keys())
            adjacent = read(spec, dict(given.items()), names)
            if not adjacent.any():
                raise spec.error(f"no region has a neighbour. Check {entry}, or use bs='re'.")
            return names, Penalty.from_matrix(np.diag(adjacent.sum(axis=1)) - adjacent)
    raise spec.error("say which regions are neighbours, with xt=list(nb=...), polys=... or penalty=....")


def _distinct_names(spec: BasisSpec, keys: Iterable[object]) -> list[str]:
    names = [region_label(key) for key in keys]
    if len(set(names)) < len(names):
        raise spec.error("xt names a region twice. Give each one entry.")
    return names


def _listed_neighbours(spec: BasisSpec, listed: Mapping[Any, Any], names: list[str]) -> Floats:
    """Neighbours by name. Where the names are text, a number is a position in the list, from 1 as in R."""
    by_name = {name: j for j, name in enumerate(names)}
    named_by_text = all(isinstance(key, str) for key in listed)
    by_number = {str(j + 1): j for j in range(len(names))} if named_by_text else by_name
    adjacent = np.zeros((len(names), len(names)))
    for i, entries in enumerate(listed.values()):
        single = isinstance(entries, str) or not isinstance(entries, Iterable)
        for entry in [] if entries is None else [entries] if single else entries:
            j = (by_number if isinstance(entry, Real) else by_name).get(region_label(entry))
            if j is None or j == i:
                raise spec.error(
                    f"nb gives {region_label(entry)} as a neighbour of {names[i]!r}, but that is not another "
                    "of its regions. Give neighbours by name, or by position in nb counting from 1."
                )
            adjacent[i, j] = 1
    if len(one_way := np.argwhere(adjacent > adjacent.T)):
        first, second = (names[j] for j in one_way[0])
        raise spec.error(
            f"nb gives {second!r} as a neighbour of {first!r}, but not the reverse. List each pair both ways."
        )
    return adjacent


def _touching_polygons(spec: BasisSpec, polygons: Mapping[Any, Any], names: list[str]) -> Floats:
    """Regions are neighbours if they share a vertex exactly. Rows of NaN separate a region's loops."""
    owners = defaultdict(list)
    for i, polygon in enumerate(polygons.values()):
        vertices = _as_matrix(polygon)
        if vertices is None or vertices.shape[1] != 2:
            raise spec.error(f"the polygon of {names[i]!r} must be numbers in two columns, a row a vertex.")
        for vertex in set(map(tuple, vertices[np.isfinite(vertices).all(axis=1)].tolist())):
            owners[vertex].append(i)
    adjacent = np.zeros((len(names), len(names)))
    for sharing in set(map(tuple, owners.values())):
        adjacent[np.ix_(sharing, sharing)] = 1
    np.fill_diagonal(adjacent, 0)
    return adjacent


def _as_matrix(given: Any) -> Floats | None:
    try:
        matrix = np.asarray(given.toarray() if sparse.issparse(given) else given, dtype=float)
    except (TypeError, ValueError):
        return None
    return matrix if matrix.ndim == 2 else None


def _given_penalty(spec: BasisSpec, given: Any, levels: Sequence[str]) -> tuple[list[str], Penalty]:
    matrix = _as_matrix(given)
    if matrix is None or matrix.shape[0] != matrix.shape[1]:
        raise spec.error("penalty must be a square matrix of numbers.")
    if isinstance(given, pd.DataFrame):
        names, rows = _distinct_names(spec, given.columns), _distinct_names(spec, given.index)
        if set(rows) == set(names):
            matrix = matrix[pd.Index(rows).get_indexer(pd.Index(names))]
        elif not isinstance(given.index, pd.RangeIndex):
            raise spec.error("the rows and the columns of penalty must name the same regions.")
    elif len(matrix) == len(levels):
        names = list(levels)
    else:
        raise spec.error(
            f"penalty has {len(matrix)} rows, but the data have {len(levels)} regions. Give it as a pandas "
            "DataFrame with the regions' names on its rows and columns."
        )
    return names, given_penalties(matrix, None, spec.error)[0]
