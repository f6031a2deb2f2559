"""Penalties on parametric terms: the argument `para_pen`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fastgam.errors import FormulaError, suggest
from fastgam.smooths.base import Penalty
from fastgam.smooths.given_penalties import given_penalties, in_label_order

_ENTRIES = ("S", "sp", "rank")


@dataclass(frozen=True, eq=False)
class ParametricPenalty:
    """The penalties of one parametric term. Unlike a smooth's, they are used as given, without scaling."""

    label: str
    penalties: tuple[Penalty, ...]
    sp: tuple[float, ...] | None
    entry: Mapping[str, object]  # as the user gave it

    id, penalty_names = None, ()  # as a smooth has them

    def in_column_order(self, namings: Sequence[Sequence[str]]) -> "ParametricPenalty":
        """These penalties, with any DataFrame that one of the `namings` labels put in the columns' order."""
        matrices = self.entry["S"]
        listed = matrices if isinstance(matrices, list | tuple) else [matrices]
        if not any(isinstance(matrix, pd.DataFrame) for matrix in listed):
            return self
        for names in namings:
            matrices = in_label_order(matrices, names)
        return _read(self.label, {**self.entry, "S": matrices})


def _read(label: str, entry: object) -> ParametricPenalty:
    def error(message: str) -> FormulaError:
        return FormulaError(f"para_pen for {label}: {message}")

    entry = entry if isinstance(entry, Mapping) else {"S": entry}
    if strays := entry.keys() - set(_ENTRIES):
        name = strays.pop()
        raise error(f"there is no entry {name!r}; it takes S, sp and rank.{suggest(str(name), _ENTRIES)}")
    penalties = given_penalties(entry.get("S"), entry.get("rank"), error)
    if entry.get("sp") is None:
        return ParametricPenalty(label, penalties, None, entry)
    try:
        sp = np.array(entry["sp"], dtype=float, ndmin=1)
    except (TypeError, ValueError):
        sp = np.zeros(0)
    if sp.shape != (len(penalties),) or not np.isfinite(sp).all():
        raise error(f"sp needs a number for each of the {len(penalties)} penalties, with -1 to estimate one.")
    return ParametricPenalty(label, penalties, tuple(sp.tolist()), entry)


def read_para_pen(para_pen: object) -> tuple[ParametricPenalty, ...]:
    if para_pen is None:
        return ()
    if not isinstance(para_pen, Mapping):
        raise FormulaError("para_pen must map parametric terms to their penalties, as in {'X': [S1, S2]}.")
    return tuple(_read(str(label), entry) for label, entry in para_pen.items())


def in_term_order(
    given: Sequence[ParametricPenalty], namings: Mapping[str, Sequence[Sequence[str]]]
) -> list[ParametricPenalty]:
    """The penalties, labelled and ordered as the terms are in `namings`, which names each term's columns."""
    sizes = {label: len(names[0]) for label, names in namings.items()}
    labels = {label.replace(" ", ""): label for label in sizes}
    found: dict[str, ParametricPenalty] = {}
    for entry in given:
        label = labels.get("Intercept" if entry.label == "(Intercept)" else entry.label.replace(" ", ""))
        if label is None:
            raise FormulaError(
                f"para_pen names {entry.label!r}, which is not a parametric term. "
                f"They are {', '.join(sizes) or 'none'}.{suggest(entry.label, sizes)}"
            )
        if label in found:
            raise FormulaError(f"para_pen names {label} twice. Put its penalties in one list.")
        size = entry.penalties[0].size
        if size != sizes[label]:
            raise FormulaError(
                f"para_pen for {label}: the term has {sizes[label]} column(s), but its penalties are "
                f"{size} × {size}. Give a row and column for each; a factor's first level may have none."
            )
        found[label] = replace(entry.in_column_order(namings[label]), label=label)
    return [found[label] for label in sizes if label in found]
