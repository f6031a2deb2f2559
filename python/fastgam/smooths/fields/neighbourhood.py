"""Reads the regions of a Markov random field and their penalty, from neighbours, polygons or a matrix."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import permutations
from numbers import Real

import numpy as np
import pandas as pd
from scipy import sparse

from fastgam.data import Floats
from fastgam.errors import warn
from fastgam.smooths.base import BasisSpec, Penalty
from fastgam.smooths.fields.graph_penalty import Graph, GraphPenalty
from fastgam.smooths.given_penalties import given_penalties, label_text

_ENTRIES = ("nb", "polys", "penalty")
_SPARSE = (sparse.sparray, sparse.spmatrix)


def read_neighbourhood(spec: BasisSpec, levels: Sequence[str]) -> tuple[list[str], Penalty]:
    """The regions' names and their penalty. A matrix without names is in the order of `levels`."""
    extras = spec.extras(*_ENTRIES)
    if extras.get("penalty") is not None:
        if extras.get("nb") is not None:
            warn(f"{spec.term}: nb has no effect beside penalty, which replaces it. Leave one of them out.")
        return _read_penalty(spec, extras["penalty"], levels)
    for entry, read in (("nb", _listed_neighbours), ("polys", _touching_polygons)):
        if (given := extras.get(entry)) is not None:
            if not isinstance(given, Mapping | pd.Series):
                raise spec.error(f"{entry} must be a dict with an entry for each region, under its name.")
            names = _distinct_names(spec, given.keys())
            adjacent = read(spec, dict(given.items()), names)
            if not adjacent.nnz:
                raise spec.error(f"no region has a neighbour. Check {entry}, or use bs='re'.")
            return names, GraphPenalty(Graph.of(adjacent))
    raise spec.error("say which regions are neighbours, with xt=list(nb=...), polys=... or penalty=....")


def _distinct_names(spec: BasisSpec, keys: Iterable[object]) -> list[str]:
    names = [label_text(key) for key in keys]
    if len(set(names)) < len(names):
        raise spec.error("xt names a region twice. Give each one entry.")
    return names


def _adjacency(pairs: set[tuple[int, int]], size: int) -> sparse.csr_array:
    rows, columns = np.array(list(pairs), int).reshape(-1, 2).T
    return sparse.csr_array((np.ones(len(pairs)), (rows, columns)), (size, size))


def _listed_neighbours(spec: BasisSpec, listed: dict[object, object], names: list[str]) -> sparse.csr_array:
    """The adjacency that nb lists. Where the names are text, a number is a position in nb, from 1 as in R."""
    by_name = {name: j for j, name in enumerate(names)}
    named_by_text = all(isinstance(key, str) for key in listed)
    by_number = {str(j + 1): j for j in range(len(names))} if named_by_text else by_name
    pairs = set()
    for i, entries in enumerate(listed.values()):
        if entries is None:
            continue
        for entry in entries if isinstance(entries, Iterable) and not isinstance(entries, str) else [entries]:
            is_name = isinstance(entry, str) or not isinstance(entry, Real)
            j = (by_name if is_name else by_number).get(label_text(entry))
            if j is None or j == i:
                raise spec.error(
                    f"nb gives {label_text(entry)} as a neighbour of {names[i]!r}, but that is not another "
                    "of its regions. Give neighbours by name, or by position in nb counting from 1."
                )
            pairs.add((i, j))
    if one_way := [pair for pair in pairs if pair[::-1] not in pairs]:
        first, second = (names[j] for j in min(one_way))
        raise spec.error(
            f"nb gives {second!r} as a neighbour of {first!r}, but not the reverse. List each pair both ways."
        )
    return _adjacency(pairs, len(names))


def _vertices(spec: BasisSpec, name: str, polygon: object) -> Floats:
    vertices = _as_matrix(polygon)
    if vertices is None or vertices.shape[1] != 2:
        raise spec.error(f"the polygon of {name!r} must be numbers in two columns, a row a vertex.")
    return vertices


def read_polygons(spec: BasisSpec, regions: Sequence[str]) -> tuple[Floats, ...]:
    """Each region's polygon, for drawing a map. A region without one has no vertices, and is left out."""
    given = spec.extras(*_ENTRIES).get("polys")
    if not isinstance(given, Mapping | pd.Series):
        return ()
    named = {label_text(key): polygon for key, polygon in given.items()}
    return tuple(_vertices(spec, name, named.get(name, np.zeros((0, 2)))).copy() for name in regions)


def _touching_polygons(spec: BasisSpec, polygons: dict[object, object], names: list[str]) -> sparse.csr_array:
    """The adjacency of regions that share a vertex exactly. Rows of NaN separate a region's loops."""
    owners = defaultdict(list)
    for i, polygon in enumerate(polygons.values()):
        vertices = _vertices(spec, names[i], polygon)
        for vertex in set(map(tuple, vertices[np.isfinite(vertices).all(axis=1)].tolist())):
            owners[vertex].append(i)
    return _adjacency({pair for sharing in owners.values() for pair in permutations(sharing, 2)}, len(names))


def _as_matrix(given: object) -> Floats | None:
    try:
        matrix = np.asarray(given.toarray() if isinstance(given, _SPARSE) else given, dtype=float)
    except (TypeError, ValueError):
        return None
    return matrix if matrix.ndim == 2 else None


def _as_graph(matrix: Floats | sparse.sparray) -> Graph | None:
    """The graph whose Laplacian the matrix is, if there is one."""
    entries = sparse.csr_array(matrix, dtype=float)
    if not np.isfinite(entries.data).all() or (entries != entries.T).nnz:
        return None
    graph = Graph.of(-entries)
    if not len(graph.weights) or (graph.weights <= 0).any():
        return None
    return graph if np.allclose(graph.degrees, entries.diagonal(), rtol=1e-12, atol=0) else None


def _read_penalty(spec: BasisSpec, given: object, levels: Sequence[str]) -> tuple[list[str], Penalty]:
    matrix = given if isinstance(given, _SPARSE) and given.ndim == 2 else _as_matrix(given)
    if matrix is None or matrix.shape[0] != matrix.shape[1]:
        raise spec.error("penalty must be a square matrix of numbers.")
    if isinstance(given, pd.DataFrame):
        names, rows = _distinct_names(spec, given.columns), _distinct_names(spec, given.index)
        if set(rows) == set(names):
            matrix = matrix[pd.Index(rows).get_indexer(pd.Index(names))]
        elif not isinstance(given.index, pd.RangeIndex):
            raise spec.error("the rows and the columns of penalty must name the same regions.")
    elif matrix.shape[0] == len(levels):
        names = list(levels)
    else:
        raise spec.error(
            f"penalty has {matrix.shape[0]} rows, but the data have {len(levels)} regions. Give it as a "
            "pandas DataFrame with the regions' names on its rows and columns."
        )
    graph = _as_graph(matrix)
    return names, GraphPenalty(graph) if graph else given_penalties(matrix, None, spec.error)[0]
