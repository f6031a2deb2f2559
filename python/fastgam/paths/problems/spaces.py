"""Where a design's working coefficients lie in the engine's padded vector, with their penalties there."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from fastgam.data import Floats
from fastgam.design import Design, Split
from fastgam.engine.systems.bordered import BorderedSystem, Fields
from fastgam.engine.systems.dense import DenseSystem
from fastgam.engine.taylor import Curvature, Expansion, Taylor
from fastgam.ops.bordered import Bordered, BorderedFactor
from fastgam.ops.cholesky import Solver
from fastgam.runtime import sizes
from fastgam.runtime.sizes import padded

RIDGE = 1e-11  # relative to the diagonal, in the solves that only start a fit
_STIFFEST = 1e9
_FEW_LAMBDAS = 3  # each place for a λ costs a sparse fit so much that it has this smaller class too


@dataclass(frozen=True, eq=False)
class DenseSpace:
    """The working coefficients, and then padding."""

    design: Design
    size: int

    def read(self, x: Floats) -> Floats:
        """The working coefficients, along the first axis."""
        return x[: self.design.size].copy()

    def read_curvature(self, curvature: Floats) -> Floats:
        return curvature[: self.design.size, : self.design.size].copy()

    def read_root(self, root: Floats) -> Floats:
        return self.read_curvature(root)

    def expansion(self, beta: Floats, loss: Taylor) -> Expansion:
        """The loss about the coefficients, padded to their size class."""
        size = sizes.coefficient_class(self.design.size)
        gradient, curvature = padded(loss.gradient, size), padded(loss.hessian, size, size)
        return Expansion(padded(beta, size), np.float64(loss.value), gradient, curvature)

    def largest_log_lambda(self, gram: Floats) -> Floats:
        """The most that each log λ may be before rounding would lose the data."""
        return np.full(len(self.system.free), np.inf)

    @property
    def identified(self) -> np.ndarray:
        return padded(self.design.identified, self.size) > 0

    @cached_property
    def system(self) -> DenseSystem:
        table, p, size = self.design.penalties, self.design.size, self.size
        extra = sizes.root_class(len(table.roots)) if len(table.roots) else 0
        weights = np.zeros((sizes.parameter_class(len(table.free)) + 1, size + extra))
        given = np.vstack([table.fixed, table.free])
        weights[: len(given), :p] = given[:, :p]
        weights[: len(given), size : size + len(table.roots)] = given[:, p:]
        roots = padded(table.roots, extra, size) if extra else None
        return DenseSystem(weights[0], weights[1:], roots, padded(self.design.penalised, size) > 0)

    @property
    def shared_lambdas(self) -> int:
        return sizes.shared_places(self.size, 0).lambdas

    def system_with(self, n_lambdas: int) -> DenseSystem:
        """The system with places for at least so many smoothing parameters."""
        if len(free := self.system.free) >= n_lambdas:
            return self.system
        return replace(self.system, free=padded(free, n_lambdas, free.shape[1]))

    def penalty_gradient(self, lambdas: Floats, x: Floats) -> Floats:
        return padded(self.design.penalties.apply(lambdas, x[: self.design.size]), self.size)

    def root(self, gram: Floats, lambdas: Floats, softening: float) -> Floats:
        """P, with P Pᵀ the inverse of XᵀWX + softening × S; or zero if there is none."""
        table, p = self.design.penalties, self.design.size
        weights = softening * (table.fixed + lambdas @ table.free)
        H = gram[:p, :p] + table.roots.T * weights[p:] @ table.roots
        H.flat[:: p + 1] = (H.diagonal() + weights[:p]) * (1 + RIDGE) + ~self.design.identified
        upper, failed = scipy.linalg.lapack.dpotrf(H) if p else (H, True)
        root = np.zeros((0, 0)) if failed else scipy.linalg.lapack.dtrtri(upper)[0]
        return padded(root, self.size, self.size)

    def solver(self, gram: Floats, lambdas: Floats, softening: float) -> Callable[[Floats], Floats]:
        """The product of the inverse of XᵀWX + softening × S with a vector, or with each row of a matrix."""
        P = self.root(gram, lambdas, softening)
        return lambda targets: targets @ P @ P.T


@dataclass(frozen=True, eq=False)
class SparseSpace:
    """The coefficients of D, and then those of Z, each followed by padding."""

    split: Split
    q: int
    s: int
    pattern: Solver

    @classmethod
    def of(cls, design: Design, gram: Bordered) -> "SparseSpace":
        return cls(Split(design), len(gram.corner), len(gram.border), gram.solver)

    @property
    def design(self) -> Design:
        return self.split.design

    @property
    def size(self) -> int:
        return self.q + self.s

    @cached_property
    def dense(self) -> DenseSpace:
        return DenseSpace(self.split.dense, self.q)

    @cached_property
    def places(self) -> np.ndarray:
        """Each working coefficient's place; but a field's are spread over one more than they are given."""
        places = np.empty(self.design.size, np.intp)
        places[self.split.dense_columns] = np.arange(len(self.split.dense_columns))
        places[self.split.places[0]] = self.q + self.split.places[1]
        return places

    def placed(self, working: Floats) -> Floats:
        """The engine's coefficients, along the first axis. The map keeps lengths and angles."""
        x = np.zeros((self.size, *working.shape[1:]))
        x[self.places] = working
        for block, columns, penalty in self.split.fields:
            if penalty.constraint is not None:
                x[self.q :][columns] = penalty.constraint @ working[block.columns]
        return x

    def read(self, x: Floats) -> Floats:
        """The transpose of `placed`."""
        working = x[self.places]
        for block, columns, penalty in self.split.fields:
            if penalty.constraint is not None:
                working[block.columns] = (x[self.q :][columns].T @ penalty.constraint).T
        return working

    def read_curvature(self, curvature: Bordered) -> Bordered:
        return replace(curvature, solver=self.pattern)

    def read_root(self, root: Floats) -> Floats:
        return root.copy()

    def expansion(self, beta: Floats, loss: Taylor) -> Expansion:
        return Expansion(beta, *loss)

    def largest_log_lambda(self, gram: Bordered) -> Floats:
        return -np.log(self.stiffness(gram)[1:] + 1e-300)

    def _mask(self, working: np.ndarray) -> np.ndarray:
        """A mask of working coefficients, in this space. A field is in it if all of its coefficients are."""
        mask = np.zeros(self.size, bool)
        mask[self.places] = working
        for block, columns, _ in self.split.fields:
            mask[self.q :][columns] = working[block.columns].all()
        return mask

    @cached_property
    def identified(self) -> np.ndarray:
        return self._mask(self.design.identified)

    @property
    def unpenalised(self) -> Floats:
        return 1.0 * (self.identified & ~self.system.penalised)

    def _fields(self) -> Fields | None:
        if not (fields := self.split.fields):
            return None
        diagonal, edges, members, constraints = np.ones(self.s), [], np.zeros((len(fields), self.s)), []
        anchors = np.full(self.s, self.s)
        for is_member, (_, columns, penalty) in zip(members, fields, strict=True):
            graph, unit = penalty.graph, penalty.scale / penalty.mean_eigenvalue
            is_member[columns], diagonal[columns] = 1, unit * graph.degrees
            first_regions = np.unique(graph.components, return_index=True)[1]
            anchors[columns] = columns.start + first_regions[graph.components]
            edges.append(-unit * graph.weights)
            if penalty.constraint is not None:
                normal = penalty.constraint.normal
                constraints.append(np.zeros((2, self.s)))
                is_doubled = np.arange(graph.size) == np.argmax(abs(normal) * graph.degrees)
                constraints[-1][:, columns] = normal, is_doubled
        base = padded(np.concatenate([diagonal, *edges]), self.pattern.entries)
        return Fields(base, members, anchors, np.stack(constraints, axis=1) if constraints else None)

    @cached_property
    def system(self) -> BorderedSystem:
        layout, dense = self.design.smoothing, self.dense.system
        places = _FEW_LAMBDAS if layout.free.sum() <= _FEW_LAMBDAS else len(dense.free)
        weights = np.zeros((places + 1, len(dense.fixed) + self.s))
        weights[0, : -self.s], weights[1:, : -self.s] = dense.fixed, dense.free[:places]
        rows, given = np.cumsum(layout.free) * layout.free, np.abs(layout.given)
        sparse, shares = weights[:, -self.s :], np.zeros(self.s)
        for block, start in self.split.starts.items():
            if block.smooth:
                columns = slice(start, start + block.term.size)
                shares[columns] = block.coordinates.penalised
                for owner, values in zip(block.owners, block.coordinates.weights, strict=True):
                    sparse[rows[owner], columns] += given[owner] * values
        for _, columns, penalty in self.split.fields:
            sparse[:, columns] = sparse[:, [columns.start]]
            shares[columns] = penalty.graph.rank / penalty.graph.size
        penalised, dense = self._mask(self.design.penalised), replace(dense, fixed=None, free=None)
        return BorderedSystem(weights[0], weights[1:], penalised, dense, shares, self._fields(), self.pattern)

    @property
    def shared_lambdas(self) -> int:
        """Each place for a smoothing parameter costs sparse solves, so none is spare."""
        return 0

    def system_with(self, n_lambdas: int) -> BorderedSystem:
        return self.system

    def stiffness(self, gram: Bordered) -> Floats:
        """The size of the fixed penalty, and then of each with λ = 1, over the most that rounding allows.

        Only the data decide an island's level, and their share of the factor's entries must not be lost.
        """
        system = self.system
        rows = np.vstack([system.fixed, system.free])[:, -self.s :]
        most = np.zeros(len(rows))
        for _, columns, penalty in self.split.fields:
            if system.fields and penalty.graph.rank < penalty.size:
                stiff = np.bincount(penalty.graph.components, system.fields.base[columns])
                known = np.bincount(penalty.graph.components, gram.sparse[columns])
                ratio = (stiff[known > 0] / known[known > 0]).max(initial=0)
                most = np.maximum(most, rows[:, columns.start] * ratio)
        return most / _STIFFEST

    def weights(self, lambdas: Floats, softening: float = 1.0) -> Floats:
        return softening * (self.system.fixed + lambdas @ self.system.free[: len(lambdas)])

    def penalty_gradient(self, lambdas: Floats, x: Floats) -> Floats:
        return self.system.gradient(self.weights(lambdas), x)

    def solver(self, gram: Bordered, lambdas: Floats, softening: float) -> Callable[[Floats], Floats]:
        weights = self.weights(lambdas, softening)
        size = gram.diagonal() + np.pad(weights[-self.s :], (self.q, 0))
        ridge = RIDGE * np.where(size > 0, size, 1)
        ridged = gram.plus_diagonal(ridge)
        sparse, regression, schur = self.system.eliminated(ridged, weights, self.identified)
        root = self.dense.identified[:, None] * self.dense.root(schur, lambdas, softening)
        return lambda targets: BorderedFactor(sparse, regression, root, None).solve(targets.T).T


def space_of(design: Design, curvature: Curvature) -> DenseSpace | SparseSpace:
    """The space in which a curvature of this design's coefficients lies."""
    return DenseSpace(design, len(curvature)) if design.groups is None else SparseSpace.of(design, curvature)
