"""What a saved model holds: the arguments that made it, and the state that the fit left."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fastgam.data import Column, Factor, Frame
from fastgam.errors import DataError, FormulaError, only_once, warn
from fastgam.families.base import Family
from fastgam.formula import Schema
from fastgam.formula.evaluator import checked_context
from fastgam.formula.syntax.tokens import tokenise
from fastgam.introspection import outer_fingerprint
from fastgam.io import archive
from fastgam.io.codec import Decoder, Encoder, is_storable
from fastgam.io.labels import index_from_plain, index_to_plain
from fastgam.io.saved_family import family_entries, saved_family
from fastgam.paths.estimates import Solution
from fastgam.paths.problems.objective import Objective
from fastgam.paths.rows.observed import JoinedRows, NoRows, Observed, Rows
from fastgam.paths.rows.row_labels import TableLabels
from fastgam.paths.rows.sources import observe
from fastgam.paths.settings import Settings
from fastgam.results.fitted import Fitted
from fastgam.results.predictions.linear import linear_predictors

_OBJECTIVE = "census", "criterion", "gamma", "scale", "fellner_schall", "fast", "rho"
_FITTED = "design", "solution", "posterior", "extras", "route", "products", "mixed"
_FITTED_SUMS, MODEL_SUMS = ("totals", "deviance", "scale"), ("null_deviance_", "log_likelihood_")


def _attributes(owner: object, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(owner, name) for name in names}


def _extremes(column: Column) -> Column:
    if isinstance(column, Factor):
        return replace(column, codes=np.array([0, len(column.levels) - 1], np.int32))
    return np.stack([np.full(column.shape[1:], end) for end in (column.min(), column.max())])


def _outline(fitted: Fitted) -> Frame:
    """Two rows, with the ends of each covariate's range."""
    labels = (variable.label for variable in fitted.design.variables(fitted.design.blocks))
    return Frame(
        {label: _extremes(fitted.sample[label]) for label in labels}, 2, logical=fitted.sample.logical
    )


def _held_frames(rows: Rows) -> list[Frame] | None:
    """None unless all the rows are in memory."""
    if not isinstance(rows, JoinedRows):
        return [rows.frame] if isinstance(rows, Observed) else None
    parts = [_held_frames(part) for part in rows.parts]
    return None if None in parts else [frame for part in parts for frame in part or ()]


def _storable_context(fitted: Fitted, settings: Settings, with_rows: bool) -> dict[str, object]:
    """The entries that the formulas name, but for code, and for columns unless the rows are kept."""
    schema, found = fitted.schema, {}
    named = {token.text for formula in settings.formulas for token in tokenise(formula.text)}
    named |= set(schema.context)
    for name, value in (dict(settings.context or {}) | dict(schema.context)).items():
        is_wanted = name not in schema.columns or (with_rows and name in schema.context)
        if name in named and is_wanted and is_storable(value):
            found[name] = value
    return found


def keeps_rows(fitted: Fitted, asked: bool | None) -> bool:
    """Whether the file is to hold the training rows. By default it does, if they are in memory."""
    is_possible = _held_frames(fitted.rows) is not None
    if asked and not is_possible:
        raise FormulaError(
            "The model's rows are not in memory, so they cannot be saved. Leave out rows=True."
        )
    return is_possible and asked is not False


def write_model(
    path: str | os.PathLike[str],
    settings: Settings,
    arguments: Mapping[str, object],
    fitted: Fitted,
    solution: Solution,
    sums: Mapping[str, float],
    with_rows: bool,
) -> None:
    """`solution` is the fit's, perhaps with a better Hessian. `sums` has the values of MODEL_SUMS."""
    frames, arrays = _held_frames(fitted.rows) if with_rows else None, list[np.ndarray]()
    schema, context = fitted.schema, _storable_context(fitted, settings, with_rows)
    state = {
        "arguments": {**arguments, "context": context},
        "schema": _attributes(schema, ("variables", "columns", "state")),
        "used_context": [name for name in schema.context if name in context or name not in schema.columns],
        "objective": _attributes(fitted.objective, _OBJECTIVE),
        "fitted": _attributes(fitted, _FITTED) | {"solution": solution},
        "sums": _attributes(fitted, _FITTED_SUMS) | dict(sums),
        "sample": fitted.sample if frames else _outline(fitted),
        "rows": frames,
        "eta": fitted.held_eta if frames else None,
        "labels": index_to_plain(fitted.index) if frames and fitted.labels else None,
    }
    encode = Encoder(arrays)
    document = family_entries(fitted.family) | {"state": {name: encode(part) for name, part in state.items()}}
    archive.write(Path(path), document | {"objects": encode.objects}, arrays)


def _as_stored(value: object) -> str | None:
    """A digest of what a file would hold for the value, which is alike for an array and its loaded copy."""
    encode = Encoder(arrays := list[np.ndarray]())
    return outer_fingerprint((encode(value), encode.objects, arrays)).digest if is_storable(value) else None


def _warn_of_replaced(given: Mapping[str, object], saved: Mapping[str, object]) -> None:
    for name in sorted(given.keys() & saved.keys()):
        if _as_stored(given[name]) != _as_stored(saved[name]):
            warn(
                f"The model was fitted with another value of {name}, which the file holds and the model "
                f"keeps. Leave {name} out of context, or fit the model again."
            )


class SavedModel:
    """A file's contents: the `arguments` of `GAM`, the values of MODEL_SUMS, and the fit."""

    def __init__(self, state: dict[str, Any], family: Family, given: Mapping[str, object]) -> None:
        self._state, self._family, self._context = state, family, {**given, **state["arguments"]["context"]}
        _warn_of_replaced(given, state["arguments"]["context"])
        for name in (name for name in state["used_context"] if name not in self._context):
            raise FormulaError(
                f"The formula uses {name}, which a file cannot hold. "
                f"Pass load(path, context={{{name!r}: ...}})."
            )
        self.arguments = state["arguments"] | {"context": self._context, "family": family}
        self.sums = {name: state["sums"][name] for name in MODEL_SUMS}

    def fitted(self, settings: Settings) -> Fitted:
        """The fit, given the settings that `arguments` make."""
        state, context = self._state, self._context
        parts = [observe(settings, frame) for frame in state["rows"] or ()]
        fitted = Fitted(
            formulas=settings.formulas,
            schema=Schema(**state["schema"], context={name: context[name] for name in state["used_context"]}),
            sample=state["sample"],
            rows=parts[0] if len(parts) == 1 else JoinedRows(tuple(parts)) if parts else NoRows(),
            objective=Objective(self._family, **state["objective"]),
            held_eta=state["eta"],
            labels=TableLabels(index_from_plain(state["labels"])) if state.get("labels") else None,
            **state["fitted"],
        )
        vars(fitted).update({name: state["sums"][name] for name in _FITTED_SUMS})
        linear_predictors(
            fitted, _outline(fitted), fitted.design.blocks, None
        )  # its parts must suit one another
        return fitted


@contextlib.contextmanager
def opened(
    path: str | os.PathLike[str], context: Mapping[str, object] | None, family: Family | None
) -> Iterator[SavedModel]:
    """Whatever fails while the model is put together is reported as damage to the file."""
    name, given = os.fspath(path), checked_context(context)
    with open(path, "rb") as file:
        try:
            document, arrays = archive.read(file, name)
            decode = Decoder(arrays, document["objects"])
            state = {key: decode(part) for key, part in document["state"].items()}
            saved = SavedModel(state, saved_family(document, family, name), given)
            with only_once(None):  # the fit has given its warnings
                yield saved
        except (FormulaError, DataError):
            raise
        except Exception as error:
            raise DataError(
                f"{name} is damaged, or is not a model that fastgam saved ({type(error).__name__}: {error}). "
                "Use another copy, or fit the model again."
            ) from error
