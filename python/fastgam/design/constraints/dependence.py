"""Finds the unpenalised columns that others make redundant, and makes the rest well conditioned."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy.linalg  # SciPy imports scipy.sparse when that is first used
from numpy.typing import NDArray

from fastgam.data import Floats
from fastgam.ops.host import triangular_factor
from fastgam.runtime.hosts import ALONE, Hosts

BLOCK_ROWS = 8192
_CANCELLED = 1e-7  # a sum this small, relative to its summands, is rounding error


@dataclass(frozen=True, eq=False)
class Mixing:
    """Replaces one predictor's unpenalised `columns` by `X[:, columns] @ matrix`, which are orthogonal.

    The engine solves normal equations, which would otherwise square the condition number of, say, a raw
    polynomial in the year. An aliased column becomes zero.
    """

    columns: NDArray[np.intp]
    matrix: Floats  # upper triangular
    inverse: Floats  # gives the old columns from the new, aliased ones too
    can_alias: ClassVar[bool] = True

    @property
    def aliased(self) -> NDArray[np.intp]:
        return self.columns[self.matrix.diagonal() == 0]

    @property
    def log_jacobian(self) -> float:
        diagonal = self.matrix.diagonal()
        return float(np.log(np.abs(diagonal[diagonal != 0])).sum())

    def apply(self, X: Floats) -> None:
        for start in range(0, len(X), BLOCK_ROWS):
            rows = X[start : start + BLOCK_ROWS]
            rows[:, self.columns] = rows[:, self.columns] @ self.matrix


class UnitMixing(Mixing):
    """A change of any columns that aliases none and adds nothing to the criterion; not always triangular."""

    can_alias: ClassVar[bool] = False

    @property
    def aliased(self) -> NDArray[np.intp]:
        return self.columns[:0]

    @property
    def log_jacobian(self) -> float:
        return 0.0


def adding_constants(intercept: int, columns: NDArray[np.intp], constants: Floats) -> UnitMixing:
    """The mixing that adds a constant to each of the columns, which the intercept makes up for."""
    identity = np.eye(len(columns) + 1)
    shift = np.outer(identity[0], np.append(0, constants))
    return UnitMixing(np.append(intercept, columns), identity + shift, identity - shift)


def dropping(columns: NDArray[np.intp]) -> Mixing:
    """The mixing that only holds these coefficients at zero."""
    nothing = scipy.sparse.csr_array((len(columns), len(columns)))
    return Mixing(columns, nothing, nothing)


def _well_conditioned(gram: Floats) -> bool:
    lengths = np.sqrt(gram.diagonal())
    if not (lengths > 0).all():
        return False
    factor, failed = scipy.linalg.lapack.dpotrf(gram / lengths / lengths[:, None])
    return not failed and factor.diagonal().min() > 1e-2


def needs_mixing(gram: Floats, total_weight: float, summands: Floats) -> bool:
    """Whether the unpenalised columns, whose XᵀWX is `gram`, are ill conditioned or redundant.

    A column that is a sum may cancel to rounding error. `summands` has the size of what was added, or zero.
    """
    floor = (_CANCELLED * summands) ** 2 * total_weight
    return len(gram) > 0 and not (_well_conditioned(gram) and (gram.diagonal() > floor).all())


def find_mixing(
    blocks: Iterable[tuple[Floats, Floats]], columns: NDArray[np.intp], summands: Floats, hosts: Hosts = ALONE
) -> Mixing:
    """The columns' mixing, from blocks of rows with their weights. Of aliased columns the first is kept."""
    # A last column, of ones, measures the total weight.
    padded = ((np.pad(X[:, columns], [(0, 0), (0, 1)], constant_values=1), w) for X, w in blocks)
    whole = triangular_factor(X * np.sqrt(w[:, None]) for X, w in padded)
    whole = triangular_factor(hosts.gather(whole)) if hosts.count > 1 else whole
    R, root_weight = whole[:-1, :-1], np.linalg.norm(whole[:, -1])
    floor = _CANCELLED * summands * root_weight
    # The first column is usually the intercept, so the other rows measure each column's spread.
    tolerance = 1e-7 * np.linalg.norm(R[1:], axis=0) + 1e-13 * np.linalg.norm(R, axis=0) + floor
    kept: list[int] = []
    basis = np.zeros_like(R)
    for j, column in enumerate(R.T):
        for _ in range(2):
            column = column - basis[: len(kept)].T @ (basis[: len(kept)] @ column)
        if (length := np.linalg.norm(column)) > tolerance[j]:
            basis[len(kept)] = column / length
            kept.append(j)
    matrix, inverse = np.zeros_like(R), np.zeros_like(R)
    if kept:
        square = np.ix_(kept, kept)
        inverse[kept] = basis[: len(kept)] @ R / root_weight
        matrix[square] = scipy.linalg.solve_triangular(inverse[square], np.eye(len(kept)))
    return Mixing(columns, matrix, inverse)
