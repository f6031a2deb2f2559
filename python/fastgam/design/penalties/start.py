"""Starting values for the smoothing parameters."""

import numpy as np

from fastgam.data import Floats
from fastgam.design.design import Design

_TARGET_SHARE = 0.4
_DECADES = 10.0 ** np.arange(-6, 7)


def information_of(design: Design, gram: Floats) -> Floats:
    """The diagonal of XᵀWX in the model's coefficients, for the terms that can have penalties."""
    information = np.zeros(design.size)
    for block in design.penalised_blocks:
        square = gram[block.columns, block.columns]
        if block.coordinates.rotation is None:
            information[block.columns] = square.diagonal()
        else:
            inverse = block.coordinates.inverse_rotation
            information[block.columns] = np.einsum("ij,ij->j", inverse, square @ inverse)
    return information


def starting_log_lambda(design: Design, information: Floats) -> Floats:
    """Values at which each penalty is about as large as the information in the data.

    There the criterion is steepest. The rule is that of mgcv's `initial.sp`, in mgcv's coefficients, so
    that a criterion with several minima tends to lead both to the same one.
    """
    layout = design.smoothing
    if not layout.free.any():
        return np.zeros(0)
    stiffness = np.zeros(design.size)
    logs, counts = np.zeros((2, len(layout.names)))
    for block, owners in zip(design.penalised_blocks, layout.all_owners, strict=True):
        for owner, penalty in zip(owners, block.penalties, strict=True):
            diagonal = penalty.diagonal
            touched = diagonal > 1e-12 * diagonal.max()
            size = information[block.columns][touched].sum()
            balance = size / diagonal[touched].sum() if size > 0 else 1.0
            stiffness[block.columns] += balance * diagonal
            logs[owner] += np.log(balance)
            counts[owner] += 1
    used = (information > 0) & (stiffness > 0)
    # The share of a degree of freedom that the average coefficient would keep, for each common factor.
    shares = (1 / (1 + _DECADES[:, None] * (stiffness[used] / information[used]))).sum(axis=1)
    factor = _DECADES[max(int((shares >= _TARGET_SHARE * used.sum()).sum()) - 1, 0)] if used.any() else 1
    return (logs / counts)[layout.free] + np.log(factor)
