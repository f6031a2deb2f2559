"""Reads a model's rows, with their response, from a table or from Parquet or CSV files."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastgam.data import Column, Factor, Floats, Frame, RowValues, Table, listing
from fastgam.data.columns import repeated
from fastgam.data.files.parquet import are_parquet_paths
from fastgam.data.files.paths import are_paths
from fastgam.errors import DataError, only_once, warn
from fastgam.families.base import Family
from fastgam.families.reading import numeric_response
from fastgam.formula import Formula, Schema, Variable, model_frame, survey
from fastgam.formula.rows import carry_starts
from fastgam.formula.syntax import Call
from fastgam.paths.rows import meanings
from fastgam.paths.rows.observed import PIECE_ROWS, Observed, Rows
from fastgam.paths.settings import Settings


def response_variables(family: Family, formulas: Sequence[Formula]) -> list[Variable]:
    """The parts of a Cox model's `cbind(time, stratum)` are read apart, so the stratum can be a factor."""
    variables = [formula.response for formula in formulas if formula.response is not None]
    node = variables[0].node
    parts = node.arguments if isinstance(node, Call) and node.function == "cbind" else ()
    if parts and family.capabilities.is_survival:
        return [Variable.of(part) for _, part in parts]
    return variables


def as_codes(column: Column) -> Floats:
    return column.codes.astype(float) if isinstance(column, Factor) else column


def response_column(family: Family, frame: Frame, variables: Sequence[Variable]) -> Column:
    if len(variables) == 1:
        return frame[variables[0].label]
    columns = [frame[variable.label] for variable in variables]
    if family.capabilities.is_survival:
        columns[1] = as_codes(columns[1])
    names = (variable.label for variable in variables)
    numbers = [numeric_response(*pair, family.name) for pair in zip(columns, names, strict=True)]
    return np.column_stack(numbers)


class Source(NamedTuple):
    """A model's rows, with what was learnt of its variables."""

    schema: Schema
    sample: Observed  # all the rows, unless they are very many, and in files or on several hosts
    rows: Rows
    n_read: int
    longest: int  # the most rows that come at once


def _variables(settings: Settings) -> list[Variable]:
    formulas = settings.formulas
    covariates = (variable for formula in formulas for variable in formula.covariates)
    offsets = (variable for formula in formulas for variable in formula.offsets)
    mixed = settings.mixed.variables if settings.mixed else ()
    responses = response_variables(settings.family, formulas)
    return list(dict.fromkeys([*responses, *covariates, *offsets, *mixed]))


def _response_name(settings: Settings) -> str:
    return ", ".join(variable.label for variable in response_variables(settings.family, settings.formulas))


def observe(settings: Settings, frame: Frame) -> Observed:
    """The frame with its checked response."""
    family, weights = settings.family, frame.extras.get("weights")
    if weights is None:
        weights = repeated(1.0, frame.n_rows)
    elif (weights < 0).any():
        raise DataError(
            f"weights has {np.count_nonzero(weights < 0)} negative values. They must be zero or more."
        )
    column = response_column(family, frame, response_variables(family, settings.formulas))
    response = family.response(column, weights, _response_name(settings))
    if settings.rho and not response.weights.all():
        raise DataError("With rho, a row of weight zero would break its series. Drop such rows.")
    return Observed(frame, response)


@dataclass(frozen=True, eq=False)
class FileRows(Rows):
    """Rows that are read from their files for each pass."""

    settings: Settings
    schema: Schema
    source: survey.FileFrames

    def pieces(self, size: int) -> Iterator[Observed]:
        for piece, frame in self.source.frames(self.schema, size):
            with survey.naming(piece), only_once(self.source.warned):
                observed = observe(self.settings, frame)
            yield observed

    def positions(self) -> NDArray[np.int64]:
        frames = self.source.frames(self.schema, PIECE_ROWS)
        positions = [piece.rows.start + np.flatnonzero(frame.kept) for piece, frame in frames]
        return np.concatenate([np.zeros(0, np.int64), *positions])


def _with_csv_read(settings: Settings, data: object, extras: Mapping[str, RowValues]) -> object:
    """The table that CSV files hold. Any other data are returned as they are."""
    if not are_paths(data) or are_parquet_paths(data):
        return data
    from fastgam.data.files.csv_files import read_csv_files

    variables = _variables(settings)
    columns, doubts = read_csv_files(data, survey.wanted_columns(variables, extras))
    survey.warn_of_doubts(doubts, variables)
    survey.warn_of_unmatched_series(extras)
    return columns


def read_source(settings: Settings, data: object, extras: Mapping[str, RowValues]) -> Source:
    """The model's rows. `extras` are the weights, offset and ar_start, as the user gave them.

    The frame of a table still shares its covariates with that table.
    """
    data = _with_csv_read(settings, data, extras)
    if are_parquet_paths(data) or settings.placement.hosts.count > 1:
        files = survey.FileFrames(data, _variables(settings), extras, settings.placement.hosts)
        frame, schema = files.survey(settings.context)
        with only_once(files.warned):
            sample = observe(settings, frame)
        rows: Rows = FileRows(settings, schema, files)
        if settings.placement.hosts.count > 1:
            if (first := next(rows.pieces(PIECE_ROWS), None)) is None:
                raise DataError("A host has no complete row. Give it some, or leave it out.")
            rows = rows if are_parquet_paths(data) else first
        source = Source(schema, sample, rows, files.files.n_rows, files.files.longest)
    else:
        table, variables = Table(data), _variables(settings)
        responses = response_variables(settings.family, settings.formulas)
        # The fit copies the covariates at its end, when it has let go of its own large arrays.
        borrowed = [variable.label for variable in variables if variable not in responses]
        frame, schema = model_frame(
            table,
            responses=[],
            covariates=variables,
            extras=extras,
            context=settings.context,
            borrowed=borrowed,
        )
        carry_starts(frame, table, extras)
        sample = observe(settings, frame)
        source = Source(schema, sample, sample, table.n_rows, frame.n_rows)
    if not sample.response.weights.any():
        raise DataError("Every row has a weight of zero, so there is nothing to fit.")
    settings.family.check_variety(sample.response, _response_name(settings))
    meanings.warn_of_surprises(settings, source.schema)
    return source


def further_rows(
    settings: Settings, schema: Schema, data: object, extras: Mapping[str, RowValues]
) -> tuple[Sequence[Rows], int]:
    """More rows of a fitted model's variables, if any is complete; and how many were read."""
    data = _with_csv_read(settings, data, extras)
    if are_parquet_paths(data):
        files = survey.FileFrames(data, _variables(settings), extras)
        return [FileRows(settings, schema, files)], files.files.n_rows
    table = Table(data)
    frame = schema.frame(table, _variables(settings), extras=extras, gaps="were dropped")
    carry_starts(frame, table, extras)
    return [observe(settings, frame)] if frame.n_rows else [], table.n_rows


def warn_of_empty_levels(settings: Settings, source: Source) -> None:
    frame, weights = source.sample.frame, source.sample.response.weights
    for call in (call for formula in settings.formulas for call in formula.smooths):
        if call.by is None or not isinstance(by := frame[call.by.label], Factor):
            continue
        if unused := source.schema.unused_levels.get(call.by.label):
            warn(
                f"{call.text}: {call.by.label} has no rows at {listing(unused)}, so there is no smooth there."
            )
        if source.rows is source.sample and not (sums := np.bincount(by.codes, weights)).all():
            levels = listing([by.levels[j] for j in np.flatnonzero(sums == 0)])
            warn(
                f"{call.text}: {call.by.label} has only weights of zero at {levels}, so the smooth there is "
                "zero."
            )
