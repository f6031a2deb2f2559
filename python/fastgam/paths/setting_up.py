"""From checked arguments and data to a design, with its matrix on the rows that start the fit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from fastgam.data import Floats, Frame
from fastgam.data.sampling import SAMPLE_ROWS, thinned
from fastgam.design import Design, Discretiser, SmoothTerm, Split, block_rows
from fastgam.design.bases import Summarise, Summary, Use, summarise_frames
from fastgam.design.layout import Draft, draft_terms, lay_out
from fastgam.design.matrices.assemble import Assembled, assemble, worth_keeping
from fastgam.errors import DataError, NotSparseError, only_once
from fastgam.formula import parse_formula
from fastgam.paths import planning
from fastgam.paths.chunks import chunk_shape, padded_shape
from fastgam.paths.problems.objective import Objective
from fastgam.paths.problems.sparse_matrix import assemble_sparse
from fastgam.paths.problems.starting import Start
from fastgam.paths.rows import PIECE_ROWS, Census, Observed, Source, observe, response_variables
from fastgam.paths.settings import Settings
from fastgam.runtime.hosts import Hosts
from fastgam.smooths.evaluations import BLOCK_VALUES, pooled_summary

_PILOT_ROWS = 2**13  # enough for starting values


class SetUp(NamedTuple):
    """A model that is ready to fit.

    The pilot is all the rows on the dense and sparse paths, and otherwise a sample of about one block.
    """

    plan: planning.Plan
    objective: Objective
    model: Assembled
    pilot: Observed
    start: Start
    discretiser: Discretiser | None

    def without_discretiser(self) -> "SetUp":
        """The set-up once its chunks are built, with a note in its route of how those came out."""
        route = self.plan.route
        if self.discretiser:
            changed = ", ".join(self.discretiser.rounded_labels)
            route = route.noting(f"; rounded: {changed}" if changed else "; nothing needed rounding")
        elif route.path == "chunked":
            route = route.noting(f"; up to {self.plan.chunk_rows:,} rows at a time")
        return self._replace(plan=self.plan._replace(route=route), discretiser=None)


def _check_row_count(objective: Objective, design: Design) -> None:
    free = int(np.count_nonzero(design.identified & ~design.penalised))
    if objective.scale is None and objective.n_rows <= max(objective.gamma, 1) * free:
        raise DataError(
            f"{objective.n_rows} rows are too few to estimate a scale and {free} unpenalised coefficients "
            f"(with gamma={objective.gamma:g}). Use more rows, or fewer terms."
        )


def _pilot(settings: Settings, sample: Frame, size: int) -> Observed:
    responses = response_variables(settings.family, settings.formulas)
    classes = [variable.label for variable in responses if settings.family.capabilities.has_classes]
    with only_once(None):  # the whole response has given its warnings
        return observe(
            settings, thinned(sample, max(min(BLOCK_VALUES // size, _PILOT_ROWS), 4 * size), classes)
        )


def _on_all_hosts(hosts: Hosts, n: int, summarise: Summarise, uses: Sequence[Use]) -> list[Summary]:
    each = hosts.gather([(n, *summary) for summary in summarise(uses)])
    return [pooled_summary(parts) for parts in zip(*each, strict=True)]


def _laid_out(
    settings: Settings, source: Source, draft: Draft, path: str, discretiser: Discretiser | None = None
) -> tuple[Design, dict[SmoothTerm, list[Floats]]]:
    family, frame = settings.family, source.sample.frame
    summarise: Summarise = partial(
        summarise_frames, (piece.frame for piece in source.rows.pieces(PIECE_ROWS))
    )
    summarise = discretiser.summarise if discretiser else summarise
    if (hosts := settings.placement.hosts).count > 1:
        n_rows = sum(piece.frame.n_rows for piece in source.rows.pieces(PIECE_ROWS))
        summarise = partial(_on_all_hosts, hosts, n_rows, summarise)
    design, held = lay_out(
        draft,
        summarise,
        (lambda: frame) if path in ("dense", "sparse") else partial(thinned, frame, SAMPLE_ROWS),
        select=settings.select,
        sp=settings.sp,
        para_pen=settings.para_pen,
        drop_intercept=not family.has_intercept,
        sparse=path == "sparse",
    )
    if constants := len(family.constant_names):
        design = replace(design, names=design.names[:-constants] + family.constant_names)
    return design, held


def _objective(settings: Settings, source: Source, fast: bool) -> Objective:
    hosts = settings.placement.hosts
    return Objective(
        family=settings.family,
        census=reduce(Census.plus, hosts.gather(Census.of(settings.family, source.rows, source.n_read))),
        criterion=settings.criterion,
        gamma=settings.gamma,
        scale=settings.scale,
        fellner_schall=settings.fellner_schall,
        fast=fast,
        rho=settings.rho,
        hosts=hosts,
    )


def _set_up_sparse(settings: Settings, source: Source, draft: Draft, plan: planning.Plan) -> SetUp:
    design, observed = _laid_out(settings, source, draft, "sparse")[0], source.sample
    free_bytes = planning.check_sparse(settings, Split(design), observed.frame.n_rows)
    objective, start = _objective(settings, source, fast=False), Start.of(settings.family, observed.response)
    model = assemble_sparse(settings.family, design, observed.frame, start.weights, free_bytes)
    _check_row_count(objective, model.design)
    return SetUp(plan, objective, model, observed, start, None)


def set_up(settings: Settings, source: Source) -> SetUp:
    family, frame, rows = settings.family, source.sample.frame, source.rows
    hosts = settings.placement.hosts
    from_files, constants = rows.held is None, len(family.constant_names)
    planning.check_size(settings, frame)
    draft = draft_terms(
        (*settings.formulas, *(parse_formula("~ 1") for _ in range(constants))),
        [*settings.requests, *([] for _ in range(constants))],
        frame,
        planning.most_held(settings, frame.n_rows, from_files),
    )
    plan, refusal = planning.sparse_plan(settings, draft, from_files), None
    if plan is not None:
        try:
            return _set_up_sparse(settings, source, draft, plan)
        except NotSparseError as error:
            refusal = error
    plan = planning.choose_plan(settings, draft, source.longest, from_files, refusal)
    # Several hosts start from a sample that they share, whichever path holds their rows.
    is_dense, discretiser = plan.route.path == "dense" and hosts.count == 1, None
    if plan.route.path == "discrete" and rows.held:
        discretiser = Discretiser(rows.held.frame, settings.bins, hosts)
    design, held = _laid_out(settings, source, draft, plan.route.path, discretiser)
    del draft
    objective = _objective(settings, source, settings.fast)
    pilot = source.sample if is_dense else _pilot(settings, frame, design.size)
    start, n = Start.of(family, pilot.response), pilot.frame.n_rows
    shape = padded_shape(family, n, design.size)
    if not is_dense:
        start = replace(start, weights=start.weights * (objective.census.n_obs / n))
        shape = n, chunk_shape(family, n, design.size)[1]
    held = worth_keeping(held, n * design.size) if pilot.frame is frame else {}
    X = design.matrix(pilot.frame, shape=shape, evaluated=held)
    del held

    def all_rows() -> Iterator[tuple[Frame, Floats]]:
        return ((piece.frame, piece.response.weights) for piece in rows.pieces(block_rows(design.size)))

    is_sample = n < objective.census.n_obs
    model = assemble(design, X, pilot.frame, start.weights, all_rows if is_sample else None, hosts)
    _check_row_count(objective, model.design)
    return SetUp(plan, objective, model, pilot, start, discretiser)
