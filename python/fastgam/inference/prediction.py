"""Predictions and their standard errors, a block of rows at a time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fastgam.columns import Floats
from fastgam.design.design import Block, SmoothBlock, row_blocks, with_margins, write_block
from fastgam.formula import Frame
from fastgam.inference.fitted import Fitted
from fastgam.ops.host import HostMatrix


def linear_predictors(
    fitted: Fitted, frame: Frame, blocks: Sequence[Block], covariance: Floats | None
) -> tuple[Floats, Floats]:
    """η (K, n) from the given terms, without offsets, and its covariance (K, K, n) if one is given for β."""
    K = len(fitted.design.bounds) - 1
    eta, variances = np.empty((K, frame.n_rows)), np.empty((K, K, 0 if covariance is None else frame.n_rows))
    for rows, some in row_blocks(frame, fitted.design.size):
        X = fitted.design.matrix(some, blocks)
        eta[:, rows] = X.matvec(fitted.solution.beta)
        if covariance is not None:
            variances[..., rows] = X.row_quadratic(covariance)
    return eta, variances


def term_values(
    fitted: Fitted, frame: Frame, blocks: Sequence[Block], covariance: Floats | None
) -> tuple[Floats, Floats]:
    """Each term's part of its linear predictor (terms, n), and the standard errors, given a covariance."""
    design = fitted.design
    beta = design.unmixed(fitted.solution.beta)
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
    return values, np.sqrt(np.maximum(variances, 0))
