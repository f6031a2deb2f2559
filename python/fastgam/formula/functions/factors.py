"""Functions that make factors."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fastgam.data import Factor, Floats, Kind
from fastgam.data.columns import number_rows, representatives
from fastgam.data.levels import drop_unused, extend, labelled, listing, positions, remap, to_factor
from fastgam.data.vector import FALSE, TRUE, Vector, common_length, number
from fastgam.errors import DataError, FormulaError
from fastgam.formula.functions.registry import Memory, listed
from fastgam.formula.functions.sequences import MAX_SEQUENCE
from fastgam.formula.functions.statistics import observed


def _strings(vector: Vector, argument: str) -> list[str]:
    factor = to_factor(vector)
    if (factor.codes < 0).any():
        raise FormulaError(f"{argument} cannot hold NA.")
    return [factor.levels[code] for code in factor.codes]


def _with_learnt_levels(memory: Memory, x: Vector, *, drop: bool) -> tuple[Factor, int]:
    """`x` as a factor that starts with the levels it had in training, and how many those are."""
    given = to_factor(x)
    is_numeric = not isinstance(x.data, Factor)
    levels, was_numeric = memory.keep(lambda: ((drop_unused(given) if drop else given).levels, is_numeric))
    vector = Vector(given, Kind.FACTOR)
    return extend(vector, levels, ordered=given.ordered, by_value=is_numeric or was_numeric), len(levels)


def _with_given_levels(x: Vector, levels: Vector) -> Factor:
    """`x` as a factor of exactly these levels; any other value is missing."""
    given, wanted = to_factor(x), _strings(levels, "levels")
    if len(set(wanted)) < len(wanted):
        raise FormulaError("levels must not repeat.")
    by_value = not (isinstance(x.data, Factor) and isinstance(levels.data, Factor))
    codes = remap(given.codes, positions(given.levels, wanted, by_value=by_value))
    return Factor(codes, tuple(wanted), given.ordered)


@listed("factor", takes_labels=True)
def make_factor(
    memory: Memory,
    x: Vector,
    levels: Vector | None = None,
    labels: Vector | None = None,
    *,
    ordered: Vector | None = None,
) -> Vector:
    if levels is None:
        factor, n_levels = _with_learnt_levels(memory, x, drop=True)
    else:
        factor, n_levels = _with_given_levels(x, levels), len(levels)
    if labels is not None:
        if len(labels) != n_levels:
            raise FormulaError(f"there are {n_levels} levels, so labels needs {n_levels} entries.")
        names = [*_strings(labels, "labels"), *factor.levels[n_levels:]]
        if clash := set(names[:n_levels]).intersection(names[n_levels:]):
            raise DataError(f"{listing(sorted(clash))} is a label. Give the values that training gave.")
        factor = labelled(factor.codes, names, factor.ordered)
    is_ordered = factor.ordered if ordered is None else ordered.flag("ordered")
    return Vector(replace(factor, ordered=is_ordered), Kind.FACTOR)


@listed("ordered", "as.ordered", takes_labels=True)
def make_ordered(
    memory: Memory, x: Vector, levels: Vector | None = None, labels: Vector | None = None
) -> Vector:
    return make_factor(memory, x, levels, labels, ordered=TRUE)


@listed("as.factor", takes_labels=True)
def as_factor(memory: Memory, x: Vector) -> Vector:
    return Vector(_with_learnt_levels(memory, x, drop=False)[0], Kind.FACTOR)


@listed("C", takes_labels=True)
def categorical(memory: Memory, x: Vector, *, levels: Vector | None = None) -> Vector:
    return make_factor(memory, x, levels)


@listed("relevel")
def relevel(memory: Memory, x: Vector, ref: Vector) -> Vector:
    """The factor with `ref` as its first level. `ref` is a level, or as in R the place of one."""
    if not isinstance(x.data, Factor):
        raise DataError("relevel() needs a factor, as in relevel(factor(x), ref='2').")
    factor, n_levels = _with_learnt_levels(memory, x, drop=False)
    if isinstance(ref.data, Factor):
        (first,) = positions([ref.string("ref")], factor.levels, by_value=True)
        if first < 0:
            raise DataError(f"{ref.string('ref')!r} is not one of the levels, {listing(factor.levels)}.")
    else:
        first = ref.count("ref", 1, n_levels) - 1
    levels = (factor.levels[first], *factor.levels[:first], *factor.levels[first + 1 :])
    return Vector(extend(Vector(factor, Kind.FACTOR), levels, ordered=factor.ordered), Kind.FACTOR)


def combine(parts: Sequence[Vector], separator: str, *, first_fastest: bool) -> Factor:
    """The factor of the combinations that occur."""
    n_rows = common_length(*parts)
    factors = [to_factor(part) for part in parts]
    codes = np.array([np.broadcast_to(factor.codes, n_rows) for factor in factors])
    complete = (codes >= 0).all(axis=0)
    codes = codes[:, complete]
    rank, count = number_rows(list(codes[::-1] if first_fastest else codes), sort=True)
    labels = [
        separator.join(factor.levels[code] for factor, code in zip(factors, combination, strict=True))
        for combination in codes[:, representatives(rank, count)].T.tolist()
    ]
    combined = np.full(n_rows, -1)
    combined[complete] = rank
    return labelled(combined, labels)


@listed("interaction", takes_labels=True)
def interaction(
    memory: Memory,
    x: Vector,
    *others: Vector,
    sep: Vector | None = None,
    lex_order: Vector = FALSE,
    drop: Vector = TRUE,
) -> Vector:
    if not drop.flag("drop"):
        raise FormulaError("combinations that do not occur are always dropped. Leave out drop=FALSE.")
    separator = "." if sep is None else sep.string("sep")
    factor = combine([x, *others], separator, first_fastest=not lex_order.flag("lex.order"))
    return as_factor(memory, Vector(factor, Kind.FACTOR))


@listed("cut")
def cut(
    memory: Memory,
    x: Vector,
    breaks: Vector,
    labels: Vector | None = None,
    include_lowest: Vector = FALSE,
    right: Vector = TRUE,
    dig_lab: Vector | None = None,
    ordered_result: Vector = FALSE,
) -> Vector:
    values = x.series()
    edges = memory.keep(lambda: _edges(values, breaks))
    closed_right, closed_end = right.flag("right"), include_lowest.flag("include.lowest")
    codes = np.searchsorted(edges, values, side="left" if closed_right else "right") - 1
    if closed_end:
        codes[values == edges[0 if closed_right else -1]] = 0 if closed_right else len(edges) - 2
    codes[(codes == len(edges) - 1) | np.isnan(values)] = -1
    if labels is None:
        digits = 3 if dig_lab is None else dig_lab.count("dig.lab", 1, 17)
        names = _interval_names(edges, digits, closed_right, closed_end)
    elif labels.kind is Kind.LOGICAL and len(labels) == 1 and not labels.flag("labels"):
        return number(np.where(codes < 0, np.nan, codes + 1.0))
    else:
        names = _strings(labels, "labels")
    if len(names) != len(edges) - 1:
        raise FormulaError(f"there are {len(edges) - 1} intervals, so labels needs as many entries.")
    return Vector(labelled(codes, names, ordered_result.flag("ordered_result")), Kind.FACTOR)


def _edges(values: Floats, breaks: Vector) -> Floats:
    """The given breaks; or equal intervals, whose outer ends ?cut moves out by 0.1% of the range."""
    if len(breaks) == 1:
        n_intervals = breaks.count("the number of intervals", 2, MAX_SEQUENCE)
        present = observed(values)
        edges = np.linspace(present.min(), present.max(), n_intervals + 1)
        edges[[0, -1]] += np.array([-1, 1]) * (edges[-1] - edges[0]) / 1000
    else:
        edges = np.sort(breaks.series())
    if len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise DataError("the breaks must be distinct numbers. Use fewer, or check that the column varies.")
    return edges


def _interval_names(edges: Floats, fewest_digits: int, closed_right: bool, closed_end: bool) -> list[str]:
    for digits in range(fewest_digits, 18):
        texts = [f"{edge + 0.0:.{digits}g}".replace("inf", "Inf") for edge in edges]
        if len(set(texts)) == len(texts):
            break
    names = [f"({low},{high}]" if closed_right else f"[{low},{high})" for low, high in pairwise(texts)]
    if closed_end and closed_right:
        names[0] = "[" + names[0][1:]
    elif closed_end:
        names[-1] = names[-1][:-1] + "]"
    return names
