"""Finds columns that others make redundant: in nested smooths, and among the unpenalised columns."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.typing import NDArray

from fastgam.columns import Floats
from fastgam.design.diagonalise import null_space
from fastgam.design.smooth_terms import Evaluated, SmoothTerm
from fastgam.errors import FormulaError
from fastgam.formula import Frame
from fastgam.ops.host import triangular_factor
from fastgam.ops.hosts import ALONE, Hosts

BLOCK_ROWS = 8192
_DEPENDENT = 1.5e-8  # a residual this small, relative to the longest column, is rounding error
_CANCELLED = 1e-7  # and so is a sum this small, relative to its summands


def _residual(of: Floats, on: Floats) -> Floats:
    """What least squares on the columns of `on`, which may be collinear, leaves of those of `of`."""
    lengths = np.linalg.norm(on, axis=0)
    U, s, _ = np.linalg.svd(on / np.where(lengths > 0, lengths, 1), full_matrices=False)
    span = U[:, s > 1e-10 * s.max(initial=0)]
    return of - span @ (span.T @ of)


def spans_constant(parametric: Callable[[Frame], Floats], frame: Frame) -> bool:
    blocks = (parametric(some) for _, some in frame.blocks(BLOCK_ROWS))
    R = triangular_factor(np.pad(block, [(0, 0), (0, 1)], constant_values=1) for block in blocks)
    return bool(np.linalg.norm(_residual(R[:, -1], R[:, :-1])) < 1e-8 * np.sqrt(frame.n_rows))


def _variables(term: SmoothTerm) -> set[Hashable]:
    return {(name, term.by, term.level) for name in term.covariates if term.basis.needs_side_constraints}


def are_nested(terms: list[Evaluated]) -> bool:
    """Whether any smooths share a covariate, and so may need side constraints."""
    each = [_variables(evaluated.term) for evaluated in terms]
    return sum(map(len, each)) > len(set().union(*each))


def with_side_constraints(
    terms: list[Evaluated], frame: Frame, has_constant: bool, is_wide: bool
) -> list[Evaluated]:
    """Drop from each smooth the columns that smooths of fewer of its covariates span (Wood 2017, §5.6.3).

    With more coefficients than rows (`is_wide`) columns depend on one another by force of number, and only
    functions that no penalty tells apart are dropped.
    """
    terms = list(terms)
    order = sorted(range(len(terms)), key=lambda i: len(terms[i].term.covariates))
    variables = [_variables(evaluated.term) for evaluated in terms]
    for position, i in enumerate(order):
        within = [terms[j] for j in order[:position] if variables[j] & variables[i]]
        if within:
            independent = _independent_if_free if is_wide else _independent
            terms[i] = independent(terms[i], within, frame, has_constant)
    return terms


def _joint_factor(parts: list[Evaluated], frame: Frame, constant: bool) -> Floats:
    """The triangular factor of the terms' columns, after a column of ones if there is a `constant`."""
    ends = np.cumsum([constant, *(part.term.size for part in parts)])

    def block(rows: slice, some: Frame) -> Floats:
        matrix = np.ones((some.n_rows, ends[-1]))
        for part, start, stop in zip(parts, ends, ends[1:], strict=False):
            margins = [margin[rows] for margin in part.margins] if part.margins else part.term.margins(some)
            part.term.write(margins, some, None, matrix[:, start:stop])
        return matrix

    return triangular_factor(block(*piece) for piece in frame.blocks(BLOCK_ROWS))


def _adds_nothing(target: Evaluated, others: list[Evaluated]) -> FormulaError:
    return FormulaError(f"{target.term.label} adds nothing to {others[-1].term.label}. Remove one of them.")


def _independent_if_free(
    target: Evaluated, others: list[Evaluated], frame: Frame, constant: bool
) -> Evaluated:
    """Remove the target's unpenalised functions that the others have too, which leaves the fit as it is."""
    parts = [*others, target]
    spaces = [null_space(part.term.penalties, part.term.size) for part in parts]
    size = spaces[-1].shape[1]
    if size == 0:
        return target
    R = _joint_factor(parts, frame, constant) @ scipy.linalg.block_diag(np.eye(int(constant)), *spaces)
    _, lengths, axes = np.linalg.svd(_residual(R[:, -size:], R[:, :-size]), full_matrices=False)
    repeated = spaces[-1] @ axes[lengths <= _DEPENDENT * np.linalg.norm(R, axis=0).max()].T
    if repeated.shape[1] == target.term.size:
        raise _adds_nothing(target, others)
    if repeated.size == 0:
        return target
    Z = np.linalg.qr(repeated, mode="complete")[0][:, repeated.shape[1] :]
    return Evaluated(target.term.constrained(Z), target.margins)


def _independent(target: Evaluated, others: list[Evaluated], frame: Frame, constant: bool) -> Evaluated:
    R, size = _joint_factor([*others, target], frame, constant), target.term.size
    # The levels of a factor margin tie exactly. Earlier columns win, lest rounding error choose the model.
    residual = _residual(R[:, -size:], R[:, :-size]) * np.linspace(1, 1 - 1e-7, size)
    pivoted, order = scipy.linalg.qr(residual, mode="r", pivoting=True)
    kept = np.abs(pivoted.diagonal()) > _DEPENDENT * np.linalg.norm(R, axis=0).max()
    if not kept.any():
        raise _adds_nothing(target, others)
    if kept.all():
        return target
    return Evaluated(target.term.constrained(np.eye(size)[:, np.sort(order[kept])]), target.margins)


@dataclass(frozen=True, eq=False)
class Mixing:
    """Replaces one predictor's unpenalised `columns` by `X[:, columns] @ matrix`, which are orthogonal.

    The engine solves normal equations, which would otherwise square the condition number of, say, a raw
    polynomial in the year. An aliased column becomes zero.
    """

    columns: NDArray[np.intp]
    matrix: Floats  # upper triangular
    inverse: Floats  # gives the old columns from the new, aliased ones too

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

    @property
    def aliased(self) -> NDArray[np.intp]:
        return self.columns[:0]

    @property
    def log_jacobian(self) -> float:
        return 0.0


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
    """For the unpenalised columns.

    A column that is a sum may cancel to rounding error. `summands` has the size of what was added, or zero.
    """
    is_sound = len(gram) == 0 or (
        _well_conditioned(gram) and (gram.diagonal() > (_CANCELLED * summands) ** 2 * total_weight).all()
    )
    return not is_sound


def find_mixing(
    blocks: Iterable[tuple[Floats, Floats]], columns: NDArray[np.intp], summands: Floats, hosts: Hosts = ALONE
) -> Mixing:
    """From blocks of the matrix's rows with their weights. Of aliased columns the earlier are kept."""
    # A last column, of ones, measures the total weight.
    whole = triangular_factor(
        np.pad(X[:, columns], [(0, 0), (0, 1)], constant_values=1) * np.sqrt(w[:, None]) for X, w in blocks
    )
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
