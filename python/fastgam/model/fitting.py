"""From checked arguments and a table to a fitted model."""

from __future__ import annotations

import gc
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastgam.columns import Floats
from fastgam.design.assemble import Assembled, assemble
from fastgam.design.design import Design
from fastgam.errors import ConvergenceWarning, DataError, FastGAMError, warn
from fastgam.fit.driver import solve
from fastgam.fit.setup import Objective, Start
from fastgam.fit.sizes import padded_shape
from fastgam.formula import Frame, Schema, Table, model_frame, parse_formula
from fastgam.inference.fitted import Fitted, Route, posterior
from fastgam.inference.prediction import linear_predictors
from fastgam.model.responses import response_column, response_variables
from fastgam.model.settings import Settings
from fastgam.ops.blas import serial_blas

_LARGE_BYTES = 2**24


class _SetUp(NamedTuple):
    frame: Frame
    schema: Schema
    model: Assembled
    objective: Objective
    start: Start


def _weights(frame: Frame) -> Floats:
    weights = frame.extras.get("weights")
    if weights is None:
        return np.ones(frame.n_rows)
    if (weights < 0).any():
        raise DataError(
            f"weights has {np.count_nonzero(weights < 0)} negative values. They must be zero or more."
        )
    return weights


def _check_row_count(objective: Objective, design: Design) -> None:
    free = int(np.count_nonzero(design.identified & ~design.penalised))
    if objective.scale is None and objective.n_rows <= max(objective.gamma, 1) * free:
        raise DataError(
            f"{objective.n_rows} rows are too few to estimate a scale and {free} unpenalised coefficients "
            f"(with gamma={objective.gamma:g}). Use more rows, or fewer terms."
        )


def _warmed(
    start: Start, earlier: Fitted, design: Design, objective: Objective, table: Table, kept: Any
) -> Start:
    """The start, with an earlier fit's smoothing parameters by name, and its predictions if it has any."""
    layout = earlier.design.smoothing
    known = dict(zip(np.array(layout.names)[layout.free], earlier.solution.log_lambda, strict=True))
    log_lambda = np.array([known.get(name, np.nan) for name in design.smoothing.names])[design.smoothing.free]
    start = replace(start, log_lambda=log_lambda)
    if earlier.objective.family != objective.family or objective.family.is_quadratic:
        return start
    try:
        frame = earlier.schema.frame(table, earlier.design.variables(earlier.design.blocks))
    except FastGAMError:  # it uses other columns or levels
        return start
    if not frame.kept[kept].all():
        return start
    eta, _ = linear_predictors(earlier, frame.take(kept[frame.kept]), earlier.design.blocks, None)
    return replace(start, theta=earlier.solution.theta, eta=eta + objective.offset)


def _set_up(settings: Settings, table: Table, weights: Any, offset: Any) -> _SetUp:
    family, formulas = settings.family, settings.formulas
    responses = response_variables(family, formulas)
    frame, schema = model_frame(
        table,
        responses=responses,
        covariates=list(dict.fromkeys(variable for formula in formulas for variable in formula.covariates)),
        extras={"weights": weights, "offset": offset},
        context=settings.context,
    )
    name = ", ".join(variable.label for variable in responses)
    response = family.response(response_column(family, frame, responses), _weights(frame), name)
    if not response.weights.any():
        raise DataError("Every row has a weight of zero, so there is nothing to fit.")
    start, constants = Start.of(family, response), len(family.constant_names)
    model = assemble(
        (*formulas, *(parse_formula("~ 1") for _ in range(constants))),
        [*settings.requests, *[[]] * constants],
        frame,
        start.weights,
        select=settings.select,
        sp=settings.sp,
        para_pen=settings.para_pen,
        padded_shape=partial(padded_shape, family),
        drop_intercept=not family.has_intercept,
    )
    if constants:
        names = model.design.names[:-constants] + family.constant_names
        model = replace(model, design=replace(model.design, names=names))
    choices = settings.criterion, settings.gamma, settings.scale, settings.fellner_schall
    objective = Objective(family, response, model.design.offset(frame), *choices)
    _check_row_count(objective, model.design)
    return _SetUp(frame, schema, model, objective, start)


def fit_model(settings: Settings, data: Any, weights: Any, offset: Any, earlier: Fitted | None) -> Fitted:
    table = Table(data)
    with serial_blas():
        frame, schema, model, objective, start = _set_up(settings, table, weights, offset)
    design = model.design
    if earlier is not None:
        start = _warmed(start, earlier, design, objective, table, frame.kept)
    with serial_blas(design.size):
        solution = solve(objective, model, start, settings.progress)
        beta = np.zeros(model.matrix.values.shape[1])
        beta[: design.size] = solution.beta
        eta = model.matrix.matvec(beta)[:, : frame.n_rows] + objective.offset
        covariance = posterior(objective, solution, model.matrix, eta)
    if model.matrix.values.nbytes > _LARGE_BYTES:
        gc.collect(0)  # JAX lets go of a call's arguments only at a collection, or at its next call
    if solution.failure:
        message = f"The fit did not converge: {solution.failure}. Do not rely on it; see history_."
        warn(message, ConvergenceWarning)
    column = offset if isinstance(offset, str) else None
    size = f"the model matrix takes {8e-6 * frame.n_rows * design.size:,.1f} MB, which fits in memory"
    route = Route("dense", size if settings.execution_path == "auto" else "it was asked for")
    return Fitted(
        settings.formulas, schema, frame, design, objective, solution, covariance, eta, column, route
    )
