"""The posterior covariance of the coefficients, and the degrees of freedom that follow from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, TypeAlias

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from fastgam.data import Floats, Frame
from fastgam.design import Block, Design, row_blocks
from fastgam.engine.solution import Solution
from fastgam.engine.systems.dense import is_semi_definite
from fastgam.families.base import Family
from fastgam.runtime.kernel_settings import serial_blas

Indices: TypeAlias = NDArray[np.intp]
Blocks: TypeAlias = Sequence[Block]


@dataclass(frozen=True, eq=False)
class Posterior:
    """The working coefficients' covariance over the scale: root rootᵀ, the inverse of information + S."""

    information: Floats  # XᵀWX, with expected weights where the family has them
    root: Floats

    is_dense: ClassVar[bool] = True

    @cached_property
    def inverse(self) -> Floats:
        with serial_blas(len(self.root)):
            return self.root @ self.root.T

    @cached_property
    def influence(self) -> Floats:
        """F, which maps the unpenalised estimates to the penalised ones."""
        return self.inverse @ self.information

    @cached_property
    def edf(self) -> Floats:
        return np.einsum("ij,ij->i", self.inverse, self.information)

    def reference_edf(self, columns: slice = slice(None)) -> float:
        """The columns' part of tr(2F − F²), the degrees of freedom of the bias-corrected estimate."""
        F = self.influence
        return float(2 * self.edf[columns].sum() - np.vdot(F[columns], F[:, columns].T))

    def inform(self, values: Floats) -> Floats:
        """The information times the values."""
        return self.information @ values

    def information_diagonal(self) -> Floats:
        return self.information.diagonal()

    def inverse_columns(self, columns: Indices) -> Floats:
        return self.inverse[:, columns]

    def root_rows(self, rows: Indices) -> Floats:
        """A root of the inverse's block in these rows and columns."""
        return self.root[rows]

    def root_without(self, left_out: NDArray[np.bool_]) -> Floats:
        """A root of the inverse in the model that lacks the coefficients in a mask."""
        return self.root @ np.linalg.qr(self.root[left_out].T, mode="complete")[0][:, left_out.sum() :]

    def unmixed_variances(self, design: Design) -> Floats:
        return (design.unmixed(self.root) ** 2).sum(axis=1)

    def affords(self, columns: int) -> bool:
        """Whether a matrix of so many columns, with a row for each coefficient, is within reason."""
        return True

    def dense_part(self, design: Design, beta: Floats) -> tuple[Design, Mapping[Block, Block], Floats]:
        """The design of the terms that `inverse` covers, each one's block in it, and their coefficients."""
        return design, {block: block for block in design.blocks}, beta

    def densified(self, design: Design, solution: Solution) -> "tuple[Design, Solution, Posterior]":
        """The parts of the fit as the dense path would have left them."""
        return design, solution, self

    def predict(
        self, design: Design, beta: Floats, scale: float, frame: Frame, blocks: Blocks, V: Floats | None
    ) -> tuple[Floats, Floats]:
        """η (K, n) from the given terms, and its covariance (K, K, n) if V, that of β, is given."""
        K, n = len(design.bounds) - 1, frame.n_rows
        eta, variances = np.empty((K, n)), np.empty((K, K, 0 if V is None else n))
        for rows, some in row_blocks(frame, design.size):
            X = design.matrix(some, blocks)
            eta[:, rows] = X.matvec(beta)
            if V is not None:
                variances[..., rows] = X.row_quadratic(V)
        return eta, variances


def _penalty_axes(design: Design) -> Floats:
    """Columns of working coefficients, along which the sum of each term's penalties is diagonal."""
    axes = np.eye(design.size)
    for block in design.penalised_blocks:
        if len(block.penalties) > 1 and block.coordinates.rotation is not None:
            vectors = np.linalg.eigh(sum(penalty.matrix for penalty in block.penalties))[1]
            axes[block.columns, block.columns] = block.coordinates.inverse_rotation @ vectors
    return axes


def _without_negative_curvature(design: Design, solution: Solution) -> Floats | None:
    """The observed information with its negative eigenvalues set to zero; or None if it has none.

    The penalties can hold an optimum at which the likelihood alone curves the wrong way, and degrees of
    freedom would then be negative. Eigenvalues depend on the coordinates. To agree with mgcv, those are the
    penalties' axes, scaled to give the penalised Hessian a diagonal of ones.
    """
    if is_semi_definite(solution.curvature):
        return None
    table, axes = design.penalties, _penalty_axes(design)
    weights = table.fixed + np.exp(solution.log_lambda) @ table.free
    information = axes.T @ solution.curvature @ axes
    diagonal = np.abs(information.diagonal() + weights @ table.stacked(axes) ** 2)
    lengths = np.sqrt(np.where(diagonal > 0, diagonal, 1))
    values, vectors = np.linalg.eigh(information / lengths / lengths[:, None])
    negative = np.linalg.solve(axes.T, lengths[:, None] * vectors[:, values < 0])
    return solution.curvature - negative * values[values < 0] @ negative.T


def dense_posterior(
    family: Family, design: Design, solution: Solution, information: Floats | None
) -> Posterior:
    """`information` has the expected weights, or is None if the observed ones are to serve."""
    P = solution.inverse_root
    if information is None and not family.is_standard:
        information = _without_negative_curvature(design, solution)
    if information is None:
        return Posterior(solution.curvature, P)
    # In the coordinates P the observed Hessian is the identity, however large the penalties are.
    with np.errstate(over="ignore", invalid="ignore"):
        hessian = np.eye(len(P)) + P.T @ (information - solution.curvature) @ P
    lower, failed = scipy.linalg.lapack.dpotrf(hessian, lower=True)
    # At the edge of the means' range, the weights overflow or rounding swamps them.
    if failed or not np.isfinite(lower).all():
        return Posterior(solution.curvature, P)
    return Posterior(information, scipy.linalg.solve_triangular(lower, P.T, lower=True).T)
