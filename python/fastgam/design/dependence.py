"""Finds columns that others make redundant: in nested smooths, and among the unpenalised columns."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from fastgam.columns import Floats
from fastgam.design.diagonalise import null_space
from fastgam.design.smooth_terms import Evaluated, SmoothTerm
from fastgam.errors import FormulaError
from fastgam.formula import Frame

_BLOCK_ROWS = 8192
_DEPENDENT = 1.5e-8  # a residual this small, relative to the longest column, is rounding error


def triangular_factor(block: Callable[[slice], Floats], n_rows: int) -> Floats:
    """The square R of a tall matrix's QR decomposition, from one block of its rows at a time."""
    R = np.zeros((0, 0))
    for start in range(0, n_rows, _BLOCK_ROWS):
        rows = block(slice(start, min(start + _BLOCK_ROWS, n_rows)))
        R = np.asarray(np.linalg.qr(np.vstack([R if start else np.zeros((rows.shape[1],) * 2), rows]), "r"))
    return R


def _residual(of: Floats, on: Floats) -> Floats:
    """What least squares on the columns of `on`, which may be collinear, leaves of those of `of`."""
    lengths = np.linalg.norm(on, axis=0)
    U, s, _ = np.linalg.svd(on / np.where(lengths > 0, lengths, 1), full_matrices=False)
    span = U[:, s > 1e-10 * s.max(initial=0)]
    return of - span @ (span.T @ of)


def spans_constant(parametric: Callable[[slice], Floats], n_rows: int) -> bool:
    R = triangular_factor(lambda rows: np.pad(parametric(rows), [(0, 0), (0, 1)], constant_values=1), n_rows)
    return bool(np.linalg.norm(_residual(R[:, -1], R[:, :-1])) < 1e-8 * np.sqrt(n_rows))


def _variables(term: SmoothTerm) -> set[Hashable]:
    return {(name, term.by, term.level) for name in term.covariates if term.basis.needs_side_constraints}


def with_side_constraints(
    terms: list[Evaluated], frame: Frame, has_constant: Callable[[], bool], is_wide: bool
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
            terms[i] = independent(terms[i], within, frame, has_constant())
    return terms


def _joint_factor(parts: list[Evaluated], frame: Frame, constant: bool) -> Floats:
    """The triangular factor of the terms' columns, after a column of ones if there is a `constant`."""
    ends = np.cumsum([constant, *(part.term.size for part in parts)])

    def block(rows: slice) -> Floats:
        some = frame.take(rows)
        matrix = np.ones((some.n_rows, ends[-1]))
        for part, start, stop in zip(parts, ends, ends[1:], strict=False):
            part.term.write([margin[rows] for margin in part.margins], some, None, matrix[:, start:stop])
        return matrix

    return triangular_factor(block, frame.n_rows)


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
        for start in range(0, len(X), _BLOCK_ROWS):
            rows = X[start : start + _BLOCK_ROWS]
            rows[:, self.columns] = rows[:, self.columns] @ self.matrix


class UnitMixing(Mixing):
    """A change of any columns that aliases none and adds nothing to the criterion; not always triangular."""

    @property
    def aliased(self) -> NDArray[np.intp]:
        return self.columns[:0]

    @property
    def log_jacobian(self) -> float:
        return 0.0


def _well_conditioned(gram: Floats) -> bool:
    lengths = np.sqrt(gram.diagonal())
    if not (lengths > 0).all():
        return False
    factor, failed = scipy.linalg.lapack.dpotrf(gram / lengths / lengths[:, None])
    return not failed and factor.diagonal().min() > 1e-2


def find_mixing(
    X: Floats, weights: Floats, gram: Floats, columns: NDArray[np.intp], summands: Floats
) -> Mixing | None:
    """The mixing that the unpenalised `columns` need, if any. Of aliased columns the earlier are kept.

    A column that is a sum may cancel to rounding error. `summands` has the size of what was added, or zero.
    """
    own, floor = gram[np.ix_(columns, columns)], 1e-7 * summands[columns] * np.sqrt(weights.sum())
    if len(columns) == 0 or (_well_conditioned(own) and (own.diagonal() > floor**2).all()):
        return None
    R = triangular_factor(lambda rows: X[rows, columns] * np.sqrt(weights[rows, None]), len(weights))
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
        inverse[kept] = basis[: len(kept)] @ R / np.sqrt(weights.sum())
        matrix[square] = scipy.linalg.solve_triangular(inverse[square], np.eye(len(kept)))
    return Mixing(columns, matrix, inverse)
