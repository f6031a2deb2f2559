"""A graph's Laplacian as a penalty, and its centring, neither of which is made dense until it must be."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from fastgam.data import Floats
from fastgam.errors import FitError
from fastgam.ops.cholesky import SparsePattern
from fastgam.smooths.base import MAX_BASIS_DIMENSION, Penalty, Reflection

if TYPE_CHECKING:
    from scipy.sparse import sparray


@dataclass(frozen=True, eq=False)
class Graph:
    """An undirected graph of `size` nodes. Each edge is listed once, and has a positive weight."""

    size: int
    edges: NDArray[np.intp]  # (2, any)
    weights: Floats

    @classmethod
    def of(cls, adjacency: sparray) -> Graph:
        """The graph whose weights are the entries off the diagonal of a symmetric matrix."""
        entries = adjacency.tocsr().tocoo()
        below = (entries.row > entries.col) & (entries.data != 0)
        edges = np.array([entries.row[below], entries.col[below]], np.intp)
        return cls(adjacency.shape[0], edges, entries.data[below].astype(float))

    def reordered(self, order: NDArray[np.intp]) -> Graph:
        return replace(self, edges=np.argsort(order)[self.edges])

    @cached_property
    def degrees(self) -> Floats:
        return np.bincount(self.edges.ravel(), np.tile(self.weights, 2), self.size)

    @cached_property
    def components(self) -> NDArray[np.intp]:
        """Each node's connected component."""
        from scipy.sparse import coo_array, csgraph

        adjacency = coo_array((self.weights, tuple(self.edges.astype(np.int32))), (self.size, self.size))
        return csgraph.connected_components(adjacency, directed=False)[1]

    @property
    def rank(self) -> int:
        return self.size - 1 - int(self.components.max())

    @cached_property
    def log_determinant(self) -> float:
        """The log of the product of the Laplacian's non-zero eigenvalues, by the matrix-tree theorem."""
        _, first, counts = np.unique(self.components, return_index=True, return_counts=True)
        values, anchor = np.append(self.degrees, -self.weights), self.weights.mean()
        values[first] += anchor  # at one node of each component, which makes the matrix positive definite
        log_det = SparsePattern(self.size, *self.edges).solver().factor(values)[0]
        return float(log_det + np.log(counts / anchor).sum())

    @cached_property
    def root(self) -> Floats:
        if self.size > MAX_BASIS_DIMENSION:
            raise FitError(
                f"A field of {self.size:,} regions can be fitted only on the sparse path, as a term of "
                "its own with no k, no sp=0 and, if it has islands, no select. Change it, or merge regions."
            )
        laplacian = np.diag(self.degrees)
        laplacian[tuple(self.edges)] = laplacian[tuple(self.edges[::-1])] = -self.weights
        return Penalty.from_matrix(laplacian, self.rank).root


class GraphPenalty(Penalty):
    """`scale` times the graph's Laplacian, on the coefficients that any constraint leaves."""

    graph: Graph
    scale: float
    constraint: Reflection | None
    is_diagonal = False

    def __init__(self, graph: Graph, scale: float = 1.0, constraint: Reflection | None = None) -> None:
        vars(self).update(graph=graph, scale=scale, constraint=constraint)

    def __repr__(self) -> str:
        return f"<GraphPenalty of {self.graph.size} nodes>"

    @cached_property
    def root(self) -> Floats:
        root = self.graph.root * math.sqrt(self.scale)
        return root if self.constraint is None else root @ self.constraint

    @property
    def size(self) -> int:
        return self.graph.size - (self.constraint is not None)

    @property
    def diagonal(self) -> Floats:
        """The Laplacian's diagonal, less the first node if constrained: near enough for starting values."""
        return self.scale * self.graph.degrees[-self.size :]

    @property
    def norm(self) -> float:
        return float(2 * self.scale * self.graph.degrees.max())

    @property
    def mean_eigenvalue(self) -> float:
        """The geometric mean of the eigenvalues that are not zero."""
        graph, log_det = self.graph, self.graph.log_determinant
        if self.constraint is not None:
            sums = np.bincount(graph.components, self.constraint.normal)
            log_det += math.log((sums**2 / np.bincount(graph.components)).sum())
        return self.scale * math.exp(log_det / graph.rank)

    @property
    def on_graph(self) -> GraphPenalty:
        return self

    def scaled(self, factor: float) -> Penalty:
        return GraphPenalty(self.graph, self.scale * factor, self.constraint)

    def transformed(self, transform: Floats | Reflection | None) -> Penalty:
        if isinstance(transform, Reflection):
            return GraphPenalty(self.graph, self.scale, transform)
        return super().transformed(transform)
