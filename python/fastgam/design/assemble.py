"""Builds a model's design, and its matrix on the rows of the fit."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from fastgam.columns import Factor, Floats
from fastgam.design.dependence import Mixing, UnitMixing, find_mixing, spans_constant, with_side_constraints
from fastgam.design.design import (
    Block,
    Design,
    ParametricBlock,
    PenalisedParametricBlock,
    SmoothBlock,
)
from fastgam.design.diagonalise import Coordinates, diagonalise
from fastgam.design.functional import is_shared_grid
from fastgam.design.options import SmoothRequest, read_smooth
from fastgam.design.para_pen import ParametricPenalty, in_term_order
from fastgam.design.parametric import Parametric, parametric_terms
from fastgam.design.smooth_terms import Evaluated, SmoothTerm, smooth_terms
from fastgam.design.smoothing import SmoothingLayout, smoothing_layout
from fastgam.design.start import starting_log_lambda
from fastgam.errors import DataError, FitError, FormulaError, suggest, warn
from fastgam.formula import Formula, Frame
from fastgam.ops.host import HostMatrix
from fastgam.smooths.base import Penalty

_LARGE_BYTES = 2**27
_SQUARE_MATRICES = 16  # about how many p × p matrices a fit holds at once


@dataclass(frozen=True, eq=False)
class Assembled:
    design: Design
    matrix: HostMatrix
    gram: Floats  # XᵀWX at the starting weights, with the matrix's padding
    log_lambda: Floats  # starting values for the estimated smoothing parameters


def read_smooths(formulas: Sequence[Formula], knots: Mapping[str, Floats]) -> list[list[SmoothRequest]]:
    """Each formula's checked smooths. This needs no data, so that a mistake is refused at once."""
    smoothed = {v.label for formula in formulas for call in formula.smooths for v in call.variables}
    for name in knots.keys() - smoothed:
        raise FormulaError(
            f"knots names {name!r}, which no smooth has as a covariate.{suggest(name, smoothed)}"
        )
    return [[read_smooth(call, knots) for call in formula.smooths] for formula in formulas]


def _has_constant(parametric: Parametric, frame: Frame) -> bool:
    def block(rows: slice) -> Floats:
        return np.hstack([term.evaluate(frame.take(rows)) for term in parametric.terms])

    return "Intercept" in parametric.names or (bool(parametric.terms) and spans_constant(block, frame.n_rows))


def _suffix(predictor: int) -> str:
    return f".{predictor}" if predictor else ""


def _coordinates(
    penalties: Sequence[Penalty], owners: Sequence[int], size: int, layout: SmoothingLayout
) -> tuple[Coordinates, tuple[int, ...]]:
    # A penalty whose parameter is fixed at zero must not count towards the rank.
    active = [pair for pair in zip(penalties, owners, strict=True) if layout.given[pair[1]]]
    return diagonalise([penalty for penalty, _ in active], size), tuple(owner for _, owner in active)


def _lay_out(
    formulas: Sequence[Formula],
    parametrics: Sequence[Parametric],
    smooths: Sequence[Sequence[Evaluated]],
    sp: Floats | None,
    para_pen: Sequence[ParametricPenalty],
) -> Design:
    sizes = {term.label + _suffix(k): term.size for k, own in enumerate(parametrics) for term in own.terms}
    para_pen = in_term_order(para_pen, sizes)
    layout = smoothing_layout([evaluated.term for own in smooths for evaluated in own], sp, para_pen)
    penalised = {p.label: (p.penalties, o) for p, o in zip(para_pen, layout.parametric_owners, strict=True)}
    blocks: list[Block] = []
    names: list[str] = []
    bounds, owners = [0], iter(layout.owners)
    for k, (parametric, own) in enumerate(zip(parametrics, smooths, strict=True)):
        start = len(names)
        for term in parametric.terms:
            label = term.label + _suffix(k)
            place = label, term, k, slice(start + term.columns.start, start + term.columns.stop)
            if label in penalised:
                coordinates = _coordinates(*penalised[label], term.size, layout)
                blocks.append(PenalisedParametricBlock(*place, penalised[label][0], *coordinates))
            else:
                blocks.append(ParametricBlock(*place))
        names += (name + _suffix(k) for name in parametric.names)
        for smooth in (evaluated.term for evaluated in own):
            coordinates = _coordinates(smooth.penalties, next(owners), smooth.size, layout)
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
    intercepts = {b.predictor: b.columns.start for b in design.blocks if not b.term.variables}
    for block in design.penalised_blocks:
        columns, rotation = np.arange(design.size)[block.columns], block.coordinates.rotation
        if isinstance(block, PenalisedParametricBlock):
            if rotation is not None:
                yield UnitMixing(columns, rotation, block.coordinates.inverse_rotation)
        elif (means := block.term.fitting_means) is not None and block.predictor in intercepts:
            identity = np.eye(len(columns) + 1)
            shift = np.outer(identity[0], np.append(0, means if rotation is None else means @ rotation))
            yield UnitMixing(
                np.append(intercepts[block.predictor], columns), identity + shift, identity - shift
            )


def _check_memory(n: int, p: int) -> None:
    needed = 8 * p * (n + _SQUARE_MATRICES * p)
    available = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if needed > available:
        raise FitError(
            f"A dense fit of {n:,} rows and {p:,} coefficients needs about {needed / 1e9:,.0f} GB, and this "
            f"machine has {available / 1e9:,.0f} GB. Lower k, or use fewer rows or factor levels."
        )


def _check_offsets(formulas: Sequence[Formula], frame: Frame) -> None:
    for variable in (variable for formula in formulas for variable in formula.offsets):
        column = frame[variable.label]
        if isinstance(column, Factor) or column.size != frame.n_rows:
            raise DataError(f"offset({variable.label}) must be one column of numbers.")


def _worth_keeping(smooths: Sequence[Evaluated], values: int) -> dict[SmoothTerm, list[Floats]]:
    """Margins of one covariate are cheap to evaluate again, and could double the memory of a large fit."""
    is_large = 8 * values > _LARGE_BYTES
    return {e.term: e.margins for e in smooths if not is_large or len(e.margins) < len(e.term.covariates)}


def assemble(
    formulas: Sequence[Formula],
    requests: Sequence[Sequence[SmoothRequest]],
    frame: Frame,
    weights: Floats,
    *,
    select: bool,
    sp: Floats | None,
    padded_shape: Callable[[int, int], tuple[int, int]],
    drop_intercept: bool = False,
    para_pen: Sequence[ParametricPenalty] = (),
) -> Assembled:
    """`weights` (K, n) are the fit's starting weights; `padded_shape` gives the matrix's size class."""
    _check_offsets(formulas, frame)
    parametrics = [parametric_terms(formula, frame) for formula in formulas]
    smooths = smooth_terms(requests, frame, select)
    size = sum(own.n_columns for own in parametrics) + sum(e.term.size for own in smooths for e in own)
    _check_memory(frame.n_rows, size)
    smooths = [
        with_side_constraints(
            terms,
            frame,
            cache(partial(_has_constant, parametric, frame)),
            is_wide=parametric.n_columns + sum(e.term.size for e in terms) > frame.n_rows,
        )
        for terms, parametric in zip(smooths, parametrics, strict=True)
    ]
    # The intercept has decided the contrasts and side constraints, as a constant that the loss ignores.
    if drop_intercept:
        parametrics = [parametric.without_intercept() for parametric in parametrics]
    design = _lay_out(formulas, parametrics, smooths, sp, para_pen)
    design = replace(design, mixings=tuple(_unit_mixings(design)))
    evaluated = _worth_keeping([e for terms in smooths for e in terms], frame.n_rows * design.size)
    del smooths
    X = design.matrix(frame, shape=padded_shape(frame.n_rows, design.size), evaluated=evaluated)
    return _conditioned(design, X, weights, frame)


def _conditioned(design: Design, X: HostMatrix, weights: Floats, frame: Frame) -> Assembled:
    K, n = weights.shape
    gram = X.weighted_gram(weights)
    for j in np.flatnonzero(~np.isfinite(gram.diagonal())):
        raise DataError(f"The values of {design.names[j]} are too large to square. Rescale them.")
    log_lambda, mixings = starting_log_lambda(design, gram), []
    summands = np.zeros(design.size)
    for block in design.smooths:
        if block.term.width(frame):
            summands[block.columns] = block.term.summand_sizes(frame, block.coordinates.rotation)
    for k in range(K):
        start, stop = design.bounds[k : k + 2]
        columns = start + np.flatnonzero(~design.penalised[start:stop])
        if mixing := find_mixing(X.values[:n], weights[k], gram, columns, summands):
            mixing.apply(X.values[:n])
            mixings.append(mixing)
    if not mixings:
        return Assembled(design, X, gram, log_lambda)
    design = replace(design, mixings=(*design.mixings, *mixings))
    _warn_of_aliasing(design, frame)
    return Assembled(design, X, X.weighted_gram(weights), log_lambda)


def _is_distributed_lag(block: SmoothBlock, frame: Frame) -> bool:
    """Its functions of the lag alone sum to a constant, so aliasing is expected and cannot be avoided."""
    grids = [is_shared_grid(frame[variable.label]) for variable in block.term.covariates]
    return block.term.by is None and any(grids) and not all(grids)


def _warn_of_aliasing(design: Design, frame: Frame) -> None:
    names, unexpected = list(design.names), ~design.identified
    for smooth in design.smooths:
        unexpected[smooth.columns] &= not _is_distributed_lag(smooth, frame)
    for block in design.penalised_blocks:
        names[block.columns] = [f"the unpenalised part of {block.label}"] * block.term.size
    aliased = list(dict.fromkeys(names[j] for j in np.flatnonzero(unexpected)))
    if aliased:
        listed = ", ".join(aliased[:10]) + (f" and {len(aliased) - 10} more" if len(aliased) > 10 else "")
        warn(f"These are aliased with earlier columns, so their coefficients are held at zero: {listed}.")
