"""Saving and opening a model: its specification, the parts of it that are code, and the report of damage."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from fastgam.data import Frame
from fastgam.engine.solution import Solution
from fastgam.errors import DataError, FormulaError, only_once, warn
from fastgam.families.base import Family
from fastgam.formula.evaluator import checked_context
from fastgam.formula.syntax.tokens import tokenise
from fastgam.introspection import outer_fingerprint
from fastgam.io import archive
from fastgam.io.bases import NAMED_VALUES, VALUE, is_storable
from fastgam.io.fits import read_fit, write_fit
from fastgam.io.forms import Plain
from fastgam.io.migration import migrated
from fastgam.io.saved_family import family_entry, saved_family
from fastgam.io.terms import read_bases
from fastgam.paths.rows import Rows
from fastgam.paths.settings import Settings
from fastgam.results.fitted import Fitted

# The model's attributes that need its rows, and their names among the document's statistics.
MODEL_SUMS = {"null_deviance_": "null_deviance", "log_likelihood_": "log_likelihood"}
# These public arguments of `GAM` are the specification's options. One that is None is left out.
OPTIONS = ["select", "gamma", "scale", "sp", "knots", "para_pen", "rho", "random", "correlation"]
OPTIONS += ["execution_path", "discrete", "chunk_size", "progress"]


def _held_frames(rows: Rows) -> list[Frame] | None:
    """The frames of the rows; or None, unless they are all in memory."""
    parts = [part.held for part in rows.each_part()]
    return [part.frame for part in parts if part] if all(parts) else None


def _storable_context(fitted: Fitted, settings: Settings, with_rows: bool) -> dict[str, object]:
    """The entries that the formulas name, but for code, and for columns unless the rows are kept."""
    schema, found = fitted.schema, {}
    named = {token.text for formula in settings.formulas for token in tokenise(formula.text)}
    named |= set(schema.context)
    for name, value in (dict(settings.context or {}) | dict(schema.context)).items():
        is_wanted = name not in schema.columns or (with_rows and name in schema.context)
        if name in named and is_wanted and is_storable(value):
            found[name] = value
    return dict(sorted(found.items()))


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
    """Write the file. `solution` is the fit's, perhaps with a better Hessian; `sums` has the MODEL_SUMS."""
    schema, context = fitted.schema, _storable_context(fitted, settings, with_rows)
    specification = {
        "formulas": arguments["formula"],
        "family": family_entry(fitted.family),
        "method": arguments["method"],
        "options": {name: VALUE.write(arguments[name]) for name in OPTIONS if arguments[name] is not None},
        "context": NAMED_VALUES.write(context),
        "needs": [name for name in schema.context if name in context or name not in schema.columns],
    }
    document = write_fit(fitted, solution, _held_frames(fitted.rows) if with_rows else None)
    document["statistics"] |= {entry: float(sums[name]) for name, entry in MODEL_SUMS.items()}
    archive.write(Path(path), {"specification": specification} | document)


def _as_stored(value: object) -> str | None:
    """A digest of what a file would hold for the value, which is alike for an array and its loaded copy."""
    return outer_fingerprint(archive.flattened(VALUE.write(value))).digest if is_storable(value) else None


def _warn_of_replaced(given: Mapping[str, object], saved: Mapping[str, object]) -> None:
    for name in sorted(given.keys() & saved.keys()):
        if _as_stored(given[name]) != _as_stored(saved[name]):
            warn(
                f"The model was fitted with another value of {name}, which the file holds and the model "
                f"keeps. Leave {name} out of context, or fit the model again."
            )


class SavedModel:
    """A file's contents: the `arguments` of `GAM`, the values of MODEL_SUMS, and the fit."""

    def __init__(self, document: Plain, name: str, family: Family | None, given: Plain) -> None:
        specification = document["specification"]
        self._document, self._bases = document, read_bases(document["terms"])
        family = saved_family(specification["family"], family, name)
        saved = NAMED_VALUES.read(specification["context"])
        _warn_of_replaced(given, saved)
        context, needs = {**given, **saved}, specification["needs"]
        if missing := [needed for needed in needs if needed not in context]:
            raise FormulaError(
                f"The formula uses {missing[0]}, which a file cannot hold. "
                f"Pass load(path, context={{{missing[0]!r}: ...}})."
            )
        self._used_context = {needed: context[needed] for needed in needs}
        options = specification["options"]
        self.arguments: dict[str, Any] = {
            "formula": specification["formulas"],
            "family": family,
            "method": specification["method"],
            "context": context,
            **{option: VALUE.read(options[option]) for option in OPTIONS if option in options},
        }
        self.sums = {field: document["statistics"][entry] for field, entry in MODEL_SUMS.items()}

    def fitted(self, settings: Settings) -> Fitted:
        """The fit, given the settings that `arguments` make."""
        return read_fit(self._document, settings, self._bases, self._used_context)


@contextlib.contextmanager
def opened(
    path: str | os.PathLike[str], context: Mapping[str, object] | None, family: Family | None
) -> Iterator[SavedModel]:
    """The file's contents. Whatever fails while the model is put together is reported as damage to it."""
    name, given = os.fspath(path), checked_context(context)
    with open(path, "rb") as file:
        try:
            document = archive.read(file, name)
            if document["version"] == 1:
                document = migrated(document, family, name)
            saved = SavedModel(document, name, family, given)
            with only_once(None):  # the fit has given its warnings
                yield saved
        except (FormulaError, DataError):
            raise
        except Exception as error:
            raise DataError(
                f"{name} is damaged, or is not a model that fastgam saved ({type(error).__name__}: {error}). "
                "Use another copy, or fit the model again."
            ) from error
