"""The weights with which new responses are drawn, and where their series start."""

import numpy as np

from fastgam.data import Floats, Frame, RowValues, Table
from fastgam.errors import DataError, FormulaError, warn
from fastgam.formula.rows import SERIES, carry_starts, read_extras
from fastgam.paths.rows import PIECE_ROWS, response_variables
from fastgam.results.fitted import Fitted
from fastgam.results.predictions import new_data


def weights_count_repeats(fitted: Fitted) -> bool:
    """Whether a weight says how often its row occurred, and not how precise it is."""
    if not fitted.has_rows:
        return fitted.family.weights_count_repeats(np.zeros(0))
    pieces = fitted.rows.pieces(PIECE_ROWS)
    return all(fitted.family.weights_count_repeats(piece.response.y) for piece in pieces)


def _given_or_fitted(fitted: Fitted, name: str, table: Table, given: RowValues) -> RowValues:
    """What was given for the new rows, or else the column that the fit named if they have it; or None."""
    if given is None and fitted.extras.get(name) in table:
        return fitted.extras[name]
    return given


def _trials(fitted: Fitted, table: Table, frame: Frame) -> Floats | None:
    """The new rows' successes plus failures, if the response has those two columns; 1 where not known."""
    response = response_variables(fitted.family, fitted.formulas)[0]
    has_two_columns = fitted.schema.variables[response.label].row_shape == (2,)
    if not (fitted.family.capabilities.has_trials and has_two_columns):
        return None
    trials = np.full(frame.n_rows, np.nan)
    if all(name in table for name in fitted.source_columns(response)):
        counts = fitted.schema.frame(table, [response])
        trials = new_data.aligned(np.asarray(counts[response.label]).sum(axis=1), counts)[frame.kept]
    if n_unknown := int(np.isnan(trials).sum()):
        warn(
            f"{response.label} is missing in {n_unknown:,} of the new rows, so each is taken as one trial. "
            "Give their numbers of trials as weights=."
        )
    return np.nan_to_num(trials, nan=1.0)


def _new_weights(fitted: Fitted, table: Table, given: RowValues, frame: Frame) -> Floats:
    weights = _trials(fitted, table, frame) if given is None else None
    if weights is None and (given := _given_or_fitted(fitted, "weights", table, given)) is not None:
        weights = read_extras({"weights": given}, table)["weights"].numbers()[frame.kept]
    if weights is None:
        if "weights" in fitted.extras and not weights_count_repeats(fitted):
            warn(
                "The model was fitted with weights, but the new rows have none, so each has a weight of 1. "
                "Give theirs as weights=, or weights=1."
            )
        return np.ones(frame.n_rows)
    if (weights < 0).any():
        raise DataError("weights has negative values. They must be zero or more.")
    return weights


def draw_weights(fitted: Fitted, newdata: new_data.NewData, given: RowValues, frame: Frame) -> Floats:
    """The weight of each of the frame's rows. A row with a weight of zero, or a missing one, has no draw."""
    family = fitted.family
    if newdata is not None:
        weights = _new_weights(fitted, Table(newdata), given, frame)
    elif given is not None:
        raise DataError("weights= applies to new data. Pass the table as newdata.")
    else:
        responses = fitted.responses()
        weights = np.concatenate([response.weights for response in responses])
        if family.capabilities.has_trials:
            trials = np.concatenate([family.draw_weights(response) for response in responses])
            weights = np.where(weights > 0, trials, 0)
    is_drawn = weights > 0
    if (weights[is_drawn] != 1).any() and weights_count_repeats(fitted):
        warn(
            f"In this {family.name} model a weight counts repeats of its row, so the weights have no part in "
            "the draws: each is of one response. Put an exposure in an offset, or a spread in a formula."
        )
        return 1.0 * is_drawn
    return weights


def series_starts(fitted: Fitted, newdata: new_data.NewData, given: RowValues, frame: Frame) -> Floats:
    """1 in each of the frame's rows that starts a series of AR(1) residuals, and 0 in the others."""
    if given is not None and (newdata is None or not fitted.objective.rho):
        raise FormulaError("ar_start= applies to the new data of a model with rho. Leave it out.")
    if newdata is not None and fitted.objective.rho:
        table = Table(newdata)
        if (given := _given_or_fitted(fitted, SERIES, table, given)) is not None:
            frame = Frame({}, frame.n_rows, {SERIES: np.zeros(frame.n_rows)}, frame.kept)
            carry_starts(frame, table, {SERIES: given})
        elif SERIES in fitted.extras:
            warn(
                "The model was fitted with ar_start, but the new rows have none, so they are one series. "
                "Mark their first rows with ar_start=, or give ar_start=False."
            )
    return frame.extras.get(SERIES, np.zeros(frame.n_rows))
