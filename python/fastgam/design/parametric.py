"""The parametric columns of a model matrix.

The columns have formulaic's names, and it decides which factors of an interaction take contrasts. It is shown
only a two-row table of stand-ins, never the user's text or data. The columns are computed here, as row-wise
Kronecker products.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastgam.data import Column, Factor, Floats, Frame
from fastgam.data.columns import text_hint, values_of
from fastgam.data.levels import LOGICAL_LEVELS
from fastgam.errors import DataError, FormulaError
from fastgam.formula import Formula, Variable

MAX_COLUMNS = 10_000

# While the structure is decided, variables go by number. A block is a product of variables, each with
# whether it is reduced to contrasts; the intercept is the empty product.
_Term: TypeAlias = tuple[int, ...]
_Block: TypeAlias = tuple[tuple[int, bool], ...]
_Structure: TypeAlias = tuple[tuple[_Block, ...], ...]


@dataclass(frozen=True, eq=False)
class Coding:
    """One variable's columns: an indicator for each level code in `indicated`, or else its own numbers."""

    label: str
    names: tuple[str, ...]
    indicated: NDArray[np.int32] | None = None

    def evaluate(self, column: Column) -> NDArray[np.float64 | np.bool_]:
        values = values_of(column)
        if self.indicated is None:
            return values.reshape(len(values), len(self.names)).astype(float, copy=False)
        return values[:, None] == self.indicated


@dataclass(frozen=True, eq=False)
class ParametricTerm:
    """One term: its place among the parametric columns, and the products of codings that fill it."""

    label: str
    columns: slice
    variables: tuple[Variable, ...]
    blocks: tuple[tuple[Coding, ...], ...]

    basis = by = level = None  # what only a smooth has

    @property
    def covariates(self) -> tuple[Variable, ...]:
        return self.variables

    @property
    def size(self) -> int:
        return self.columns.stop - self.columns.start

    def margins(self, frame: Frame) -> list[Floats]:
        """No margins: unlike a smooth, the term is evaluated straight from the frame."""
        return []

    def width(self, frame: Frame) -> None:
        """None: even a matrix gives the term columns, and is not summed over."""

    def offset(self, frame: Frame) -> float:
        return 0.0

    def levels(self, frame: Frame) -> list[str]:
        """The level that each column indicates, if the term is one factor; otherwise none."""
        codings = [coding for block in self.blocks for coding in block]
        if len(codings) != 1 or codings[0].indicated is None:
            return []
        levels = _levels(codings[0].label, frame)
        return [levels[code] for code in codings[0].indicated]

    def evaluate(self, frame: Frame) -> Floats:
        """The term's columns. Within a block the first variable varies fastest."""
        matrix = np.empty((frame.n_rows, self.size))
        start = 0
        for block in self.blocks:
            parts = [coding.evaluate(frame[coding.label]) for coding in block]
            values: NDArray = parts[0] if parts else np.ones((1, 1))
            for part in parts[1:]:
                width = part.shape[1] * values.shape[1]
                values = (part[:, :, None] * values[:, None, :]).reshape(frame.n_rows, width)
            matrix[:, start : start + values.shape[1]] = values
            start += values.shape[1]
        return matrix


@dataclass(frozen=True, eq=False)
class Parametric:
    """The intercept and the other parametric terms, with formulaic's name for each column."""

    names: tuple[str, ...]
    terms: tuple[ParametricTerm, ...]

    @property
    def n_columns(self) -> int:
        return len(self.names)

    def without_intercept(self) -> Parametric:
        """The other terms, coded as they are. The first term must be the intercept."""
        moved = (replace(t, columns=slice(t.columns.start - 1, t.columns.stop - 1)) for t in self.terms[1:])
        return Parametric(self.names[1:], tuple(moved))


def parametric_terms(formula: Formula, frame: Frame) -> Parametric:
    """Code a formula's parametric terms by treatment contrasts, with the levels that `frame` has."""
    terms = ((), *formula.parametric) if formula.intercept else formula.parametric
    variables = list(dict.fromkeys(variable for term in terms for variable in term))
    numbers = {variable: number for number, variable in enumerate(variables)}
    levels = [_levels(variable.label, frame) for variable in variables]
    factors = frozenset(number for number, found in enumerate(levels) if found)
    structure = _structure(tuple(tuple(numbers[variable] for variable in term) for term in terms), factors)
    needed = {part for blocks in structure for block in blocks for part in block}
    codings = {
        (number, reduced): _coding(variables[number].label, frame, levels[number], reduced)
        for number, reduced in needed
    }
    names: list[str] = []
    coded = []
    for term, numbered_blocks in zip(terms, structure, strict=True):
        label = ":".join(variable.label for variable in term) or "Intercept"
        blocks = tuple(tuple(codings[part] for part in block) for block in numbered_blocks)
        start = len(names)
        _check_size(label, start, blocks, frame)
        names += (name for block in blocks for name in _column_names(block))
        coded.append(ParametricTerm(label, slice(start, len(names)), term, blocks))
    return Parametric(tuple(names), tuple(coded))


def _levels(label: str, frame: Frame) -> tuple[str, ...]:
    """The levels of a variable that acts as a factor; none for numbers."""
    column = frame[label]
    if not isinstance(column, Factor):
        return LOGICAL_LEVELS if label in frame.logical and column.ndim == 1 else ()
    if len(column.levels) < 2:
        raise DataError(f"{label} has only one level, {column.levels[0]!r}, in the rows used. Leave it out.")
    return column.levels


def _coding(label: str, frame: Frame, levels: tuple[str, ...], reduced: bool) -> Coding:
    if not levels:
        shape = np.asarray(frame[label]).shape
        names = [f"{label}[{j + 1}]" for j in range(shape[1])] if len(shape) == 2 else [label]
        return Coding(label, tuple(names))
    indicated = range(int(reduced), len(levels))
    names = [f"{label}[T.{levels[code]}]" if reduced else f"{label}[{levels[code]}]" for code in indicated]
    return Coding(label, tuple(names), np.array(indicated, dtype=np.int32))


def _column_names(block: tuple[Coding, ...]) -> Iterator[str]:
    for names in product(*(coding.names for coding in reversed(block))):
        yield ":".join(reversed(names)) or "Intercept"


def _check_size(label: str, n_before: int, blocks: tuple[tuple[Coding, ...], ...], frame: Frame) -> None:
    width = sum(math.prod(len(coding.names) for coding in block) for block in blocks)
    if n_before + width > MAX_COLUMNS:
        columns = (frame[coding.label] for coding in blocks[-1])
        hint = next((text_hint(column) for column in columns if isinstance(column, Factor)), "")
        raise FormulaError(
            f"The term {label} needs {width:,} columns, and the parametric terms may have {MAX_COLUMNS:,} in "
            f"all. Make a factor with many levels a random effect, as in s(g, bs='re').{hint}"
        )


@lru_cache(maxsize=256)
def _structure(terms: tuple[_Term, ...], factors: frozenset[int]) -> _Structure:
    """The blocks of each term.

    formulaic's coding has full rank and nearly always spans what R's does. But R takes a margin as present
    once any earlier term contains its variables, so that `x:z + x:g` lacks x for the first level of g.
    Answers must be R's, so there R's coding is used, as it is wherever it has full rank.
    """
    if not factors:
        return tuple((tuple((number, False) for number in term),) for term in terms)
    by_r = _r_structure(terms, factors)
    if terms[0] == () and all(len(term) == 1 for term in terms[1:]):
        return by_r  # the two agree on main effects, and formulaic is slow to import
    by_formulaic = _formulaic_structure(terms, factors)
    spanned, spanned_by_r = _effects(by_formulaic, factors), _effects(by_r, factors)
    r_repeats_effects = len(set(spanned_by_r)) < len(spanned_by_r)
    agree = set(spanned) == set(spanned_by_r) and (r_repeats_effects or by_formulaic == by_r)
    return by_formulaic if agree else by_r


def _formulaic_structure(terms: tuple[_Term, ...], factors: frozenset[int]) -> _Structure:
    import formulaic
    from formulaic.parser import types

    def stand_in(term: _Term) -> types.Term:
        lookups = [types.Factor(f"v{number}", eval_method="lookup") for number in term]
        return types.Term(lookups or [types.Factor("1", eval_method="literal")])

    two_levels, two_numbers = pd.Categorical(["a", "b"]), np.array([1.0, 2.0])
    numbers = {number for term in terms for number in term}
    prototype = pd.DataFrame({f"v{j}": two_levels if j in factors else two_numbers for j in numbers})
    formula = formulaic.SimpleFormula([stand_in(term) for term in terms], _ordering="none")
    specification = formula.get_model_matrix(prototype, output="numpy", context={}).model_spec
    structure = []
    for term in specification.structure:
        blocks = (block.factors for block in term.scoped_terms)
        structure.append(tuple(tuple((int(f.factor.expr[1:]), f.reduced) for f in block) for block in blocks))
    return tuple(structure)


def _r_structure(terms: tuple[_Term, ...], factors: frozenset[int]) -> _Structure:
    """R's coding: a factor takes contrasts if the rest of its term is in an earlier one (?terms.object)."""
    needs_constant = () not in terms  # the first factor then keeps all of its levels
    margins = {frozenset[int]()}
    structure = []
    for term in terms:
        block = [(number, number in factors and frozenset(term) - {number} in margins) for number in term]
        if needs_constant and (present := factors.intersection(term)):
            block = [(number, reduced and number != min(present)) for number, reduced in block]
            needs_constant = False
        margins.update(_subsets((), term))
        structure.append((tuple(block),))
    return tuple(structure)


def _subsets(required: Iterable[int], optional: Iterable[int]) -> list[frozenset[int]]:
    subsets = [frozenset(required)]
    for number in optional:
        subsets += [subset | {number} for subset in subsets]
    return subsets


def _effects(structure: _Structure, factors: frozenset[int]) -> list[frozenset[int]]:
    """The independent effects that the blocks span: a factor with all its levels is its contrasts, or 1."""
    effects = []
    for block in (block for blocks in structure for block in blocks):
        full = {number for number, reduced in block if number in factors and not reduced}
        effects += _subsets((number for number, _ in block if number not in full), full)
    return effects
