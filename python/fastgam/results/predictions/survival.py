"""Survival probabilities from a Cox model, with standard errors by Klein and Moeschberger (2003)."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastgam import checks
from fastgam.data import Floats, Frame, Table
from fastgam.design import row_blocks
from fastgam.errors import DataError, FormulaError
from fastgam.families.base import Response
from fastgam.families.survival.cox import time_and_stratum
from fastgam.formula import Variable
from fastgam.ops.host import HostMatrix
from fastgam.paths.rows.sources import as_codes, response_variables
from fastgam.results.fitted import Fitted
from fastgam.results.predictions.new_data import Request, aligned


def _held_rows(fitted: Fitted) -> tuple[Response, Floats]:
    """A Cox model's response and η, which come in one piece."""
    ((observed, eta),) = fitted.pieces()
    return observed.response, eta


def _latest_rows(fitted: Fitted, times: Floats, strata: Floats) -> NDArray[np.intp]:
    """The fitted row of each time's stratum that has the latest time not after it; or -1 if none has."""
    time, stratum, _ = _held_rows(fitted)[0].y
    if len(unknown := np.setdiff1d(strata, stratum)):
        raise DataError(
            f"The stratum {unknown[0]:g} was not in the fit, so it has no baseline hazard. Drop its rows."
        )
    # Merged in order of stratum and time, with fitted rows first among ties, each follows the row it wants.
    order = np.lexsort((np.concatenate([time, times]), np.concatenate([stratum, strata])))
    place = np.maximum.accumulate(np.where(order < len(time), np.arange(len(order)), -1))
    rows = np.empty(len(order), int)
    rows[order] = np.where(place >= 0, order[place], -1)
    rows = rows[len(time) :]
    return np.where((rows >= 0) & (stratum[rows] == strata), rows, -1)


class _Baseline:
    """Breslow's cumulative hazard at each fitted row's time, and what its variance needs."""

    def __init__(self, fitted: Fitted, covariance: Floats | None) -> None:
        risks, (response, eta) = fitted.family.capabilities.risks, _held_rows(fitted)
        assert risks is not None
        self.fitted, self.covariance = fitted, covariance
        shifted, risk, at_risk = risks(eta, response)
        self.shift, jumps = eta[0, 0] - shifted[0], (response.y[2] / at_risk)[:, None]
        columns = [jumps, jumps / at_risk[:, None]]
        if covariance is not None:
            totals = response.extra.total(risk[:, None] * fitted.design.matrix(fitted.frame).values)
            columns.append(columns[1] * totals)
        # The hazard, its variance given β, and minus its gradient in β. A row of zeros serves early times.
        self.table = np.pad(response.extra.accumulated(np.hstack(columns)), [(0, 1), (0, 0)])

    def survival(self, eta: Floats, X: Floats, times: Floats, strata: Floats) -> list[Floats]:
        """The probabilities of rows with the given η and working matrix, and their errors if wanted."""
        table, risk = self.table[_latest_rows(self.fitted, times, strata)], np.exp(eta - self.shift)
        survival = np.exp(-risk * table[:, 0])
        if self.covariance is None:
            return [survival]
        from_beta = HostMatrix.whole(table[:, :1] * X - table[:, 2:]).row_quadratic(self.covariance)[0, 0]
        return [survival, survival * risk * np.sqrt(table[:, 1] + np.maximum(from_beta, 0))]


def _probabilities(
    request: Request, frame: Frame, covariance: Floats | None, times: Floats, strata: Floats
) -> list[Floats]:
    """The probabilities that the frame's rows outlive `times` (any, n), and their errors if wanted."""
    fitted, blocks = request.fitted, request.blocks
    baseline, results = _Baseline(fitted, covariance), np.full((2, *times.shape), np.nan)
    for rows, some in row_blocks(frame, fitted.design.size):
        X = fitted.design.matrix(some, blocks)
        eta = (X.matvec(fitted.solution.beta) + fitted.design.offset(some, blocks))[0]
        for j, at in enumerate(times[:, rows]):
            known = np.flatnonzero(np.isfinite(at + strata[rows]))
            found = baseline.survival(eta[known], X.values[known], at[known], strata[rows][known])
            results[: len(found), j, rows.start + known] = found
    return list(results[:1] if covariance is None else results)


def _further_variable(request: Request, variable: Variable, frame: Frame) -> Floats:
    """A variable that no term uses, in the frame's rows: a factor as its codes, and NaN where missing."""
    newdata = request.newdata
    source = frame if newdata is None else request.fitted.schema.frame(Table(newdata), [variable])
    return aligned(as_codes(source[variable.label]), source)[frame.kept]


def _times_and_strata(request: Request, frame: Frame) -> tuple[Floats, Floats]:
    variables = response_variables(request.fitted.family, request.fitted.formulas)
    table = np.column_stack([_further_variable(request, variable, frame) for variable in variables])
    return time_and_stratum(table, variables[0].label)


def _strata(request: Request, frame: Frame) -> Floats:
    variables = response_variables(request.fitted.family, request.fitted.formulas)
    if len(variables) == 2:
        return _further_variable(request, variables[1], frame)
    is_stratified = _held_rows(request.fitted)[0].y[1].any()
    return _times_and_strata(request, frame)[1] if is_stratified else np.zeros(frame.n_rows)


def at_observed_times(request: Request, frame: Frame, covariance: Floats | None) -> list[Floats]:
    """The probability (1, n) that each row outlives the time in its response, and any standard errors."""
    times, strata = _times_and_strata(request, frame)
    return _probabilities(request, frame, covariance, times[None], strata)


def curves(request: Request, times: ArrayLike, covariance: Floats | None) -> list[Floats]:
    """The probabilities (n, times) that each row outlives each time, and any standard errors."""
    family = request.fitted.family
    if not family.capabilities.is_survival:
        raise FormulaError(f"survival() is for the cox.ph family, not {family!r}. Use predict().")
    grid, frame = checks.numbers("times", times), request.predictor_frame()
    grid = np.repeat(grid[:, None], frame.n_rows, axis=1)
    results = _probabilities(request, frame, covariance, grid, _strata(request, frame))
    return [aligned(np.ascontiguousarray(part.T), frame) for part in results]
