"""From checked arguments and data to a fitted model."""

import gc
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from fastgam.data import Frame, RowValues, TableOrFiles
from fastgam.data.columns import owned_column
from fastgam.data.files.parquet import are_parquet_paths
from fastgam.engine.solution import Solution
from fastgam.errors import ConvergenceWarning, warn
from fastgam.families.taping import unchanging
from fastgam.introspection import snapshot
from fastgam.model import agreeing, arguments
from fastgam.model.refitting import warmed
from fastgam.paths import planning
from fastgam.paths.base import COLD, Task, WarmStart
from fastgam.paths.choosing import choose_path, chunks_of
from fastgam.paths.rows import labels_of_rows
from fastgam.paths.rows.sources import read_source, warn_of_empty_levels
from fastgam.paths.setting_up import set_up
from fastgam.paths.settings import Settings
from fastgam.results.fitted import Fitted
from fastgam.results.posterior.sparse import posterior_of
from fastgam.runtime.kernel_settings import serial_blas, side_by_side
from fastgam.runtime.placement import Placement
from fastgam.runtime.progress import waiting_for

_LARGE_VALUES = 2**21


def warn_of_failure(solution: Solution) -> None:
    if solution.failure:
        message = f"The fit did not converge: {solution.failure}. Do not rely on it; see history_."
        warn(message, ConvergenceWarning)


def _own_all_columns(frame: Frame) -> None:
    """Copy any column that is still in the user's memory, where a later change would reach it."""
    copies = side_by_side(owned_column, list(frame.columns.values()), frame.n_rows)
    frame.columns.update(zip(list(frame.columns), copies, strict=True))


def fit_model(
    settings: Settings, data: TableOrFiles, extras: Mapping[str, RowValues], earlier: Fitted | None
) -> Fitted:
    """Read the rows, set the model up, and take it along a path. `extras` are the weights and the like."""
    settings = replace(settings, family=snapshot(settings.family))  # a later change must not reach the fit
    planning.check_placement(settings)
    if are_parquet_paths(data):
        planning.check_files(settings)
    with waiting_for("Setting up the model", settings.progress), serial_blas():
        with waiting_for("Reading the data"):
            source = read_source(settings, data, extras)
        warn_of_empty_levels(settings, source)
        ready = set_up(settings, source)
        design, objective, n = ready.model.design, ready.objective, ready.objective.census.n_obs
        arguments.check_chunk_size(settings, ready.plan, design.size)
        if objective.hosts.count > 1:
            agreeing.check_layout(objective.hosts, ready, earlier)
        path = choose_path(settings, ready)
        placement = settings.placement if path.uses_devices else Placement()
        chunks = chunks_of(ready, source.rows, placement.mesh)
        ready = ready.without_discretiser()  # the chunks have their own copy of its indices
    warm = COLD
    if earlier is not None:
        warm = WarmStart(partial(warmed, earlier, settings.family, source.schema, design), earlier.mixed)
    n_held = source.rows.held.frame.n_rows if source.rows.held else None
    with (
        waiting_for("Fitting", settings.progress),
        serial_blas(design.size if design.groups is None else 0),
        placement.in_force(),
        unchanging(settings.family),
    ):
        estimate = path.estimate(Task(ready, chunks, n_held, warm, settings.progress))
        posterior = posterior_of(settings.family, design, estimate)
    del ready, chunks
    if n * design.size > _LARGE_VALUES:
        gc.collect(0)  # JAX lets go of a call's arguments only at a collection, or at its next call
    _own_all_columns(source.sample.frame)
    warn_of_failure(estimate.solution)
    route = estimate.route.noting(placement.note)
    if placement != settings.placement:
        route = route.noting("; it stays on the host's CPU, whatever the device")
    given = {name: value for name, value in extras.items() if value is not None}
    return Fitted(
        formulas=settings.formulas,
        schema=source.schema,
        sample=source.sample.frame,
        rows=source.rows,
        design=design,
        objective=objective,
        solution=estimate.solution,
        posterior=posterior,
        held_eta=estimate.eta,
        extras={name: value if isinstance(value, str) else None for name, value in given.items()},
        route=route,
        products=estimate.products,
        mixed=estimate.mixed,
        labels=labels_of_rows(data, source.rows, source.n_read, n) if objective.hosts.count == 1 else None,
    )
