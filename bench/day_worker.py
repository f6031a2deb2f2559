"""Fits one day's models with fastgam, as day.R does with mgcv. Its arguments are a seed, a day and a folder.

For each model it prints the seconds, the coefficients and the compilations, and writes the linear predictors.
"""

from __future__ import annotations

import sys
import time
from pathlib import Path

import jax.monitoring
import pandas as pd

import fastgam
from bench.day_models import Model, draw_days
from bench.day_tables import table_for

COMPILATION_EVENT = "/jax/core/compile/backend_compile_duration"


class CompilationCounter:
    """Counts XLA's compilations in this process, from the moment that it is made."""

    def __init__(self) -> None:
        self.count = 0
        jax.monitoring.register_event_duration_secs_listener(self._note_event)

    def _note_event(self, event: str, duration_secs: float, **details: str | int) -> None:
        if event == COMPILATION_EVENT:
            self.count += 1


def fit_and_inspect(model: Model, table: pd.DataFrame) -> fastgam.GAM:
    """Do what is timed for each model: fit it, write its summary and find its AIC."""
    formulas = list(model.formulas)
    if model.function == "bam":
        fitted = fastgam.bam(formulas, table, model.family)
    else:
        weights = "event" if "event" in table else None
        fitted = fastgam.gam(
            formulas, table, model.family, method=model.method, select=model.select, weights=weights
        )
    str(fitted.summary())
    fitted.aic_  # noqa: B018  (reading it does the work)
    return fitted


def main(seed: int, day: int, folder: Path) -> None:
    counter = CompilationCounter()
    models = draw_days(seed)[day - 1]
    tables = [table_for(model) for model in models]
    fits = []
    for model, table in zip(models, tables, strict=True):
        compilations_before, start = counter.count, time.perf_counter()
        fitted = fit_and_inspect(model, table)
        print(time.perf_counter() - start, len(fitted.coefficients_), counter.count - compilations_before)
        fits.append(fitted)
    # Predictions come last, so that they prepare nothing for a model that is timed.
    for index, (fitted, table) in enumerate(zip(fits, tables, strict=True)):
        fitted.predict(table, "link").T.tofile(folder / f"{index}.fastgam")


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), Path(sys.argv[3]))
