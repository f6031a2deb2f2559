"""Splits a singly penalised basis into its wiggly functions and those that the penalty leaves free."""

from __future__ import annotations

import numpy as np

from fastgam.columns import Floats
from fastgam.errors import DataError
from fastgam.smooths.base import BasisSpec, Penalty, root_rank


def split(penalty: Penalty) -> tuple[Floats, Floats]:
    """Coefficients of the wiggly functions, on which the penalty is the identity, and of the free ones."""
    if penalty.root.ndim == 1:
        axes, touched = np.eye(len(penalty.root)), penalty.root != 0
        return axes[:, touched] / penalty.root[touched], axes[:, ~touched]
    rank = root_rank(penalty.root)
    _, values, Vt = np.linalg.svd(penalty.root)
    free = np.eye(len(Vt))[:, penalty.diagonal == 0] if has_free_axes(penalty) else Vt[rank:].T
    return Vt[:rank].T / values[:rank], free


def has_free_axes(penalty: Penalty) -> bool:
    """Whether the free functions are among the basis's own, as a thin plate spline's polynomials are."""
    return penalty.root.ndim == 1 or np.count_nonzero(penalty.diagonal) == root_rank(penalty.root)


def orthonormal_free(spec: BasisSpec, X: Floats, free: Floats) -> Floats:
    """The free functions, made orthogonal over the rows of X, with unit mean square and the constant first.

    In mgcv rounding error decides their rotation, on which a penalty for each of them depends.
    """
    if free.shape[1] == 0:
        return free
    values = X @ free
    R = np.asarray(np.linalg.qr(values / np.sqrt(len(X)), "r"))
    if len(R) < free.shape[1] or (np.abs(R.diagonal()) <= 1e-10 * np.linalg.norm(R, axis=0)).any():
        raise DataError(
            f"{spec.term}: the unpenalised functions of {', '.join(spec.names)} cannot be told apart on "
            "these values. Lower m, or leave out a covariate that the others determine."
        )
    inverse = np.linalg.inv(R)
    constant = values.mean(axis=0) @ inverse
    rotation = np.linalg.qr(np.column_stack([constant, np.eye(len(R))]))[0]
    return free @ inverse @ (rotation * np.copysign(1, constant @ rotation[:, 0]))


def with_unit_mean_square(X: Floats, functions: Floats) -> Floats:
    """The functions times one factor, so that their average mean square over the rows of X is one."""
    mean_square = np.mean((X @ functions) ** 2) if functions.size else 0
    return functions / np.sqrt(mean_square or 1)
