"""Predictions and their standard errors, a block of rows at a time."""

from collections.abc import Sequence

import numpy as np

from fastgam.data import Floats, Frame
from fastgam.design.design import Block, row_blocks, with_margins
from fastgam.ops.host import HostMatrix
from fastgam.results.fitted import Fitted


def linear_predictors(
    fitted: Fitted, frame: Frame, blocks: Sequence[Block], covariance: Floats | None
) -> tuple[Floats, Floats]:
    """η (K, n) from the given terms, without offsets, and its covariance (K, K, n) if one is given for β.

    On the sparse path that is the covariance of the dense coefficients, from which the rest follows.
    """
    beta = fitted.solution.beta
    return fitted.posterior.predict(fitted.design, beta, fitted.scale, frame, blocks, covariance)


def term_values(
    fitted: Fitted, frame: Frame, blocks: Sequence[Block], covariance: Floats | None
) -> tuple[Floats, Floats]:
    """Each term's part of its linear predictor (terms, n), and the standard errors, given a covariance."""
    design, dense_blocks, beta = fitted.posterior.dense_part(fitted.design, fitted.solution.beta)
    beta = design.unmixed(beta)
    unmixed = None if covariance is None else design.unmixed(design.unmixed(covariance).T)
    values, variances = np.zeros((2, len(blocks), frame.n_rows))
    dense = {j: dense_blocks[block] for j, block in enumerate(blocks) if block in dense_blocks}
    for rows, some in row_blocks(frame, design.size):
        for j, (block, margins) in zip(dense, with_margins(dense.values(), some), strict=True):
            X = HostMatrix.whole(np.empty((some.n_rows, len(beta[block.columns]))))
            block.write(some, margins, X.values)
            values[j, rows] = X.matvec(beta[block.columns])[0] + block.term.offset(some)
            if unmixed is not None:
                variances[j, rows] = X.row_quadratic(unmixed[block.columns, block.columns])[0, 0]
    for j, block in enumerate(blocks):
        if j not in dense:
            eta, eta_variances = linear_predictors(fitted, frame, [block], covariance)
            values[j] = eta[0] + block.term.offset(frame)
            variances[j] = 0 if covariance is None else eta_variances[0, 0]
    return values, np.sqrt(np.maximum(variances, 0))
