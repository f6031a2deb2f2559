"""Evaluates variables on a table and keeps the complete rows: the steps that fitting and prediction share."""

from collections.abc import Collection, Iterable, Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from fastgam.data import Column, Factor, Floats, Frame, Kind, RowValues, Table, Vector, in_order_of, text_hint
from fastgam.data.columns import owned, owned_column, repeated, values_of
from fastgam.data.convert import to_vector
from fastgam.errors import DataError, FormulaError, warn
from fastgam.formula.evaluator import CONSTANTS, Evaluator
from fastgam.formula.syntax import Literal, Name, walk
from fastgam.formula.terms import Variable, names_in

Extras: TypeAlias = Mapping[str, RowValues]  # weights, offsets and the like, by their arguments' names

SERIES = "ar_start"  # the extra that marks the first row of each autocorrelated series


def evaluate_variables(
    evaluator: Evaluator, variables: Iterable[Variable], table: Table
) -> dict[str, Vector]:
    values: dict[str, Vector] = {}
    for variable in dict.fromkeys(variables):
        if variable.label in values:
            raise FormulaError(
                f"{variable.label} is both an expression and a column's name. Rename the column."
            )
        values[variable.label] = _evaluate(evaluator, variable, table)
    return values


def _evaluate(evaluator: Evaluator, variable: Variable, table: Table) -> Vector:
    try:
        vector = evaluator.evaluate(variable.node)
    except (DataError, FormulaError) as error:
        if isinstance(variable.node, Name):
            raise
        raise type(error)(f"In {variable.label}: {error}") from error.__cause__
    if len(vector) == table.n_rows:
        return vector
    if variable.label in CONSTANTS:
        raise table.missing_column(variable.label)
    raise DataError(
        f"{variable.label} has {len(vector):,} value(s) but the data have {table.n_rows:,} rows. "
        "A variable needs one for each row."
    )


def read_extras(extras: Extras, table: Table) -> dict[str, Vector]:
    """The extras that are not None. Each may be a column's name, an array, a Series or one number."""
    values = {}
    for name, given in extras.items():
        if given is None:
            continue
        vector = table.vector(given) if isinstance(given, str) else _for_each_row(given, name, table)
        if vector.kind not in (Kind.NUMBER, Kind.LOGICAL, Kind.DURATION):
            raise DataError(f"{name} must be numbers, not {vector.kind}.{text_hint(vector.data)}")
        if len(vector) != table.n_rows:
            raise DataError(
                f"{name} has {len(vector):,} value(s) but the data have {table.n_rows:,} rows. "
                "Give one for each row, or a column's name."
            )
        if vector.numbers().ndim > 1:
            raise DataError(f"{name} has {vector.numbers().shape[1]} columns. Give one value for each row.")
        values[name] = vector
    return values


def _for_each_row(given: object, name: str, table: Table) -> Vector:
    vector = to_vector(in_order_of(table.index, given, name), name)
    if np.isscalar(given) or getattr(given, "shape", None) == ():
        return vector.take(np.zeros(table.n_rows, np.intp))
    return vector


def carry_starts(frame: Frame, table: Table, extras: Extras, pending: bool = False) -> bool:
    """Where a series starts in a row that was dropped, start it in the next row that the frame has.

    `pending` is the result for the rows before this table: whether a start still waits for such a row.
    """
    if SERIES not in frame.extras:
        return False
    flags = np.nan_to_num(read_extras({SERIES: extras[SERIES]}, table)[SERIES].numbers())
    if not np.isin(flags, (0, 1)).all():
        raise DataError(f"{SERIES} must be true in the first row of each series, and false in the others.")
    series = np.cumsum(np.append(pending, flags))
    kept = np.append(0, series[1:][frame.kept])
    frame.extras[SERIES] = (np.diff(kept) > 0).astype(float)
    return bool(series[-1] > kept[-1])


def warn_of_made_gaps(
    variables: Iterable[Variable], values: Mapping[str, Vector], inputs: Mapping[str, Vector], outcome: str
) -> None:
    """Warn where an expression is undefined although its columns are not, as log(-1) is."""
    for variable in dict.fromkeys(variables):
        if isinstance(variable.node, Name) or not (gaps := values[variable.label].missing()).any():
            continue
        if any(isinstance(part, Literal) and part.text in ("NA", "NaN") for part in walk(variable.node)):
            continue  # the gaps were asked for
        for name in names_in([variable]) & inputs.keys():
            gaps = gaps & ~inputs[name].missing()
        if gaps.any():
            warn(f"{variable.label} is undefined (NaN) in {gaps.sum():,} row(s), which {outcome}.")


def complete_rows(
    values: Mapping[str, Vector], extras: Mapping[str, Vector], n_rows: int, borrowed: Collection[str] = ()
) -> Frame:
    """The frame of the rows with no missing value. An infinite value in one of those rows is an error.

    The columns labelled in `borrowed` may stay in the user's memory, for the caller to copy later.
    """
    suspect = [(name, vector) for name, vector in (*values.items(), *extras.items()) if not _is_clean(vector)]
    kept = repeated(True, n_rows)
    for _, vector in suspect:
        kept = kept & ~vector.missing()
    for name, vector in suspect:
        if not isinstance(vector.data, Factor):
            _refuse_infinite(name, vector.data, kept)
    rows = np.flatnonzero(kept) if suspect else None

    def column_of(label: str, column: Column) -> Column:
        if rows is not None:
            return owned_column(column[rows])
        return column if label in borrowed and values_of(column).flags.c_contiguous else owned_column(column)

    numbers = {name: vector.numbers() for name, vector in extras.items()}
    return Frame(
        columns={label: column_of(label, vector.data) for label, vector in values.items()},
        n_rows=n_rows if rows is None else len(rows),
        extras={name: owned(array if rows is None else array[rows]) for name, array in numbers.items()},
        kept=kept,
        logical=frozenset(label for label, vector in values.items() if vector.kind is Kind.LOGICAL),
    )


def _is_clean(vector: Vector) -> bool:
    if isinstance(vector.data, Factor):
        return bool(vector.data.codes.min(initial=0) >= 0)
    return bool(np.isfinite(vector.data).all())


def _refuse_infinite(name: str, values: Floats, kept: NDArray[np.bool_]) -> None:
    infinite = np.isinf(values).reshape(len(kept), -1).any(axis=1) & kept
    if infinite.any():
        raise DataError(
            f"{name} is infinite in {infinite.sum():,} row(s), the first at position {infinite.argmax()}. "
            "Drop those rows, set them to NaN, or use a transform that stays finite."
        )
