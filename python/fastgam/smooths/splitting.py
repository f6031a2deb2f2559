"""Splits a singly penalised basis into its wiggly functions and those that the penalty leaves free."""

import numpy as np

from fastgam.data import Floats
from fastgam.smooths.base import Penalty, root_rank


def in_order_of_columns(projections: Floats) -> Floats:
    """The rotation whose first axis lies along the first column, its second in the plane of two, and so on.

    A penalty's zero eigenvalues are tied, so their eigenvectors could be any rotation. LAPACK's reduction to
    tridiagonal form starts from the first coordinate, and so aligns one of them with that coordinate's
    projection. mgcv's models depend on the rotation, and this one equals theirs for up to two eigenvectors.
    """
    return np.linalg.qr(projections)[0]


def split(penalty: Penalty) -> tuple[Floats, Floats]:
    """Coefficients of the wiggly functions, on which the penalty is the identity, and of the free ones."""
    axes, touched = np.eye(penalty.size), penalty.diagonal > 0
    if penalty.is_diagonal:
        return axes[:, touched] / penalty.root[touched], axes[:, ~touched]
    rank = root_rank(penalty.root)
    _, values, Vt = np.linalg.svd(penalty.root)
    free = axes[:, ~touched] if touched.sum() == rank else Vt[rank:].T @ in_order_of_columns(Vt[rank:])
    return Vt[:rank].T / values[:rank], free


def with_unit_mean_square(X: Floats, functions: Floats) -> Floats:
    """The functions times one factor, so that their average mean square over the rows of X is one."""
    mean_square = np.mean((X @ functions) ** 2) if functions.size else 0
    return functions / np.sqrt(mean_square or 1)
