"""From checked arguments and data to a fitted model."""

from __future__ import annotations

import gc
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fastgam.data import Floats
from fastgam.data.files.parquet import names_files
from fastgam.design.design import Design
from fastgam.errors import ConvergenceWarning, warn
from fastgam.introspection import snapshot
from fastgam.mixed.path import fit_mixed
from fastgam.model import agreeing, unused_arguments
from fastgam.model.refitting import warmed
from fastgam.paths import choosing
from fastgam.paths.chunks import (
    Chunk,
    Chunks,
    discretised_chunks,
    evaluated_chunks,
    linear_predictor,
    sharded,
)
from fastgam.paths.cross_products import cross_products, solve_products
from fastgam.paths.estimates import Route, Solution
from fastgam.paths.in_memory import solve
from fastgam.paths.problems.building import Start, first_log_lambda, least_squares_start
from fastgam.paths.products import CrossProducts
from fastgam.paths.rounds import solve_in_rounds
from fastgam.paths.rows.labelling import labels_of_rows
from fastgam.paths.rows.observed import Observed
from fastgam.paths.rows.sources import Source, read_source
from fastgam.paths.setting_up import SetUp, set_up
from fastgam.paths.settings import Settings
from fastgam.results.diagnostics import cautions
from fastgam.results.fitted import Fitted
from fastgam.results.posterior.dense import Posterior, posterior
from fastgam.results.posterior.sparse import SparsePosterior, sparse_posterior
from fastgam.runtime.blas import serial_blas
from fastgam.runtime.placement import Placement

_LARGE_VALUES = 2**21


def _chunks(ready: SetUp, source: Source, mesh: Any) -> Chunks:
    family, design, size = ready.objective.family, ready.model.design, ready.plan.chunk_rows
    evaluated = evaluated_chunks(family, design, source.rows, size)

    def placed(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        return (Chunk(sharded(X, mesh), observed) for X, observed in chunks)

    if ready.plan.route.path == "chunked":
        return lambda: placed(evaluated())
    held: Iterable[Chunk] = [Chunk(ready.model.matrix, ready.pilot)]
    if ready.discretiser and isinstance(source.rows, Observed):
        held = discretised_chunks(family, design, source.rows, ready.discretiser, size)
    elif ready.objective.hosts.count > 1:
        held = evaluated()
    return partial(iter, list(placed(held)))


def _estimate(
    settings: Settings, source: Source, ready: SetUp, chunks: Chunks, earlier: Fitted | None
) -> tuple[Solution, CrossProducts | None]:
    """The whole fit is one program if it can hold the rows; otherwise they pass by in chunks."""
    plan, objective, model, pilot, start, _ = ready
    design, path, is_placed = model.design, plan.route.path, settings.placement.mesh is not None
    in_pieces = path == "chunked" or objective.hosts.count > 1
    if not (in_pieces or objective.fast or objective.family.is_quadratic) and (
        path == "discrete" or is_placed
    ):
        ((X, pilot),) = chunks()
        start = Start.of(objective.family, pilot.response)
        model = replace(model, matrix=X, gram=X.weighted_gram(start.weights))
    if earlier is not None:
        start = warmed(start, earlier, settings, source, design, pilot.frame)
    if objective.family.is_quadratic and (path != "dense" or objective.rho or is_placed or in_pieces):
        beta = least_squares_start(model, design.offset(pilot.frame), start).beta[: design.size]
        products = cross_products(objective, design, chunks, beta, model.log_lambda)
        return solve_products(
            objective, design, products, first_log_lambda(model, start), settings.progress
        ), products
    if in_pieces or objective.on_working_model:
        return solve_in_rounds(objective, model, pilot, start, chunks, settings.progress), None
    return solve(objective, model, pilot, start, settings.progress), None


def _estimate_sparse(
    settings: Settings, source: Source, ready: SetUp, earlier: Fitted | None
) -> tuple[Solution, Floats, SparsePosterior]:
    _, objective, model, observed, start, _ = ready
    if earlier is not None:
        start = warmed(start, earlier, settings, source, model.design, observed.frame)
    solution = solve(objective, model, observed, start, settings.progress)
    return solution, *sparse_posterior(objective, model, observed, solution)


def _held_eta(design: Design, solution: Solution, chunks: Chunks, n: int) -> Floats:
    eta, start = np.empty((len(design.bounds) - 1, n)), 0
    for chunk in chunks():
        eta[:, start : (start := start + chunk.observed.frame.n_rows)] = linear_predictor(
            design, chunk, solution.beta
        )
    return eta


def _route(ready: SetUp) -> Route:
    route = ready.plan.route
    if ready.discretiser:
        changed = ", ".join(ready.discretiser.rounded_labels)
        return route._replace(
            reason=f"{route.reason}; {f'rounded: {changed}' if changed else 'nothing needed rounding'}"
        )
    if route.path == "chunked":
        return route._replace(reason=f"{route.reason}; up to {ready.plan.chunk_rows:,} rows at a time")
    return route


def warn_of_failure(solution: Solution) -> None:
    if solution.failure:
        message = f"The fit did not converge: {solution.failure}. Do not rely on it; see history_."
        warn(message, ConvergenceWarning)


def fit_model(settings: Settings, data: Any, extras: Mapping[str, Any], earlier: Fitted | None) -> Fitted:
    """`extras` are the weights, offset and ar_start, as the user gave them."""
    settings = replace(settings, family=snapshot(settings.family))  # a later change must not reach the fit
    choosing.check_placement(settings)
    if names_files(data):
        choosing.check_files(settings)
    with serial_blas():
        source = read_source(settings, data, extras)
        cautions.warn_of_empty_levels(settings, source)
        ready = set_up(settings, source)
        unused_arguments.check_chunk_size(settings, ready.plan, ready.model.design.size)
        if ready.objective.hosts.count > 1:
            agreeing.check_layout(ready.objective.hosts, ready, earlier)
        is_on_host = settings.mixed is not None or ready.model.design.groups is not None
        placement = Placement() if is_on_host else settings.placement
        chunks, route = _chunks(ready, source, placement.mesh), _route(ready)
        ready = ready._replace(discretiser=None)  # the chunks have their own copy of its indices
    design, objective, n = ready.model.design, ready.objective, ready.objective.census.n_obs
    covariance: Posterior | SparsePosterior
    eta: Floats | None
    mixed = None
    with serial_blas(design.size if design.groups is None else 0), placement.in_force():
        if settings.mixed:
            if earlier is not None:
                start = warmed(ready.start, earlier, settings, source, design, ready.pilot.frame)
                ready = ready._replace(start=start)
            solution, mixed, route = fit_mixed(
                settings, settings.mixed, ready, earlier.mixed if earlier else None
            )
            products, eta = None, _held_eta(design, solution, chunks, n)
            covariance = Posterior(solution.curvature, solution.inverse_root)
        elif design.groups is not None:
            products, (solution, eta, covariance) = None, _estimate_sparse(settings, source, ready, earlier)
        else:
            solution, products = _estimate(settings, source, ready, chunks, earlier)
            eta = None
            if isinstance(source.rows, Observed) and not (products and route.path == "chunked"):
                eta = _held_eta(design, solution, chunks, source.rows.frame.n_rows)
            covariance = posterior(objective, design, solution, chunks)
    if n * design.size > _LARGE_VALUES:
        gc.collect(0)  # JAX lets go of a call's arguments only at a collection, or at its next call
    warn_of_failure(solution)
    stayed = "; it stays on the host's CPU, whatever the device" * (placement != settings.placement)
    route = route._replace(reason=route.reason + placement.note + stayed)
    columns = {
        name: given if isinstance(given, str) else None for name, given in extras.items() if given is not None
    }
    return Fitted(
        settings.formulas,
        source.schema,
        source.sample.frame,
        source.rows,
        design,
        objective,
        solution,
        covariance,
        eta,
        columns,
        route,
        products,
        mixed,
        labels_of_rows(data, source.rows, source.n_read, n) if objective.hosts.count == 1 else None,
    )
