"""What a saved model holds: the arguments that made it, and the state that the fit left."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from fastgam.columns import Column, Factor
from fastgam.errors import DataError, FormulaError, only_once, warn
from fastgam.families.base import Family
from fastgam.fit.objective import Objective
from fastgam.fit.rows import JoinedRows, NoRows, Observed, Rows
from fastgam.formula import Frame, Schema
from fastgam.formula.evaluator import checked_context
from fastgam.inference.fitted import Fitted
from fastgam.inference.prediction import linear_predictors
from fastgam.inference.row_labels import TableLabels
from fastgam.introspection import outer_fingerprint
from fastgam.model.results import Results
from fastgam.model.saved_family import family_entries, saved_family
from fastgam.model.sources import observe
from fastgam.storage import archive
from fastgam.storage.codec import Decoder, Encoder, is_storable
from fastgam.storage.labels import index_from_plain, index_to_plain
from fastgam.syntax.tokens import tokenise

Model = TypeVar("Model", bound=Results)

_OBJECTIVE = "census", "criterion", "gamma", "scale", "fellner_schall", "fast", "rho"
_FITTED = "design", "solution", "posterior", "extras", "route", "products", "mixed"
_FITTED_SUMS, _MODEL_SUMS = ("totals", "deviance", "scale"), ("null_deviance_", "log_likelihood_")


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


def _storable_context(model: Results, with_rows: bool) -> dict[str, object]:
    """The entries that the formulas name, but for code, and for columns unless the rows are kept."""
    schema, found = model._fitted.schema, {}
    named = {token.text for formula in model._settings.formulas for token in tokenise(formula.text)}
    named |= set(schema.context)
    for name, value in (dict(model._settings.context or {}) | dict(schema.context)).items():
        is_wanted = name not in schema.columns or (with_rows and name in schema.context)
        if name in named and is_wanted and is_storable(value):
            found[name] = value
    return found


def write_model(
    model: Results, arguments: Mapping[str, Any], path: str | os.PathLike[str], rows: bool | None
) -> None:
    fitted, arrays = model._fitted, list[np.ndarray]()
    frames = None if rows is False else _held_frames(fitted.rows)
    if rows and frames is None:
        raise FormulaError(
            "The model's rows are not in memory, so they cannot be saved. Leave out rows=True."
        )
    schema, context = fitted.schema, _storable_context(model, frames is not None)
    # Without the rows, the exact Hessian could not be computed later.
    solution = fitted.solution if frames and "exact_solution" not in vars(fitted) else fitted.exact_solution
    state = {
        "arguments": {**arguments, "context": context},
        "schema": _attributes(schema, ("variables", "columns", "state")),
        "used_context": [name for name in schema.context if name in context or name not in schema.columns],
        "objective": _attributes(fitted.objective, _OBJECTIVE),
        "fitted": _attributes(fitted, _FITTED) | {"solution": solution},
        "sums": _attributes(fitted, _FITTED_SUMS) | _attributes(model, _MODEL_SUMS),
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


def _restored(
    make: Callable[..., Model], state: dict[str, Any], family: Family, given: Mapping[str, object]
) -> Model:
    context = {**given, **state["arguments"]["context"]}
    _warn_of_replaced(given, state["arguments"]["context"])
    for name in (name for name in state["used_context"] if name not in context):
        raise FormulaError(
            f"The formula uses {name}, which a file cannot hold. Pass load(path, context={{{name!r}: ...}})."
        )
    with only_once(None):
        model = make(**state["arguments"] | {"context": context}, family=family)
        parts = [observe(model._settings, frame) for frame in state["rows"] or ()]
    fitted = Fitted(
        formulas=model._settings.formulas,
        schema=Schema(**state["schema"], context={name: context[name] for name in state["used_context"]}),
        sample=state["sample"],
        rows=parts[0] if len(parts) == 1 else JoinedRows(tuple(parts)) if parts else NoRows(),
        objective=Objective(family, **state["objective"]),
        held_eta=state["eta"],
        labels=TableLabels(index_from_plain(state["labels"])) if state.get("labels") else None,
        **state["fitted"],
    )
    model._set_state(fitted)
    vars(fitted).update({name: state["sums"][name] for name in _FITTED_SUMS})
    vars(model).update({name: state["sums"][name] for name in _MODEL_SUMS})
    linear_predictors(fitted, _outline(fitted), fitted.design.blocks, None)  # its parts must suit one another
    return model


def read_model(
    make: Callable[..., Model],
    path: str | os.PathLike[str],
    context: Mapping[str, object] | None,
    family: Family | None,
) -> Model:
    name, given = os.fspath(path), checked_context(context)
    with open(path, "rb") as file:
        try:
            document, arrays = archive.read(file, name)
            decode = Decoder(arrays, document["objects"])
            state = {key: decode(part) for key, part in document["state"].items()}
            return _restored(make, state, saved_family(document, family, name), given)
        except (FormulaError, DataError):
            raise
        except Exception as error:
            raise DataError(
                f"{name} is damaged, or is not a model that fastgam saved ({type(error).__name__}: {error}). "
                "Use another copy, or fit the model again."
            ) from error
