"""The posterior on the sparse path, known by its solves and its selected inverse."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import scipy.linalg  # SciPy imports scipy.sparse when that is first used
from numpy.typing import NDArray

from fastgam.data import Floats, Frame
from fastgam.design import Block, Design, row_blocks
from fastgam.design.penalties.diagonalise import diagonalise
from fastgam.engine.solution import Solution
from fastgam.families.base import Family
from fastgam.ops.bordered import Bordered, BorderedFactor
from fastgam.ops.host import HostMatrix
from fastgam.paths.estimates import Estimate
from fastgam.paths.problems.spaces import SparseSpace
from fastgam.results.posterior.dense import Blocks, Indices, Posterior, dense_posterior
from fastgam.runtime.kernel_settings import serial_blas

DENSE_LIMIT = 2500  # the most coefficients for which square matrices are made
_MOST_VALUES = 2**24


def _inverse_root(H: Floats) -> Floats:
    """A root of the inverse of a positive definite matrix, whatever the scale of its rows."""
    unit = H.diagonal() ** -0.5
    lower = scipy.linalg.cholesky(unit * H * unit[:, None], lower=True)
    return unit[:, None] * scipy.linalg.solve_triangular(lower, np.eye(len(H)), lower=True).T


@dataclass(frozen=True, eq=False)
class SparsePosterior:
    """The counterpart of `Posterior`, with the same methods; but `inverse` is only the dense corner."""

    design: Design
    information: Bordered  # in the engine's space
    log_lambda: Floats
    preconditioner: Floats  # the fit's own root of that corner, which had the observed weights

    is_dense: ClassVar[bool] = False

    def __reduce__(self) -> tuple:
        """A factor suits only the analysis that made it, so what is cached stays behind."""
        return SparsePosterior, (self.design, self.information, self.log_lambda, self.preconditioner)

    @cached_property
    def space(self) -> SparseSpace:
        return SparseSpace.of(self.design, self.information)

    @cached_property
    def _weights(self) -> Floats:
        return self.space.weights(np.exp(self.log_lambda))

    @cached_property
    def factor(self) -> BorderedFactor:
        system, P = self.space.system, self.preconditioner
        G, identified = self.information, self.space.identified
        sparse, regression, schur = system.eliminated(G, self._weights, identified)
        K, unused = system.dense.stacked(P), ~self.space.dense.identified
        H = P.T @ schur @ P + K.T * system.apart(self._weights)[0] @ K + np.diag(unused)
        lower, failed = scipy.linalg.lapack.dpotrf(H, lower=True)
        # It fails if rounding has swamped the weights, as at the edge of the means' range.
        root = P if failed else scipy.linalg.solve_triangular(lower, P.T, lower=True).T
        return BorderedFactor(sparse, regression, root, None)

    @cached_property
    def inverse(self) -> Floats:
        root = self.space.dense.read(self.factor.root)
        return root @ root.T

    @cached_property
    def _diagonals(self) -> tuple[Floats, Floats]:
        with serial_blas(self.space.q):
            V = self.factor.selected_inverse()
            return V.diagonal(), (V * self.information) @ np.ones(self.space.size)

    @cached_property
    def edf(self) -> Floats:
        """Each coefficient's degrees of freedom. A field's total is shared out evenly."""
        space, placed = self.space, self._diagonals[1]
        edf = placed[space.places]
        for block, columns, _ in space.split.fields:
            edf[block.columns] = placed[space.q :][columns].sum() / block.term.size
        return edf

    def _unit_vectors(self, columns: Indices | slice) -> Floats:
        chosen = np.arange(self.design.size)[columns]
        units = np.zeros((self.design.size, len(chosen)))
        units[chosen, np.arange(len(chosen))] = 1
        return self.space.placed(units)

    def reference_edf(self, columns: slice) -> float:
        units, G, solve = self._unit_vectors(columns), self.information, self.factor.solve
        return float(2 * self.edf[columns].sum() - np.vdot(G @ solve(units), solve(G @ units)))

    def inform(self, values: Floats) -> Floats:
        return self.space.read(self.information @ self.space.placed(values))

    def information_diagonal(self) -> Floats:
        """A field's entries are those of its regions, before it is centred."""
        return self.information.diagonal()[self.space.places]

    def inverse_columns(self, columns: Indices) -> Floats:
        return self.space.read(self.factor.solve(self._unit_vectors(columns)))

    def root_rows(self, rows: Indices) -> Floats:
        if (places := self.space.places[rows]).max() < self.space.q:
            return self.factor.root[places]
        block = self.inverse_columns(rows)[rows]
        lengths = np.sqrt(np.where(block.diagonal() > 0, block.diagonal(), 1))
        values, vectors = np.linalg.eigh(block / lengths / lengths[:, None])
        return lengths[:, None] * vectors * np.sqrt(np.maximum(values, 0))

    def root_without(self, left_out: NDArray[np.bool_]) -> Floats:
        kept = np.flatnonzero(~left_out & self.design.identified)
        units, system = self._unit_vectors(kept), self.space.system
        penalised = np.column_stack([system.gradient(self._weights, unit) for unit in units.T])
        root = np.zeros((self.design.size, len(kept)))
        root[kept] = _inverse_root(self.space.read(self.information @ units + penalised)[kept])
        return root

    def unmixed_variances(self, design: Design) -> Floats:
        """The coefficients' variances over the scale. Those of a field's coefficients mean nothing."""
        split, variances = self.space.split, self._diagonals[0][self.space.places]
        root = split.dense.unmixed(self.space.dense.read(self.factor.root))
        variances[split.dense_columns] = (root**2).sum(axis=1)
        return variances

    def affords(self, columns: int) -> bool:
        return columns <= DENSE_LIMIT and columns * self.design.size <= _MOST_VALUES

    def dense_part(self, design: Design, beta: Floats) -> tuple[Design, Mapping[Block, Block], Floats]:
        split = self.space.split
        return split.dense, split.dense_blocks, beta[split.dense_columns]

    def densified(self, design: Design, solution: Solution) -> tuple[Design, Solution, Posterior]:
        """The parts of the fit as the dense path would have left them, with each field's penalty diagonal."""
        blocks, T, split = list(design.blocks), np.eye(design.size), self.space.split
        for j, block in enumerate(blocks):
            if block.smooth and block.field:
                coordinates = diagonalise(block.penalties, block.term.size)
                blocks[j] = replace(block, coordinates=coordinates)
                T[block.columns, block.columns] = coordinates.rotation
        design = replace(design, blocks=tuple(blocks), groups=None)
        G = T.T @ self.inform(T) if split.fields else self.inform(T)
        weights = design.penalties.fixed + np.exp(solution.log_lambda) @ design.penalties.free
        D, Z = split.dense_columns, split.places[0][design.identified[split.places[0]]]
        root, sparse_root = np.zeros_like(G), _inverse_root(G[np.ix_(Z, Z)] + np.diag(weights[Z]))
        corner = self.space.dense.read_root(self.factor.root)
        root[np.ix_(D, D)], root[np.ix_(Z, Z)] = corner, sparse_root
        root[np.ix_(Z, D)] = -sparse_root @ (sparse_root.T @ (G[np.ix_(Z, D)] @ corner))
        solution = replace(solution, beta=T.T @ solution.beta, slopes=T.T @ solution.slopes)
        return design, solution, Posterior(G, root)

    @cached_property
    def _selected_inverse(self) -> Floats:
        return self.information.solver.invert(self.factor.sparse.lower)

    def _variances(
        self, D: Floats, values: Floats, columns: NDArray[np.int32], scale: float, corner: Floats
    ) -> Floats:
        """The variance of each row's η given the dense coefficients, plus what their covariance adds."""
        sparse, (n, width) = self.factor.sparse, values.shape
        values = values * sparse.keep[columns]
        starts = width * np.arange(n + 1)
        Z = scipy.sparse.csr_array((values.ravel(), columns.ravel(), starts), (n, self.space.s))
        given = sparse.solver.inverse_forms(sparse.lower, self._selected_inverse, values, columns)
        if sparse.pulls is not None:
            pulled = Z @ sparse.pulls.T
            given -= ((pulled @ sparse.core) * pulled).sum(axis=1)
        net = np.ascontiguousarray(D - (Z @ self._regression)[:, : D.shape[1]])
        return scale * given + (HostMatrix.whole(net).row_quadratic(corner)[0, 0] if len(corner) else 0)

    @cached_property
    def _regression(self) -> Floats:
        return np.ascontiguousarray(self.factor.regression.T)

    def predict(
        self, design: Design, beta: Floats, scale: float, frame: Frame, blocks: Blocks, V: Floats | None
    ) -> tuple[Floats, Floats]:
        """η (1, n) from the given terms, and its variance (1, 1, n) given V, the covariance's corner."""
        space, split = self.space, self.space.split
        x, dense = space.placed(beta), [split.dense_blocks[b] for b in blocks if b in split.dense_blocks]
        eta, variances = np.empty((1, frame.n_rows)), np.empty((1, 1, 0 if V is None else frame.n_rows))
        for rows, some in row_blocks(frame, space.q + split.width):
            D, (values, columns) = split.dense.matrix(some, dense).values, split.rows(some, blocks)
            from_sparse = (values * x[space.q :][columns]).sum(axis=1)
            eta[0, rows] = np.einsum("ij,j->i", D, x[: D.shape[1]]) + from_sparse
            if V is not None:
                variances[0, 0, rows] = self._variances(D, values, columns, scale, V)
        return eta, variances


def posterior_of(family: Family, design: Design, estimate: Estimate) -> Posterior | SparsePosterior:
    """The posterior of a path's estimate, held in the way that its design is."""
    solution, information = estimate.solution, estimate.information
    if design.groups is None:
        return dense_posterior(family, design, solution, information)
    information = solution.curvature if information is None else information
    return SparsePosterior(design, information, solution.log_lambda, solution.inverse_root)
