"""The posterior covariance of the coefficients, and the degrees of freedom that follow from it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from fastgam.columns import Floats
from fastgam.design.design import Design
from fastgam.fit.driver import Solution
from fastgam.fit.matrices import Chunks, linear_predictor
from fastgam.fit.objective import Objective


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

    @cached_property
    def reference_edf(self) -> Floats:
        """diag(2F − F²), the degrees of freedom of the bias-corrected estimate."""
        return 2 * self.edf - np.einsum("ij,ji->i", self.influence, self.influence)


def _information(objective: Objective, design: Design, solution: Solution, chunks: Chunks) -> Floats | None:
    """XᵀWX with the expected weights; or None if those are the fit's own, or the family has none."""
    if objective.is_least_squares or objective.rho or not objective.family.has_expected_weights:
        return None
    total = np.zeros_like(solution.curvature)
    for chunk in chunks():
        eta = linear_predictor(design, chunk, solution.beta)
        weights = objective.family.expected_weights(eta, chunk.observed.response, solution.theta)
        if weights is None:
            return None
        total += chunk.matrix.weighted_gram(weights)[: design.size, : design.size]
    return total


def posterior(objective: Objective, design: Design, solution: Solution, chunks: Chunks) -> Posterior:
    P, information = solution.inverse_root, _information(objective, design, solution, chunks)
    if information is None:
        return Posterior(solution.curvature, P)
    # In the coordinates P the observed Hessian is the identity, however large the penalties are.
    lower, failed = scipy.linalg.lapack.dpotrf(
        np.eye(len(P)) + P.T @ (information - solution.curvature) @ P, lower=True
    )
    if failed:  # rounding has swamped the weights, as at the edge of the means' range
        return Posterior(solution.curvature, P)
    return Posterior(information, scipy.linalg.solve_triangular(lower, P.T, lower=True).T)
