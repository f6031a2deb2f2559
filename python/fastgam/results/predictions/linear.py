"""Predictions and their standard errors, a block of rows at a time."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from fastgam.data import Floats, Frame
from fastgam.design.design import (
    Block,
    Design,
    SmoothBlock,
    row_blocks,
    with_margins,
    write_block,
)
from fastgam.mixed.prediction import effect_variances
from fastgam.mixed.random_effects import RandomEffects
from fastgam.ops.host import HostMatrix
from fastgam.results.fitted import Fitted
from fastgam.results.posterior.sparse import SparsePosterior


def linear_predictors(
    fitted: Fitted, frame: Frame, blocks: Sequence[Block], covariance: Floats | None
) -> tuple[Floats, Floats]:
    """η (K, n) from the given terms, without offsets, and its covariance (K, K, n) if one is given for β.

    On the sparse path that is the covariance of the dense coefficients, from which the rest follows.
    """
    if isinstance(fitted.posterior, SparsePosterior):
        return fitted.posterior.predict(fitted.solution.beta, fitted.scale, frame, blocks, covariance)
    K = len(fitted.design.bounds) - 1
    eta, variances = np.empty((K, frame.n_rows)), np.empty((K, K, 0 if covariance is None else frame.n_rows))
    for rows, some in row_blocks(frame, fitted.design.size):
        X = fitted.design.matrix(some, blocks)
        eta[:, rows] = X.matvec(fitted.solution.beta)
        if covariance is not None:
            variances[..., rows] = X.row_quadratic(covariance)
    return eta, variances


def _dense_term_values(
    design: Design, beta: Floats, frame: Frame, blocks: Sequence[Block], covariance: Floats | None
) -> tuple[Floats, Floats]:
    beta = design.unmixed(beta)
    unmixed = None if covariance is None else design.unmixed(design.unmixed(covariance).T)
    values, variances = np.zeros((2, len(blocks), frame.n_rows))
    for rows, some in row_blocks(frame, design.size):
        for j, (block, margins) in enumerate(with_margins(blocks, some)):
            X = HostMatrix.whole(np.empty((some.n_rows, len(beta[block.columns]))))
            write_block(block, some, margins, X.values)
            values[j, rows] = X.matvec(beta[block.columns])[0]
            if isinstance(block, SmoothBlock):
                values[j, rows] += block.term.offset(some)
            if unmixed is not None:
                variances[j, rows] = X.row_quadratic(unmixed[block.columns, block.columns])[0, 0]
    return values, variances


def term_values(
    fitted: Fitted, frame: Frame, blocks: Sequence[Block], covariance: Floats | None
) -> tuple[Floats, Floats]:
    """Each term's part of its linear predictor (terms, n), and the standard errors, given a covariance."""
    beta = fitted.solution.beta
    if not isinstance(fitted.posterior, SparsePosterior):
        values, variances = _dense_term_values(fitted.design, beta, frame, blocks, covariance)
        return values, np.sqrt(np.maximum(variances, 0))
    split = fitted.posterior.space.split
    values, variances = np.zeros((2, len(blocks), frame.n_rows))
    dense = {j: split.dense_blocks[block] for j, block in enumerate(blocks) if block in split.dense_blocks}
    values[list(dense)], variances[list(dense)] = _dense_term_values(
        split.dense, beta[split.dense_columns], frame, list(dense.values()), covariance
    )
    for j, block in enumerate(blocks):
        if j not in dense:
            eta, own = linear_predictors(fitted, frame, [block], covariance)
            values[j] = eta[0] + (block.term.offset(frame) if isinstance(block, SmoothBlock) else 0)
            variances[j] = 0 if covariance is None else own[0, 0]
    return values, np.sqrt(np.maximum(variances, 0))


def conditional_variances(
    fitted: Fitted,
    frame: Frame,
    blocks: Sequence[Block],
    chosen: Collection[RandomEffects],
    covariance: Floats,
) -> Floats:
    """Of η with the chosen random effects, given the working coefficients' covariance."""
    assert fitted.mixed and fitted.mixed.effects
    rows = fitted.mixed.rows(frame, chosen)
    return effect_variances(
        fitted.mixed.effects, fitted.scale, covariance, (fitted.design, frame, blocks), *rows
    )
