"""Side constraints, which make nested smooths such as s(x) + te(x, z) identifiable (Wood 2017, §5.6.3).

The penalties tell apart any function that either smooth penalises. So a smooth loses only the functions
that no penalty touches, in itself or in the smooths of fewer of its covariates.
"""

from collections.abc import Callable, Hashable, Sequence

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from fastgam.data import Factor, Floats, Frame
from fastgam.data.columns import consecutive_slices
from fastgam.design.constraints.dependence import BLOCK_ROWS
from fastgam.design.penalties.diagonalise import null_space
from fastgam.design.smooth_terms import Evaluated, SmoothTerm
from fastgam.errors import FormulaError, warn
from fastgam.ops.host import triangular_factor

_DEPENDENT = 1.5e-8  # a residual this small, relative to the longest column, is rounding error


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
    variables = [_variables(evaluated.term) for evaluated in terms]
    return sum(map(len, variables)) > len(set().union(*variables))


def with_side_constraints(terms: list[Evaluated], frame: Frame, has_constant: bool) -> list[Evaluated]:
    """Constrain each smooth against those that share a covariate with it, and have no more covariates."""
    terms = list(terms)
    order = sorted(range(len(terms)), key=lambda i: len(terms[i].term.covariates))
    variables = [_variables(evaluated.term) for evaluated in terms]
    for position, i in enumerate(order):
        within = [terms[j] for j in order[:position] if variables[j] & variables[i]]
        if within:
            terms[i] = _without_shared_functions(terms[i], within, frame, has_constant)
            label, covariates = terms[i].term.label, terms[i].term.covariates
            # Two smooths of one covariate can be fitted, but the second is more often a slip of the pen.
            if len(covariates) == 1:  # so the smooths within it are of that same covariate
                warn(
                    f"{label} repeats an earlier smooth of {covariates[0].label}, so only their sum has a "
                    "meaning. Remove one of them, or check the covariate's name."
                )
    return terms


def _joint_factor(parts: list[Evaluated], frame: Frame, constant: bool) -> tuple[Floats, Floats]:
    """The triangular factor of the terms' columns, and each column's mean absolute value.

    A column of ones comes first if there is a `constant`.
    """
    ends = np.cumsum([constant, *(part.term.size for part in parts)])
    magnitudes = np.zeros(ends[-1])

    def block(rows: slice, some: Frame) -> Floats:
        matrix = np.ones((some.n_rows, ends[-1]))
        for part, start, stop in zip(parts, ends, ends[1:], strict=False):
            margins = [margin[rows] for margin in part.margins] if part.margins else part.term.margins(some)
            part.term.write(margins, some, None, matrix[:, start:stop])
        magnitudes[:] += np.abs(matrix).sum(axis=0) / frame.n_rows
        return matrix

    return triangular_factor(block(*piece) for piece in frame.blocks(BLOCK_ROWS)), magnitudes


def _without_shared_functions(
    target: Evaluated, others: list[Evaluated], frame: Frame, constant: bool
) -> Evaluated:
    """Remove the target's unpenalised functions that the others have too, which leaves the fit as it is."""
    term, parts = target.term, [*others, target]
    spaces = [null_space(part.term.penalties, part.term.size) for part in parts]
    n_free = spaces[-1].shape[1]
    if n_free == 0:
        return target
    R, magnitudes = _joint_factor(parts, frame, constant)
    free = R @ scipy.linalg.block_diag(np.eye(int(constant)), *spaces)
    _, lengths, axes = np.linalg.svd(_residual(free[:, -n_free:], free[:, :-n_free]), full_matrices=False)
    shared = spaces[-1] @ axes[lengths <= _DEPENDENT * np.linalg.norm(free, axis=0).max()].T
    n_shared = shared.shape[1]
    if n_shared == 0:
        return target
    if n_shared == term.size:
        raise FormulaError(f"{term.label} adds nothing to {others[-1].term.label}. Remove one of them.")
    if any(isinstance(column, Factor) for column in term.arguments(frame)):
        # To drop a column would single out a level, and the terms would depend on the levels' order.
        kept = scipy.linalg.null_space(shared.T)
    else:
        order = _by_independence(R, magnitudes, [part.term for part in parts], constant)
        kept = np.eye(term.size)[:, np.sort(order[:-n_shared])]
    return Evaluated(term.constrained(kept), target.margins)


def _root_on_scale(term: SmoothTerm, magnitudes: Floats) -> Floats:
    """The term's penalty roots in one stack, each about as large as the columns that it penalises."""
    roots = [np.zeros((0, term.size))]
    for penalty in term.penalties:
        touched = penalty.diagonal > 0
        typical_entry = np.abs(penalty.matrix[np.ix_(touched, touched)]).mean()
        roots.append(penalty.dense_root * magnitudes[touched].mean() / np.sqrt(typical_entry))
    return np.vstack(roots)


def _by_independence(
    R: Floats, magnitudes: Floats, terms: Sequence[SmoothTerm], constant: bool
) -> NDArray[np.integer]:
    """The last term's columns, from the most independent of the other terms' columns to the least.

    They are compared with the penalties' roots stacked below the model matrix, whose triangular factor is R.
    """
    _, *places = consecutive_slices([int(constant), *(term.size for term in terms)])
    roots = [np.zeros((0, int(constant)))]
    roots += (_root_on_scale(term, magnitudes[place]) for term, place in zip(terms, places, strict=True))
    stacked, size = np.vstack([R, scipy.linalg.block_diag(*roots)]), terms[-1].size
    # Columns tie on a regular grid. The earlier one wins, lest rounding error choose between them.
    residual = _residual(stacked[:, -size:], stacked[:, :-size]) * np.linspace(1, 1 - 1e-7, size)
    return scipy.linalg.qr(residual, mode="r", pivoting=True)[1]
