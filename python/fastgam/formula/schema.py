"""Builds the model frame for fitting, and remembers enough to build its like from new data."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fastgam.data import Factor, Frame, Table, Vector
from fastgam.data.levels import drop_unused, listing, unseen_levels
from fastgam.errors import DataError, warn
from fastgam.formula.evaluator import Evaluator, checked_context
from fastgam.formula.rows import Extras, complete_rows, evaluate_variables, read_extras, warn_of_made_gaps
from fastgam.formula.sources import Description, NewColumns, TrainingColumns, aligned_context, per_row_entries
from fastgam.formula.terms import Variable, names_in
from fastgam.introspection import snapshot


@dataclass(frozen=True, eq=False)
class Schema:
    """What prediction must know of the training data."""

    variables: Mapping[str, Description]  # by label, with only the levels that the fit saw
    columns: Mapping[str, Description]  # the columns that the variables are computed from
    state: Mapping[str, object]  # what poly(), scale(), mean() and the like learnt, by the call's text
    context: Mapping[str, object]  # only the entries that the variables use
    unused_levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # that the fit dropped

    def frame(
        self,
        table: Table,
        variables: Sequence[Variable],
        *,
        extras: Extras | None = None,
        open_levels: Collection[str] = (),
        any_levels: Collection[str] = (),
        any_width: Collection[Variable] = (),
        gaps: str = "are predicted as NaN",
    ) -> Frame:
        """The complete rows of `variables` in new data, with factors coded as in training.

        A level that training lacked is an error, except in the variables labelled in `open_levels`: there
        the row is kept with the code -1, and a warning says so. Those in `any_levels` keep such
        levels, after the fitted ones. The variables in `any_width` need not keep their number of columns.
        `gaps` tells a warning what becomes of rows in which an expression is undefined.
        """
        described = _with_any_width(self.variables, {variable.label for variable in any_width})
        per_row = {name: value for name, value in self.context.items() if name in self.columns}
        per_row = aligned_context(per_row, variables, table, allow_longer=False)
        columns = NewColumns(table, _with_any_width(self.columns, names_in(any_width)), per_row)
        values = evaluate_variables(Evaluator(columns, self.context, self.state), variables, table)
        values = {label: described[label].conform(label, vector) for label, vector in values.items()}
        warn_of_made_gaps(variables, values, columns.found, gaps)
        frame = complete_rows(values, read_extras(extras or {}, table), table.n_rows)
        for label, column in frame.columns.items():
            if isinstance(column, Factor) and label not in any_levels:
                frame.columns[label] = self._known_levels_only(label, column, label in open_levels)
        return frame

    def _known_levels_only(self, label: str, factor: Factor, is_open: bool) -> Factor:
        levels = self.variables[label].levels or ()
        unseen = unseen_levels(factor, len(levels))
        if not unseen:
            return Factor(factor.codes, levels, factor.ordered)
        what = "a level" if len(unseen) == 1 else "levels"
        problem = f"{label} has {what} unseen in fitting: {listing(unseen)}."
        if not is_open:
            raise DataError(f"{problem} The fitted levels are {listing(levels)}. Recode or drop those rows.")
        warn(f"{problem} The effect of an unseen level is predicted at zero.")
        codes = np.where(factor.codes < len(levels), factor.codes, np.int32(-1))
        return Factor(codes, levels, factor.ordered)


def _with_any_width(fitted: Mapping[str, Description], names: Collection[str]) -> dict[str, Description]:
    return {name: replace(kind, any_width=True) if name in names else kind for name, kind in fitted.items()}


def model_frame(
    table: Table,
    *,
    responses: Sequence[Variable],
    covariates: Sequence[Variable],
    extras: Extras | None = None,
    context: Mapping[str, object] | None = None,
    borrowed: Collection[str] = (),
) -> tuple[Frame, Schema]:
    """Evaluate a model's variables, dropping the rows with a missing value and the levels left unused.

    Each of `extras`, such as the weights, is a column's name or an array with a value for each row.
    `borrowed` is as for `complete_rows`.
    """
    variables = [*responses, *covariates]
    context = aligned_context(checked_context(context), variables, table, allow_longer=True)
    columns = TrainingColumns(table, context)
    evaluator = Evaluator(columns, context)
    values = evaluate_variables(evaluator, variables, table)
    extra_values = read_extras(extras or {}, table)
    inputs = columns.found | per_row_entries(evaluator.used_context, table.n_rows)
    frame = complete_rows(values, extra_values, table.n_rows, borrowed)
    if frame.n_rows == 0:
        raise _no_rows_left({**extra_values, **values}, table.n_rows)
    if frame.n_rows < table.n_rows:
        warn_of_made_gaps(variables, values, inputs, "were dropped")
    unused = {}
    for label, column in frame.columns.items():
        if isinstance(column, Factor):
            frame.columns[label] = used = drop_unused(column)
            if len(used.levels) < len(column.levels):
                unused[label] = tuple(sorted(set(column.levels) - set(used.levels)))
    described = {label: Description.of(Vector(frame[label], vector.kind)) for label, vector in values.items()}
    entries = evaluator.used_context.items()
    return frame, Schema(
        variables=described,
        columns={name: Description.of(vector) for name, vector in inputs.items()},
        state=evaluator.state,
        # A later change to the user's array, Series or list must not change the model.
        context={name: value if callable(value) else snapshot(value) for name, value in entries},
        unused_levels=unused,
    )


def _no_rows_left(values: Mapping[str, Vector], n_rows: int) -> DataError:
    if n_rows == 0:
        return DataError("The data have no rows.")
    gaps = {name: int(vector.missing().sum()) for name, vector in values.items()}
    worst = sorted((name for name in gaps if gaps[name]), key=lambda name: -gaps[name])[:5]
    counts = ", ".join(f"{name} in {gaps[name]:,}" for name in worst)
    return DataError(
        f"No rows are left once those with a missing value are dropped. Of {n_rows:,} rows, these are "
        f"missing or undefined: {counts}. Fill the gaps, or leave those variables out."
    )
