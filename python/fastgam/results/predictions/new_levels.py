"""What the random effects among a model's smooths add for a group that the fit never saw.

Such a term, as of `re` or `fs`, predicts zero for the group. The group's own coefficients are still a draw
from the prior that the penalties define, which is normal with covariance φ S⁻¹.
"""

from collections.abc import Collection, Iterator, Mapping

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from fastgam.data import Factor, Floats, Frame, evenly_spread
from fastgam.data.columns import number_combinations
from fastgam.design import Block, SmoothBlock, row_blocks
from fastgam.formula import Variable
from fastgam.mixed.random_effects import RandomEffects
from fastgam.results.fitted import Fitted
from fastgam.results.posterior.bands import multiple_for, scale_df

_STAND_INS = 8  # a penalty given in `xt` can differ between the levels, so several stand in for a new one


def grouping_factors(fitted: Fitted, block: Block) -> dict[Variable, int]:
    """The factors whose levels the term takes as a random sample, each with its number of levels."""
    if not block.smooth or not block.owners:
        return {}
    found = {}
    for index, variable in enumerate(block.term.covariates):
        levels = fitted.schema.variables[variable.label].levels
        if levels and block.term.basis.reader_of(index).zero_at_unseen_levels:
            found[variable] = len(levels)
    return found


def other_variables(fitted: Fitted, blocks: Collection[Block]) -> list[Variable]:
    """What the random terms among `blocks` vary with inside a group, such as the x of a random slope."""
    variables = []
    for block in blocks:
        if factors := grouping_factors(fitted, block):
            variables += [variable for variable in block.term.variables if variable not in factors]
    return variables


def _random_smooths(fitted: Fitted) -> Iterator[tuple[SmoothBlock, dict[Variable, int]]]:
    for block in fitted.design.smooths:
        if factors := grouping_factors(fitted, block):
            yield block, factors


def _codes(frame: Frame, variable: Variable) -> NDArray[np.int32]:
    column = frame[variable.label]
    assert isinstance(column, Factor)
    return column.codes


def _unseen_rows(frame: Frame, factors: Mapping[Variable, int]) -> NDArray[np.intp]:
    is_unseen = np.zeros(frame.n_rows, bool)
    for variable, count in factors.items():
        codes = _codes(frame, variable)
        is_unseen |= (codes < 0) | (codes >= count)
    return np.flatnonzero(is_unseen)


def _at_levels(fitted: Fitted, frame: Frame, codes: Mapping[Variable, NDArray[np.integer]]) -> Frame:
    """The frame with the given fitted levels in place of its own."""
    columns = dict(frame.columns)
    for variable, given in codes.items():
        levels = fitted.schema.variables[variable.label].levels or ()
        columns[variable.label] = Factor(given.astype(np.int32), levels)
    return Frame(columns, frame.n_rows, logical=frame.logical)


def _loadings(fitted: Fitted, block: SmoothBlock, frame: Frame) -> Iterator[tuple[slice, Floats]]:
    """L such that the term's prior covariance among one group's rows is L Lᵀ, some rows at a time."""
    term, coordinates = block.term, block.coordinates
    lambdas = fitted.design.smoothing.values(fitted.solution.log_lambda)
    precisions = lambdas[list(block.owners)] @ coordinates.weights / fitted.scale
    if term.basis.sparse_width and term.constraint is None and coordinates.rotation is None:
        first, values = term.basis.sparse_rows(term.arguments(frame))
        if (multiplier := term.multiplier(frame)) is not None:
            values = values * multiplier[:, None]
        deviations = np.where(precisions > 0, precisions, np.inf) ** -0.5
        yield slice(None), values * deviations[first[:, None] + np.arange(values.shape[1])]
        return
    stacked = np.sqrt(precisions)[:, None] * np.vstack([np.eye(term.size), coordinates.roots])
    R = np.asarray(np.linalg.qr(stacked[:, coordinates.penalised], "r"))
    for rows, some in row_blocks(frame, term.size):
        X = np.empty((some.n_rows, term.size))
        block.write(some, term.margins(some), X)
        yield rows, scipy.linalg.solve_triangular(R, X[:, coordinates.penalised].T, trans="T").T


def _few_groups_factor(fitted: Fitted, n_levels: int, level: float) -> float:
    """How much a variance between groups must grow for an interval to allow for its being an estimate.

    Each part of an interval's variance gets the t quantile of its own degrees of freedom (Banerjee 1961).
    """
    ratio = multiple_for(level, max(n_levels - 1, 1)) / multiple_for(level, scale_df(fitted))
    return max(ratio, 1.0) ** 2


def new_group_variances(
    fitted: Fitted, frame: Frame, predicted: Collection[Block], unconditional_at: float | None
) -> Floats:
    """What new groups add to η's variance (K, n). Every group is new in a term that is not `predicted`.

    `unconditional_at` is the level of an interval that is to allow for the variances' own uncertainty.
    """
    total = np.zeros((len(fitted.design.bounds) - 1, frame.n_rows))
    for block, factors in _random_smooths(fitted):
        new = _unseen_rows(frame, factors) if block in predicted else np.arange(frame.n_rows)
        if not len(new):
            continue
        most_levels, some = max(factors.values()), frame.take(new)
        stand_ins = evenly_spread(most_levels, _STAND_INS)
        share = 1 / len(stand_ins)
        if unconditional_at is not None:
            share *= _few_groups_factor(fitted, most_levels, unconditional_at)
        for code in stand_ins:
            codes = {variable: np.full(len(new), code % count) for variable, count in factors.items()}
            for rows, L in _loadings(fitted, block, _at_levels(fitted, some, codes)):
                total[block.predictor, new[rows]] += share * np.square(L).sum(axis=1)
    return total


def with_new_groups(
    fitted: Fitted, frame: Frame, blocks: Collection[Block], eta: Floats, size: int, rng: np.random.Generator
) -> Floats:
    """`size` copies (size, K, n) of η, each with its own draw of the given terms' effects in unseen groups.

    The frame's codes must tell the unseen levels apart, since the rows of one group share its effects.
    """
    etas = np.broadcast_to(eta, (size, *eta.shape))
    for block, factors in _random_smooths(fitted):
        if block not in blocks or not len(new := _unseen_rows(frame, factors)):
            continue
        etas, some = etas.copy(), frame.take(new)
        groups = number_combinations([_codes(some, variable) for variable in factors], len(new))
        stand_ins = {variable: _codes(some, variable) % count for variable, count in factors.items()}
        effects = None
        for rows, L in _loadings(fitted, block, _at_levels(fitted, some, stand_ins)):
            if effects is None:
                effects = rng.normal(size=(L.shape[1], size, groups.max() + 1))
            for loading, effect in zip(L.T, effects, strict=True):
                etas[:, block.predictor, new[rows]] += loading * effect[:, groups[rows]]
    return etas


def new_level_variances(
    fitted: Fitted, frame: Frame, chosen: Collection[RandomEffects], unconditional_at: float | None
) -> Floats:
    """What gamm's effects add to η's variance (n), if they are not `chosen` or their level is unseen."""
    total = np.zeros(frame.n_rows)
    if fitted.mixed is None:
        return total
    for term, root in zip(fitted.mixed.terms, fitted.mixed.roots, strict=True):
        is_new = term.levels(frame) < 0 if term in chosen else True
        scale = fitted.scale
        if unconditional_at is not None:
            scale *= _few_groups_factor(fitted, term.n_levels, unconditional_at)
        total += is_new * scale * ((term.values(frame) @ root) ** 2).sum(axis=1)
    return total
