"""Lays a model's terms out as a design."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain

import numpy as np

from fastgam.data import Factor, Floats, Frame
from fastgam.design.bases import Built, Summarise, build_bases
from fastgam.design.constraints.dependence import Mixing, UnitMixing, adding_constants
from fastgam.design.constraints.side_constraints import are_nested, spans_constant, with_side_constraints
from fastgam.design.design import Block, Design, ParametricBlock, PenalisedParametricBlock, SmoothBlock
from fastgam.design.matrices.groups import MANY_LEVELS, is_many_levels, sparse_groups
from fastgam.design.options import SmoothRequest, read_smooth
from fastgam.design.parametric import Parametric, parametric_terms
from fastgam.design.penalties.diagonalise import Coordinates, diagonalise, unrotated
from fastgam.design.penalties.para_pen import ParametricPenalty, in_term_order
from fastgam.design.penalties.smoothing import smoothing_layout
from fastgam.design.smooth_terms import Evaluated, SmoothTerm, smooth_terms
from fastgam.errors import DataError, FormulaError, suggest
from fastgam.formula import Formula
from fastgam.smooths.base import Penalty


@dataclass(frozen=True, eq=False)
class Draft:
    """A model's terms before their constraints: enough to know its size, and so to choose a path."""

    formulas: Sequence[Formula]
    requests: Sequence[Sequence[SmoothRequest]]
    frame: Frame
    parametrics: Sequence[Parametric]
    bases: Mapping[SmoothRequest, Built]

    def _copies(self, request: SmoothRequest) -> int:
        """How many terms a smooth can make: one for each level of a factor `by`."""
        by = self.frame[request.call.by.label] if request.call.by else None
        return len(by.levels) if isinstance(by, Factor) else 1

    @property
    def term_sizes(self) -> dict[str, int]:
        """The most coefficients that each term can have."""
        sizes = {t.label + _suffix(k): t.size for k, part in enumerate(self.parametrics) for t in part.terms}
        for request, built in self.bases.items():
            sizes[request.call.text] = sizes.get(request.call.text, 0) + built.size * self._copies(request)
        return sizes

    @property
    def sparse_shape(self) -> tuple[int, int]:
        """About how many columns the sparse path would hold as sparse, and how many of them in each row."""
        term_lists = [parametric.terms for parametric in self.parametrics]
        shapes = [(term.size, 1) for terms in term_lists for term in terms if is_many_levels(term, terms[0])]
        for request, built in self.bases.items():
            copies = self._copies(request)
            if not built.points and (built.basis.sparse_width or copies >= MANY_LEVELS):
                shapes.append((built.size * copies, built.basis.sparse_width or built.size))
        return sum(size for size, _ in shapes), sum(width for _, width in shapes)


def read_smooths(formulas: Sequence[Formula], knots: Mapping[str, Floats]) -> list[list[SmoothRequest]]:
    """Each formula's checked smooths. This needs no data, so that a mistake is refused at once."""
    smoothed = {label for formula in formulas for call in formula.smooths for label in call.labels}
    if strays := knots.keys() - smoothed:
        name = strays.pop()
        nearest = suggest(name, smoothed)
        raise FormulaError(f"knots names {name!r}, which no smooth has as a covariate.{nearest}")
    return [[read_smooth(call, knots) for call in formula.smooths] for formula in formulas]


def _has_constant(parametric: Parametric, frame: Frame) -> bool:
    def block(some: Frame) -> Floats:
        return np.hstack([term.evaluate(some) for term in parametric.terms])

    return "Intercept" in parametric.names or (bool(parametric.terms) and spans_constant(block, frame))


def _suffix(predictor: int) -> str:
    return f".{predictor}" if predictor else ""


def _coordinates(
    penalties: Sequence[Penalty], owners: Sequence[int], size: int, given: Floats, sparse: bool = False
) -> tuple[Coordinates, tuple[int, ...]]:
    """A term's coordinates, and the smoothing parameters of the penalties that they hold."""
    # A penalty whose parameter is fixed at zero must not count towards the rank.
    active = [(penalty, owner) for penalty, owner in zip(penalties, owners, strict=True) if given[owner]]
    if sparse and len(active) == len(penalties) == 1 and penalties[0].on_graph:
        return unrotated(penalties[0].on_graph), tuple(owners)
    return diagonalise([penalty for penalty, _ in active], size), tuple(owner for _, owner in active)


def _column_namings(parametrics: Sequence[Parametric], frame: Frame) -> dict[str, list[list[str]]]:
    """Each parametric term's columns by their coefficients' names, and for a factor also by its levels."""
    namings = {}
    for k, parametric in enumerate(parametrics):
        for term in parametric.terms:
            names = [name + _suffix(k) for name in parametric.names[term.columns]]
            namings[term.label + _suffix(k)] = [names, term.levels(frame)]
    return namings


def _placed_terms(
    formulas: Sequence[Formula],
    frame: Frame,
    parametrics: Sequence[Parametric],
    smooths: Sequence[Sequence[Evaluated]],
    sp: Floats | None,
    para_pen: Sequence[ParametricPenalty],
    sparse: bool,
) -> Design:
    if para_pen:
        para_pen = in_term_order(para_pen, _column_namings(parametrics, frame))
    layout = smoothing_layout([evaluated.term for terms in smooths for evaluated in terms], sp, para_pen)
    penalised = {p.label: (p.penalties, o) for p, o in zip(para_pen, layout.parametric_owners, strict=True)}
    blocks: list[Block] = []
    names: list[str] = []
    bounds, owners = [0], iter(layout.owners)
    for k, (parametric, terms) in enumerate(zip(parametrics, smooths, strict=True)):
        start = len(names)
        for term in parametric.terms:
            label = term.label + _suffix(k)
            place = label, term, k, slice(start + term.columns.start, start + term.columns.stop)
            if label in penalised:
                coordinates = _coordinates(*penalised[label], term.size, layout.given)
                blocks.append(PenalisedParametricBlock(*place, penalised[label][0], *coordinates))
            else:
                blocks.append(ParametricBlock(*place))
        names += (name + _suffix(k) for name in parametric.names)
        for smooth in (evaluated.term for evaluated in terms):
            is_sparse = sparse and not smooth.width(frame)
            coordinates = _coordinates(smooth.penalties, next(owners), smooth.size, layout.given, is_sparse)
            columns = slice(len(names), len(names) + smooth.size)
            blocks.append(SmoothBlock(smooth.label, smooth, k, columns, *coordinates))
            names += (f"{smooth.label}.{j + 1}" for j in range(smooth.size))
        if len(names) == start:
            raise FormulaError(
                f"{formulas[k].text!r} has no terms to estimate. Add one, or keep the intercept."
            )
        bounds.append(len(names))
    return Design(tuple(blocks), tuple(names), tuple(bounds), tuple(f.offsets for f in formulas), layout)


def _unit_mixings(design: Design) -> Iterator[Mixing]:
    """The rotations of penalised parametric terms, and the constants that a `t2` has while it is fitted."""
    for block in design.penalised_blocks:
        columns, rotation = np.arange(block.columns.start, block.columns.stop), block.coordinates.rotation
        if not block.smooth:
            if rotation is not None:
                yield UnitMixing(columns, rotation, block.coordinates.inverse_rotation)
        elif (means := block.term.fitting_means) is not None and block.predictor in design.intercepts:
            constants = means if rotation is None else means @ rotation
            yield adding_constants(design.intercepts[block.predictor], columns, constants)


def _check_offsets(formulas: Sequence[Formula], frame: Frame) -> None:
    for variable in (variable for formula in formulas for variable in formula.offsets):
        column = frame[variable.label]
        if isinstance(column, Factor) or column.size != frame.n_rows:
            raise DataError(f"offset({variable.label}) must be one column of numbers.")


def draft_terms(
    formulas: Sequence[Formula], requests: Sequence[Sequence[SmoothRequest]], frame: Frame, most_held: int
) -> Draft:
    _check_offsets(formulas, frame)
    parametrics = [parametric_terms(formula, frame) for formula in formulas]
    bases = build_bases(list(chain.from_iterable(requests)), frame, most_held)
    return Draft(formulas, requests, frame, parametrics, bases)


def lay_out(
    draft: Draft,
    summarise: Summarise,
    sample: Callable[[], Frame],
    *,
    select: bool = False,
    sp: Floats | None = None,
    drop_intercept: bool = False,
    para_pen: Sequence[ParametricPenalty] = (),
    sparse: bool = False,
) -> tuple[Design, dict[SmoothTerm, list[Floats]]]:
    """The design, and the margins that are at hand. The rows of `sample` decide the side constraints."""
    frame, parametrics, sample = draft.frame, draft.parametrics, cache(sample)
    smooths = smooth_terms(draft.requests, draft.bases, frame, summarise, select)
    for k, (terms, parametric) in enumerate(zip(smooths, parametrics, strict=True)):
        if are_nested(terms):
            # Margins that are held belong to the frame's rows, so they serve only if it is the sample.
            in_sample = terms if sample() is frame else [Evaluated(evaluated.term) for evaluated in terms]
            smooths[k] = with_side_constraints(in_sample, sample(), _has_constant(parametric, sample()))
    # The intercept has decided the contrasts and side constraints, as a constant that the loss ignores.
    if drop_intercept:
        parametrics = [parametric.without_intercept() for parametric in parametrics]
    design = _placed_terms(draft.formulas, frame, parametrics, smooths, sp, para_pen, sparse)
    held = {smooth.term: smooth.margins for smooth in chain.from_iterable(smooths) if smooth.margins}
    if sparse:
        design = replace(design, groups=sparse_groups(design, frame))
    if mixings := tuple(_unit_mixings(design)):
        design = replace(design, mixings=mixings)
    return design, held
