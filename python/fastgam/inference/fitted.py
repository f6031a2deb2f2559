"""A fitted model's state, with the posterior covariance and degrees of freedom that follow from it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from fastgam.columns import Floats
from fastgam.design.assemble import Assembled
from fastgam.design.design import Design
from fastgam.families.base import Family, Parameters
from fastgam.families.exponential import ExponentialFamily
from fastgam.fit.driver import Solution, solve
from fastgam.fit.setup import Objective, Start
from fastgam.fit.sizes import padded_shape
from fastgam.formula import Formula, Frame, Schema
from fastgam.ops.blas import serial_blas
from fastgam.ops.host import HostMatrix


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


def posterior(objective: Objective, solution: Solution, X: HostMatrix, eta: Floats) -> Posterior:
    weights = objective.family.expected_weights(eta, objective.response, solution.theta)
    P = solution.inverse_root
    if weights is None:
        return Posterior(solution.curvature, P)
    information = X.weighted_gram(weights)[: len(P), : len(P)]
    # In the coordinates P the observed Hessian is the identity, however large the penalties are.
    lower, failed = scipy.linalg.lapack.dpotrf(
        np.eye(len(P)) + P.T @ (information - solution.curvature) @ P, lower=True
    )
    if failed:  # rounding has swamped the weights, as at the edge of the means' range
        return Posterior(solution.curvature, P)
    return Posterior(information, scipy.linalg.solve_triangular(lower, P.T, lower=True).T)


class Route(NamedTuple):
    """How the model matrix was held, and why."""

    path: str
    reason: str


@dataclass(frozen=True, eq=False)
class Fitted:
    """It keeps the model's variables but not its matrix, which the few questions that need it build again."""

    formulas: tuple[Formula, ...]
    schema: Schema
    frame: Frame
    design: Design
    objective: Objective
    solution: Solution
    posterior: Posterior
    eta: Floats  # (K, n)
    offset_column: str | None
    route: Route

    @property
    def family(self) -> Family:
        return self.objective.family

    @cached_property
    def parameters(self) -> Parameters:
        return Parameters(self.eta, self.solution.theta, self.scale if self.family.has_scale else 1.0)

    @cached_property
    def loss(self) -> float:
        return float(self.family.host_loss(self.eta, self.objective.response, self.solution.theta).sum())

    @cached_property
    def row_deviances(self) -> Floats:
        return np.maximum(self.family.deviances(self.parameters, self.objective.response), 0)

    @property
    def edf_total(self) -> float:
        return float(self.posterior.edf.sum())

    @property
    def residual_df(self) -> float:
        return self.objective.n_rows - self.edf_total

    @cached_property
    def scale(self) -> float:
        """The known scale, or else Fletcher's (2012) correction of the Pearson estimate."""
        if self.objective.scale is not None:
            return self.objective.scale
        if not (isinstance(self.family, ExponentialFamily) and self.family.pearson_scale):
            return self.solution.criterion_scale
        response, variance = self.objective.response, self.family.variance_at(self.solution.theta)
        mean = self.family.link.mean(self.eta[0])
        standardised = (response.y - mean) / variance(mean)
        pearson = (response.weights * standardised * (response.y - mean)).sum()
        skew = (variance.slope(mean) * standardised).sum(where=response.weights > 0) / self.objective.n_rows
        return float(pearson / max(self.residual_df, 1e-8) / (1 + max(skew, -0.9)))

    def rebuilt(self) -> tuple[Assembled, Start]:
        """The model matrix again, and a start at the solution."""
        family, solution = self.objective.family, self.solution
        start = Start.of(family, self.objective.response)
        start = replace(start, theta=solution.theta, log_lambda=solution.log_lambda, eta=self.eta)
        X = self.design.matrix(self.frame, shape=padded_shape(family, self.frame.n_rows, self.design.size))
        return Assembled(self.design, X, X.weighted_gram(start.weights), solution.log_lambda), start

    @cached_property
    def exact_solution(self) -> Solution:
        """The solution with the criterion's whole Hessian, which a large fit does not need to step."""
        if self.solution.hessian_is_exact or not self.solution.strategy.has_exact_hessian:
            return self.solution
        with serial_blas(self.design.size):
            again = solve(self.objective, *self.rebuilt(), exact=True)
        return replace(self.solution, hessian=again.hessian, slopes=again.slopes, hessian_is_exact=True)
