"""Turns a basis into terms of the model: scaling, centring, `by`, `id` and `select` all happen here."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastgam.columns import Column, Factor, Floats
from fastgam.design.diagonalise import null_space
from fastgam.design.options import SmoothRequest
from fastgam.errors import DataError, FormulaError
from fastgam.formula import Frame, Variable
from fastgam.ops import host
from fastgam.smooths.base import Basis, Penalty
from fastgam.smooths.tensor import null_space_of


@dataclass(frozen=True, eq=False)
class SmoothTerm:
    """One smooth of the model, in mgcv's coefficients: its basis's coefficients are `constraint @ β`."""

    label: str
    basis: Basis
    covariates: tuple[Variable, ...]
    by: Variable | None
    level: int | None  # the level of a factor `by` to which this term applies
    constraint: Floats | None
    size: int
    penalties: tuple[Penalty, ...]
    penalty_scales: tuple[float, ...]  # what each of the basis's penalties was multiplied by
    id: str | None
    sp: tuple[float, ...] | None

    @property
    def variables(self) -> tuple[Variable, ...]:
        return self.covariates if self.by is None else (*self.covariates, self.by)

    def margins(self, frame: Frame) -> list[Floats]:
        return self.basis.margins([frame[variable.label] for variable in self.covariates])

    def multiplier(self, frame: Frame) -> Floats | None:
        """What `by` multiplies each row by."""
        if self.by is None:
            return None
        column = frame[self.by.label]
        return (column.codes == self.level).astype(float) if isinstance(column, Factor) else column

    def write(self, margins: list[Floats], frame: Frame, rotation: Floats | None, out: Floats) -> None:
        """Fill `out` with the term's columns, times `rotation`."""
        transform = self.constraint
        if rotation is not None:
            transform = rotation if transform is None else transform @ rotation
        host.project(margins, transform, self.multiplier(frame), out)

    def constrained(self, Z: Floats) -> SmoothTerm:
        """The term with its coefficients confined to the span of Z."""
        return replace(
            self,
            constraint=Z if self.constraint is None else self.constraint @ Z,
            size=Z.shape[1],
            penalties=tuple(penalty.transformed(Z) for penalty in self.penalties),
        )


@dataclass(frozen=True, eq=False)
class Evaluated:
    """A term with its basis's margins at the rows of the fit."""

    term: SmoothTerm
    margins: list[Floats]


def _covariates(request: SmoothRequest, frame: Frame) -> list[Column]:
    for variable in (*request.call.variables, *filter(None, [request.call.by])):
        column = frame[variable.label]
        if not isinstance(column, Factor) and column.ndim != 1:
            raise DataError(
                f"{request.call.text}: {variable.label} is a matrix. Give it one column at a time."
            )
    return [frame[variable.label] for variable in request.call.variables]


def _pooled(linked: Sequence[SmoothRequest], frame: Frame) -> list[Column]:
    """The covariates of the smooths that share an `id`, end to end: they share a basis and a constraint."""
    first = linked[0].call
    pooled: list[Column] = []
    if any(len(other.call.variables) != len(first.variables) for other in linked):
        raise FormulaError(f"{first.text}: smooths that share an id must have equally many covariates.")
    for columns in zip(*(_covariates(request, frame) for request in linked), strict=True):
        factors = [column for column in columns if isinstance(column, Factor)]
        if not factors:
            pooled.append(np.concatenate(columns))
        elif len(factors) == len(columns) and all(other.levels == factors[0].levels for other in factors):
            pooled.append(replace(factors[0], codes=np.concatenate([other.codes for other in factors])))
        else:
            raise FormulaError(
                f"{first.text}: smooths that share an id must have factors with the same levels."
            )
    return pooled


def _varies(by: Column | None) -> bool:
    return by is not None and not isinstance(by, Factor) and np.ptp(by) > 1e-12 * np.abs(by).max()


def _term(request: SmoothRequest, basis: Basis, means: Floats, norm: float, frame: Frame) -> SmoothTerm:
    """The term before `by` splits it, from the column means and ∞-norm of its basis's matrix."""
    call = request.call
    penalties = basis.penalties if request.is_penalised else ()
    scales = tuple(norm**2 / penalty.norm for penalty in penalties)
    term = SmoothTerm(
        label=f"({','.join(variable.label for variable in call.variables)})",
        basis=basis,
        covariates=call.variables,
        by=call.by,
        level=None,
        constraint=None,
        size=len(means),
        penalties=tuple(penalty.scaled(scale) for penalty, scale in zip(penalties, scales, strict=True)),
        penalty_scales=scales,
        id=request.id,
        sp=request.sp,
    )
    if not norm > 0 or not np.isfinite(means).all():
        raise DataError(
            f"{call.text}: its basis is zero or not finite on these data. Rescale its covariates."
        )
    if basis.needs_centring and not _varies(frame[call.by.label] if call.by else None):
        return term.constrained(null_space_of(means))
    return term


def _selectable(term: SmoothTerm) -> SmoothTerm:
    """The term with a further penalty on whatever its own leave free (Marra and Wood 2011)."""
    free = null_space(term.penalties, term.size) if term.penalties else np.zeros((0, 0))
    if free.size == 0:
        return term
    return replace(
        term, penalties=(*term.penalties, Penalty(free.T)), penalty_scales=(*term.penalty_scales, 1.0)
    )


def _by_level(term: SmoothTerm, frame: Frame) -> Iterator[SmoothTerm]:
    by = frame[term.by.label] if term.by else None
    if term.by is None:
        yield term
    elif not isinstance(by, Factor):
        yield replace(term, label=f"{term.label}:{term.by.label}")
    else:
        # The first level of an ordered factor is the reference, from which the others differ.
        for level in range(by.ordered, len(by.levels)):
            yield replace(term, label=f"{term.label}:{term.by.label}{by.levels[level]}", level=level)


def smooth_terms(
    requests: Sequence[Sequence[SmoothRequest]], frame: Frame, select: bool
) -> list[list[Evaluated]]:
    """The smooth terms of each linear predictor."""
    shared: dict[str, tuple[Basis, tuple[Floats, float]]] = {}
    predictors: list[list[Evaluated]] = []
    for index, own in enumerate(requests):
        predictors.append([])
        for request in own:
            linked = [r for others in requests for r in others if r.id is not None and r.id == request.id]
            if request.id is not None and len(linked) > 1:
                if request.id not in shared:
                    basis, pooled = request.construct(_pooled(linked, frame))
                    shared[request.id] = basis, host.summarise(pooled)
                basis, summary = shared[request.id]
                margins = basis.margins(_covariates(request, frame))
            else:
                basis, margins = request.construct(_covariates(request, frame))
                summary = host.summarise(margins)
            term = _term(request, basis, *summary, frame)
            kind = basis.label_kind or request.call.kind
            term = replace(term, label=kind + (f".{index}" if index else "") + term.label)
            levels = _by_level(_selectable(term) if select else term, frame)
            predictors[-1] += (Evaluated(level, margins) for level in levels)
    return predictors
