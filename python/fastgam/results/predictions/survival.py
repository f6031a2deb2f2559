"""Survival probabilities from a Cox model, with standard errors by Klein and Moeschberger (2003)."""

from __future__ import annotations

import numpy as np

from fastgam.data import Floats
from fastgam.errors import DataError
from fastgam.families.base import Response
from fastgam.families.survival.cox import CoxPH
from fastgam.ops.host import HostMatrix
from fastgam.results.fitted import Fitted


def held_rows(fitted: Fitted) -> tuple[Response, Floats]:
    """A Cox model's response and η, which come in one piece."""
    ((observed, eta),) = fitted.pieces()
    return observed.response, eta


def _latest_rows(fitted: Fitted, times: Floats, strata: Floats) -> np.ndarray:
    """For each time, the fitted row of its stratum with the latest time not after it; or -1 if none is."""
    time, stratum, _ = held_rows(fitted)[0].y
    for unknown in np.setdiff1d(strata, stratum):
        raise DataError(
            f"The stratum {unknown:g} was not in the fit, so it has no baseline hazard. Drop its rows."
        )
    # Merged in order of stratum and time, with fitted rows first among ties, each follows the row it wants.
    order = np.lexsort((np.concatenate([time, times]), np.concatenate([stratum, strata])))
    place = np.maximum.accumulate(np.where(order < len(time), np.arange(len(order)), -1))
    rows = np.empty(len(order), int)
    rows[order] = np.where(place >= 0, order[place], -1)
    rows = rows[len(time) :]
    return np.where((rows >= 0) & (stratum[rows] == strata), rows, -1)


class Baseline:
    """Breslow's cumulative hazard at each fitted row's time, and what its variance needs."""

    def __init__(self, fitted: Fitted, covariance: Floats | None) -> None:
        family, (response, eta) = fitted.family, held_rows(fitted)
        assert isinstance(family, CoxPH)
        self.fitted, self.covariance = fitted, covariance
        shifted, risk, at_risk = family.risks(eta, response)
        self.shift, jumps = eta[0, 0] - shifted[0], (response.y[2] / at_risk)[:, None]
        columns = [jumps, jumps / at_risk[:, None]]
        if covariance is not None:
            totals = response.extra.total(risk[:, None] * fitted.design.matrix(fitted.frame).values)
            columns.append(columns[1] * totals)
        # The hazard, its variance given β, and minus its gradient in β. A row of zeros serves early times.
        self.table = np.pad(response.extra.accumulated(np.hstack(columns)), [(0, 1), (0, 0)])

    def survival(self, eta: Floats, X: Floats, times: Floats, strata: Floats) -> list[Floats]:
        """For rows with the given η and working matrix: the probabilities, and their errors if wanted."""
        table, risk = self.table[_latest_rows(self.fitted, times, strata)], np.exp(eta - self.shift)
        survival = np.exp(-risk * table[:, 0])
        if self.covariance is None:
            return [survival]
        from_beta = HostMatrix.whole(table[:, :1] * X - table[:, 2:]).row_quadratic(self.covariance)[0, 0]
        return [survival, survival * risk * np.sqrt(table[:, 1] + np.maximum(from_beta, 0))]
