"""Starts a fit from an earlier one, and takes up a finished fit again for its exact Hessian."""

import math
from dataclasses import replace

import numpy as np

from fastgam.data import Frame
from fastgam.design import Assembled, Design, Discretiser
from fastgam.engine.solution import Solution, Strategy
from fastgam.errors import DataError
from fastgam.families.base import Family
from fastgam.formula import Schema
from fastgam.ops.matrix import ModelMatrix
from fastgam.paths.chunks import discretised_chunks, padded_shape
from fastgam.paths.problems.posed import Posed
from fastgam.paths.problems.sparse_matrix import sparse_matrix
from fastgam.paths.problems.starting import Start, pose_rows
from fastgam.results.fitted import Fitted
from fastgam.results.predictions.linear import linear_predictors
from fastgam.runtime.kernel_settings import serial_blas
from fastgam.runtime.progress import ProgressOption, waiting_for


def warmed(
    earlier: Fitted, family: Family, schema: Schema, design: Design, start: Start, frame: Frame
) -> Start:
    """The start, with an earlier fit's smoothing parameters by name, and its predictions if it has any."""
    layout = earlier.design.smoothing
    known = dict(zip(np.array(layout.names)[layout.free], earlier.solution.log_lambda, strict=True))
    log_lambda = np.array([known.get(name, np.nan) for name in design.smoothing.names])[design.smoothing.free]
    start, blocks = replace(start, log_lambda=log_lambda), earlier.design.blocks
    labels = (variable.label for variable in earlier.design.variables(blocks))
    is_readable = all(schema.variables.get(label) == earlier.schema.variables[label] for label in labels)
    # A user's own `==` may raise, as that of a dataclass with an array does.
    is_same_family = Family.__eq__(earlier.family, family)
    if not is_same_family or family.is_quadratic or not is_readable:
        return start
    try:
        eta = linear_predictors(earlier, frame, blocks, None)[0] + design.offset(frame)
    except DataError:  # such as a region that it lacks
        return start
    return replace(start, theta=earlier.solution.theta, eta=eta) if np.isfinite(eta).all() else start


def posed_again(fitted: Fitted, strategy: Strategy | None = None, may_tape: bool = True) -> Posed:
    """The problem of a fit whose rows are held, with its start at the solution."""
    family, design, solution, observed = fitted.family, fitted.design, fitted.solution, fitted.rows.held
    assert observed is not None
    start, n = Start.of(family, observed.response), fitted.sample.n_rows
    start = replace(start, theta=solution.theta, log_lambda=solution.log_lambda, eta=fitted.held_eta)
    X: ModelMatrix
    if design.groups is not None:
        X = sparse_matrix(family, design, fitted.sample)
    elif fitted.route.path == "discrete":
        discretiser = Discretiser(fitted.sample, fitted.route.bins)
        X = discretised_chunks(family, design, observed, discretiser, n)[0].matrix
    else:
        X = design.matrix(fitted.sample, shape=padded_shape(family, n, design.size))
    model = Assembled(design, X, X.weighted_gram(start.weights), solution.log_lambda)
    return pose_rows(fitted.objective, model, observed, start, strategy, may_tape)


def _scale_parameter(fitted: Fitted) -> float:
    """The engine's ψ at the solution: how far the criterion's log scale is from the penalised deviance's."""
    objective, solution, design = fitted.objective, fitted.solution, fitted.design
    if fitted.is_scale_known or design.groups is not None or not fitted.family.has_scale:
        return 0.0
    penalty = solution.beta @ design.penalties.apply(np.exp(solution.log_lambda), solution.beta)
    deviance = 2 * fitted.totals.loss + penalty
    count = objective.n_rows - objective.gamma * objective.null_dimension(design)
    return math.log(solution.criterion_scale * count / deviance) if deviance > 0 else 0.0


def with_exact_hessian(fitted: Fitted, progress: ProgressOption = "auto") -> Solution:
    """The solution with the criterion's whole Hessian, which a large fit does not need in order to step.

    It keeps its approximate Hessian if the exact one is too costly, or if the rows are gone.
    """
    solution, design = fitted.solution, fitted.design
    if solution.hessian_is_exact or not (solution.strategy.has_exact_hessian and fitted.has_rows):
        return solution
    with (
        waiting_for("Computing the smoothing parameters' uncertainty", progress),
        serial_blas(design.size if design.groups is None else 0),
    ):
        again = posed_again(fitted).solve_again(_scale_parameter(fitted))
    if again is None:
        return solution
    return replace(solution, hessian=again.hessian, slopes=again.slopes, hessian_is_exact=True)
