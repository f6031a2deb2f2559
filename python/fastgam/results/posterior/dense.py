"""The posterior covariance of the coefficients, and the degrees of freedom that follow from it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from fastgam.data import Floats
from fastgam.design.design import Design
from fastgam.engine.systems.dense import is_semi_definite
from fastgam.paths.chunks import Chunks, linear_predictor
from fastgam.paths.estimates import Solution
from fastgam.paths.problems.objective import Objective

Indices: TypeAlias = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Posterior:
    """In working coefficients: the covariance is scale × root rootᵀ, the inverse of information + S."""

    information: Floats  # XᵀWX, with expected weights where the family has them
    root: Floats

    @cached_property
    def inverse(self) -> Floats:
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
        return float(
            2 * self.edf[columns].sum() - np.vdot(self.influence[columns], self.influence[:, columns].T)
        )

    def inform(self, values: Floats) -> Floats:
        return self.information @ values

    def inverse_columns(self, columns: Indices) -> Floats:
        return self.inverse[:, columns]

    def root_rows(self, rows: Indices) -> Floats:
        """A root of the inverse's block in these rows and columns."""
        return self.root[rows]

    def root_without(self, left_out: np.ndarray) -> Floats:
        """A root of the inverse in the model that lacks the coefficients in a mask."""
        return self.root @ np.linalg.qr(self.root[left_out].T, mode="complete")[0][:, left_out.sum() :]

    def unmixed_variances(self, design: Design) -> Floats:
        return (design.unmixed(self.root) ** 2).sum(axis=1)

    def affords(self, columns: int) -> bool:
        """Whether a matrix of so many columns, with a row for each coefficient, is within reason."""
        return True


def _expected_information(
    objective: Objective, design: Design, solution: Solution, chunks: Chunks
) -> Floats | None:
    """XᵀWX with the expected weights; or None if those are the fit's own, or the family has none."""
    if objective.is_least_squares or objective.rho or not objective.family.has_expected_weights:
        return None
    total = np.zeros_like(solution.curvature)
    for chunk in chunks():
        eta = linear_predictor(design, chunk, solution.beta)
        with np.errstate(over="ignore", invalid="ignore"):
            weights = objective.family.expected_weights(eta, chunk.observed.response, solution.theta)
        if weights is None:
            return None
        total += chunk.matrix.weighted_gram(weights)[: design.size, : design.size]
    return objective.hosts.total(total)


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


def posterior(objective: Objective, design: Design, solution: Solution, chunks: Chunks) -> Posterior:
    P, information = solution.inverse_root, _expected_information(objective, design, solution, chunks)
    if information is None and not objective.family.is_standard:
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
