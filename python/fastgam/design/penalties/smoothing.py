"""Which smoothing parameter multiplies each penalty, and which of them are fixed."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fastgam.data import Floats, in_order_of
from fastgam.design.penalties.para_pen import ParametricPenalty
from fastgam.design.smooth_terms import SmoothTerm
from fastgam.errors import FormulaError, warn


@dataclass(frozen=True, eq=False)
class SmoothingLayout:
    """The distinct smoothing parameters. Smooths that share an `id` share theirs."""

    names: tuple[str, ...]
    given: Floats  # each one's fixed value, or -1 if it is to be estimated
    owners: tuple[tuple[int, ...], ...]  # for each smooth, the parameter of each of its penalties
    parametric_owners: tuple[tuple[int, ...], ...] = ()  # likewise for penalised parametric terms

    @property
    def all_owners(self) -> tuple[tuple[int, ...], ...]:
        return (*self.parametric_owners, *self.owners)

    @property
    def free(self) -> np.ndarray:
        return self.given < 0

    def values(self, log_free: Floats) -> Floats:
        """All the smoothing parameters, from the logarithms of the estimated ones."""
        values = self.given.copy()
        values[self.free] = np.exp(log_free)
        return values


def _names(term: SmoothTerm | ParametricPenalty) -> list[str]:
    count, named = len(term.penalties), term.penalty_names
    suffixes = [*named, *(str(k + 1) for k in range(len(named), count))] if count > 1 else [""] * count
    return [term.label + suffix for suffix in suffixes]


def smoothing_layout(
    smooths: Sequence[SmoothTerm], sp: Floats | None, parametric: Sequence[ParametricPenalty] = ()
) -> SmoothingLayout:
    """Give each penalty its smoothing parameter. Those of the parametric terms come first, as in mgcv."""
    terms: list[SmoothTerm | ParametricPenalty] = [*parametric, *smooths]
    first: dict[Hashable, int] = {}
    names: list[str] = []
    owners: list[tuple[int, ...]] = []
    for index, term in enumerate(terms):
        count = len(term.penalties)
        leader = first.setdefault(term.id, index) if term.id is not None and count else index
        if leader == index:
            owners.append(tuple(range(len(names), len(names) + count)))
            names += _names(term)
        elif count == len(owners[leader]):
            owners.append(owners[leader])
        else:
            raise FormulaError(
                f"{term.label} and {terms[leader].label} share an id but not their number of penalties."
            )
    given = _given(sp, names, [owner for of_term in owners for owner in of_term])
    _apply_terms_sp(given, terms, owners, names)
    given, split = np.where(given < 0, -1.0, given), len(parametric)
    return SmoothingLayout(tuple(names), given, tuple(owners[split:]), tuple(owners[:split]))


def _apply_terms_sp(
    given: Floats,
    terms: Sequence[SmoothTerm | ParametricPenalty],
    owners: Sequence[tuple[int, ...]],
    names: Sequence[str],
) -> None:
    """Write each term's `sp` over the model's, as in mgcv, and over that of earlier terms with its `id`."""
    for term, parameters in zip(terms, owners, strict=True):
        if term.sp is None:
            continue
        count = len(parameters)
        if len(term.sp) != count:
            raise FormulaError(f"{term.label} has {count} penalties, so sp needs {count} values.")
        for owner, value in zip(parameters, term.sp, strict=True):
            if 0 <= given[owner] != value:
                warn(
                    f"The smoothing parameter {names[owner]} was given as {given[owner]:g}, but the sp of "
                    f"{term.label} replaces that with {value:g}. Give it only once."
                )
            given[owner] = value


def _given(sp: Floats | None, names: list[str], owner_of_penalty: list[int]) -> Floats:
    given = np.full(len(names), -1.0)
    if sp is None:
        return given
    if len(sp) == len(names):
        return np.array(in_order_of(pd.Index(names), sp, "sp"), float)
    if len(sp) == len(owner_of_penalty):
        given[owner_of_penalty] = sp
        if (given[owner_of_penalty] == sp).all():
            return given
    raise FormulaError(
        f"sp has {len(sp)} values, but the model has {len(names)} smoothing parameters "
        f"({', '.join(names) or 'none'}). Give one for each, with -1 for any that should be estimated."
    )
