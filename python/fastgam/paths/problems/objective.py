"""What is to be fitted and by which criterion, apart from the design and the rows."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from fastgam.design.design import Design
from fastgam.families.base import Family
from fastgam.families.functions import LOG_2PI
from fastgam.paths.rows.observed import Census
from fastgam.runtime.hosts import ALONE, Hosts


@dataclass(frozen=True, eq=False)
class Objective:
    family: Family
    census: Census
    criterion: str  # a name in `CRITERIA`
    gamma: float
    scale: float | None  # None if it is to be estimated
    fellner_schall: bool = False
    fast: bool = False  # fREML
    rho: float = 0.0  # the correlation of neighbouring residuals
    hosts: Hosts = ALONE  # among which the rows are shared out

    @property
    def n_rows(self) -> int:
        return self.census.n_rows

    @property
    def on_working_model(self) -> bool:
        """Whether the criterion is that of the loss's quadratic expansion, and not of the loss itself."""
        return self.fast and not self.family.is_quadratic

    @property
    def is_least_squares(self) -> bool:
        """Whether that expansion is Fisher scoring's weighted regression, with its own sum of squares."""
        return self.on_working_model and self.family.is_standard

    @property
    def whitening_constant(self) -> float:
        """The log-Jacobian of the map that takes the correlation out of the residuals."""
        return -self.census.n_continuing * math.log1p(-(self.rho**2)) / 2

    @property
    def criterion_constant(self) -> float:
        """The part of the criterion's log-likelihood that depends on no parameter."""
        saturated = -self.n_rows * LOG_2PI / 2 if self.is_least_squares else self.census.saturated_constant
        return saturated + self.whitening_constant

    @property
    def is_marginal_likelihood(self) -> bool:
        """Whether the criterion's Hessian measures the uncertainty of the smoothing parameters."""
        return self.criterion in ("REML", "ML")

    @property
    def is_restricted(self) -> bool:
        """Whether the criterion integrates the unpenalised coefficients out."""
        return self.criterion == "REML"

    def null_dimension(self, design: Design) -> int:
        return int(np.count_nonzero(design.identified & ~design.penalised)) if self.is_restricted else 0
