"""Changes a term's coordinates so that its penalties are diagonal, and log|S|₊ is a sum of logarithms.

The null space keeps orthonormal coordinates and the range space stays its orthogonal complement. Neither
REML nor ML then changes: any Jacobian within the range space cancels between log|H| and log|S|₊.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastgam.data import Floats
from fastgam.runtime import lapack
from fastgam.smooths.base import Penalty, root_rank
from fastgam.smooths.fields.graph_penalty import GraphPenalty


@dataclass(frozen=True, eq=False)
class Coordinates:
    """β = rotation γ, in which penalty k is Eᵀ diag(weights[k]) E, with E the identity on top of `roots`.

    `roots` has no rows unless three or more penalties overlap in a way that no rotation undoes.
    """

    rotation: Floats | None
    weights: Floats  # (penalties, size + len(roots))
    roots: Floats  # (any, size)

    @property
    def have_overlapping_penalties(self) -> bool:
        """Whether two penalties act on the same function, as those of a `te` do."""
        if len(self.roots):
            return True
        return len(self.weights) > 1 and bool((np.count_nonzero(self.weights, axis=0) > 1).any())

    @cached_property
    def inverse_rotation(self) -> Floats:
        return np.eye(self.roots.shape[1]) if self.rotation is None else lapack.inverse(self.rotation)

    @cached_property
    def penalised(self) -> np.ndarray:
        return np.logical_or(self.weights[:, : self.roots.shape[1]].any(axis=0), self.roots.any(axis=0))


def _unit_roots(penalties: Sequence[Penalty]) -> tuple[list[Floats], Floats]:
    """The penalties' roots scaled to a like size, and the factors that restore the penalties."""
    sizes = np.array([penalty.diagonal.max() or 1.0 for penalty in penalties])
    return [penalty.dense_root / np.sqrt(size) for penalty, size in zip(penalties, sizes, strict=True)], sizes


def _decompose(root: Floats) -> tuple[Floats, Floats, Floats]:
    """The singular value decomposition, with U and s cut to the rank but V whole."""
    U, s, Vt = lapack.singular_triples(root, full_matrices=root.shape[0] < root.shape[1])
    is_clearly_full = len(s) > 0 and s[-1] > 1e-9 * s[0]
    rank = len(s) if is_clearly_full else root_rank(root)
    return U[:, :rank], s[:rank], np.ascontiguousarray(Vt.T)


def null_space(penalties: Sequence[Penalty], size: int) -> Floats:
    """An orthonormal basis of the coefficients that none of the penalties touches."""
    if all(penalty.is_diagonal for penalty in penalties):
        free = np.flatnonzero(sum((penalty.diagonal for penalty in penalties), np.zeros(size)) == 0)
        return (np.arange(size)[:, None] == free).astype(float)
    if any(penalty.on_graph and penalty.on_graph.graph.rank == size for penalty in penalties):
        return np.zeros((size, 0))
    _, s, V = _decompose(np.vstack(_unit_roots(penalties)[0]))
    return V[:, len(s) :]


def unrotated(penalty: GraphPenalty) -> Coordinates:
    """Coordinates for the sparse path, which applies the graph. They have only its rank and determinant."""
    weights = penalty.mean_eigenvalue * (np.arange(penalty.size) < penalty.graph.rank)
    return Coordinates(None, weights[None], np.zeros((0, penalty.size)))


def diagonalise(penalties: Sequence[Penalty], size: int) -> Coordinates:
    no_roots = np.zeros((0, size))
    if all(penalty.is_diagonal for penalty in penalties):
        return Coordinates(None, np.array([p.diagonal for p in penalties]).reshape(-1, size), no_roots)
    weights = np.zeros((len(penalties), size))
    if len(penalties) == 1:
        _, s, V = _decompose(penalties[0].dense_root)
        weights[0, : len(s)] = s**2
        return Coordinates(V, weights, no_roots)
    roots, sizes = _unit_roots(penalties)
    U, s, V = _decompose(np.vstack(roots))
    # In the coordinates V / s the penalties are UₖᵀUₖ, which sum to the identity.
    whitened = np.split(U, np.cumsum([len(root) for root in roots])[:-1])
    common = _common_eigenvectors(whitened, [root_rank(root) for root in roots])
    if common is None:
        return _with_roots(roots, sizes, V, len(s))
    range_basis = _orthogonal_within_ties(V[:, : len(s)] / s @ common[0], common[1])
    lengths = np.linalg.norm(range_basis, axis=0)
    weights[:, : len(s)] = sizes[:, None] * common[1] / lengths**2
    return Coordinates(np.hstack([range_basis / lengths, V[:, len(s) :]]), weights, no_roots)


def _common_eigenvectors(roots: list[Floats], ranks: list[int]) -> tuple[Floats, Floats] | None:
    """Eigenvectors that all the penalties share, and each one's eigenvalues; None if there are none."""
    mixture = np.sqrt(np.arange(len(roots)) * np.pi)  # irrational ratios keep distinct eigenvalues apart
    mixed = sum(share * root.T @ root for share, root in zip(mixture, roots, strict=True))
    _, vectors = np.linalg.eigh(mixed)
    values = np.zeros((len(roots), len(vectors)))
    for diagonal, root, rank in zip(values, roots, ranks, strict=True):
        rotated = root @ vectors
        matrix = rotated.T @ rotated
        diagonal[:] = matrix.diagonal()
        if np.abs(matrix - np.diag(diagonal)).max() > 1e-11:
            return None
        diagonal[np.argsort(diagonal)[: max(len(diagonal) - rank, 0)]] = 0
    return vectors, values


def _orthogonal_within_ties(basis: Floats, values: Floats) -> Floats:
    """The basis, made orthogonal where eigenvalues tie: those come mixed, and can be nearly collinear."""
    differs = (np.abs(np.diff(values)) > 1e-9 * values[:, 1:]).any(axis=0)
    for tied in np.split(np.arange(basis.shape[1]), np.flatnonzero(differs) + 1):
        if len(tied) > 1:
            U, s, _ = np.linalg.svd(basis[:, tied], full_matrices=False)
            basis[:, tied] = U * s
    return basis


def _with_roots(roots: list[Floats], sizes: Floats, V: Floats, rank: int) -> Coordinates:
    """Coordinates that only set the null space apart. Each penalty keeps a root of full row rank."""
    parts = []
    for root in roots:
        _, s, axes = _decompose(root @ V[:, :rank])
        parts.append(np.pad((axes[:, : len(s)] * s).T, [(0, 0), (0, len(V) - rank)]))
    owners = np.repeat(np.diag(sizes), [len(part) for part in parts], axis=1)
    return Coordinates(V, np.hstack([np.zeros((len(roots), len(V))), owners]), np.vstack(parts))
