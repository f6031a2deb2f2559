"""Warnings about arguments that are valid, but can have no effect on this fit."""

from __future__ import annotations

from fastgam.errors import warn
from fastgam.paths.planning import Plan
from fastgam.paths.settings import Settings


def check_series_starts(settings: Settings, is_rho_given: bool) -> None:
    """Warn if `ar_start` is lost on the fit. An explicit rho of 0 is one of several being compared."""
    if settings.mixed:
        warn("ar_start has no effect on a mixed model. Name the groups in the form of correlation=.")
    elif not is_rho_given:
        warn(
            "ar_start has no effect on a fit without rho. Give rho=, or rho=0 if it is for autocorrelation()."
        )


def check_chunk_size(settings: Settings, plan: Plan, n_coefficients: int) -> None:
    """Warn if a fit holds more of its model matrix than chunk_size allows, as only a dense one can."""
    asked = settings.chunk_size
    if asked and plan.route.path == "dense" and plan.chunk_rows > asked.rows(n_coefficients):
        warn("chunk_size had no effect, since a dense fit holds its whole model matrix. Use bam() instead.")
