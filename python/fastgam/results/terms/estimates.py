"""Terms, their derivatives and their differences, as tables."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from fastgam.data import Factor, Floats, Frame
from fastgam.data.levels import all_levels
from fastgam.design import Block
from fastgam.errors import FormulaError
from fastgam.results.fitted import Fitted
from fastgam.results.posterior.bands import Bands, combination, pointwise
from fastgam.results.predictions.linear import term_values
from fastgam.results.terms import grids
from fastgam.results.terms.selection import TermRequest, level_codes, level_means

# For each order: the step as a share of the covariate's range, and the weight at each multiple of it.
_DIFFERENCES = {1: (1e-5, {-1: -0.5, 1: 0.5}), 2: (2e-4, {-1: 1.0, 0: -2.0, 1: 1.0})}


def pointwise_table(
    fitted: Fitted, block: Block, frame: Frame, covariance: Floats, level: float
) -> pd.DataFrame:
    """A term with its pointwise band, which needs no dense matrix and so works at any size."""
    (estimate,), (error,) = term_values(fitted, frame, [block], covariance)
    return grids.as_table(fitted, frame).join(pointwise(fitted, estimate, error, level))


def smooth_estimates(request: TermRequest, bands: Bands) -> pd.DataFrame:
    fitted, frame, tables = request.fitted, request.frame(), []
    request.check_by_column(frame)
    for block in request.blocks:
        rows = grids.switched_on(fitted, block, frame)
        if bands.simultaneous or bands.unconditional:
            marginal = request.covariances.marginal([block], bands, f"This band of {block.label}")
            tables.append(grids.as_table(fitted, rows).join(combination(marginal, [(1, rows)], bands)))
        else:
            tables.append(pointwise_table(fitted, block, rows, fitted.covariance, bands.level))
    return request.stacked(tables, frame)


def _differentiated_covariate(request: TermRequest, wrt: str | None) -> str:
    term, axes = request.term, grids.axes_of(request.fitted, request.blocks[0], 3)
    numeric = [label for label, axis in axes.items() if not isinstance(axis, Factor) and len(axis) == 3]
    if not numeric:
        raise FormulaError(f"{term} has no numeric covariate to differentiate by. Use smooth_estimates().")
    if wrt not in numeric and (wrt is not None or len(numeric) != 1):
        raise FormulaError(f"Choose one of the numeric covariates of {term} with wrt=: {', '.join(numeric)}.")
    return wrt or numeric[0]


def _central_difference(fitted: Fitted, frame: Frame, label: str, order: int) -> list[tuple[float, Frame]]:
    """Weights and shifted frames, such that the weighted sum of a term's values is its derivative."""
    share, weights = _DIFFERENCES[order]
    x, step = np.asarray(frame[label]), share * np.ptp(np.asarray(fitted.sample[label]))
    step = 2.0 ** np.floor(np.log2(step))  # so that adding it to x loses nothing
    return [(w / step**order, grids.with_columns(frame, {label: x + k * step})) for k, w in weights.items()]


def derivatives(request: TermRequest, bands: Bands, wrt: str | None, order: int) -> pd.DataFrame:
    fitted, frame, tables = request.fitted, request.frame(), []
    label = _differentiated_covariate(request, wrt)
    request.check_by_column(frame)
    for block in request.blocks:
        marginal = request.covariances.marginal([block], bands, f"The derivatives of {block.label}")
        rows = grids.switched_on(fitted, block, frame)
        parts = _central_difference(fitted, rows, label, order)
        tables.append(grids.as_table(fitted, rows).join(combination(marginal, parts, bands)))
    return request.stacked(tables, frame)


def differences(
    request: TermRequest, bands: Bands, levels: Sequence[object] | None, means: bool
) -> pd.DataFrame:
    """The term at the first of each pair of levels, less that at the second. Each pair has its own band."""
    fitted, blocks, first, tables = request.fitted, list(request.blocks), request.blocks[0], []
    factor, names = request.last_factor()
    frame, codes = request.frame(without=factor.label), level_codes(factor.label, names, levels)
    if first.term.level is not None:  # each level has a smooth of its own
        blocks = [block for block in fitted.design.smooths if block.term.stem == first.term.stem]
    else:
        if first.term.variables[-1] != factor:  # the last is any `by`
            request.check_by_column(frame)
        frame = grids.switched_on(fitted, first, frame)
    # It has a row for each level, with the factor and any variables that follow from it.
    by_level = Frame({factor.label: all_levels(names)}, len(names))
    if means:
        mean_blocks, by_level = level_means(fitted, factor, blocks)
        blocks += mean_blocks
    marginal = request.covariances.marginal(blocks, bands, f"The differences of {request.term}")
    if (pairs := len(codes) * (len(codes) - 1) // 2) * max(frame.n_rows, 1000) > grids.MOST_POINTS:
        raise FormulaError(
            f"{factor.label} has {pairs:,} pairs of levels, which is too many. Choose some with levels=."
        )

    def at_level(code: int) -> Frame:
        return grids.with_columns(frame, by_level.take(np.full(frame.n_rows, code)).columns)

    for one, other in combinations(codes, 2):
        parts = [(1.0, at_level(one)), (-1.0, at_level(other))]
        table = grids.as_table(fitted, frame).join(combination(marginal, parts, bands))
        table.insert(0, "level_1", names[one])
        table.insert(1, "level_2", names[other])
        tables.append(table)
    return request.stacked(tables, frame)
