"""Turns a basis into terms of the model: scaling, constraints, `by`, `id` and `select` happen here."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastgam.data import Column, Factor, Floats, Frame
from fastgam.design.bases import Built, Summarise, Summary, summaries
from fastgam.design.constraints.point_constraint import values_at_point
from fastgam.design.functional import flattened, matrix_width, write_sums
from fastgam.design.options import SmoothRequest
from fastgam.design.penalties.diagonalise import null_space
from fastgam.errors import DataError, FormulaError
from fastgam.formula import Variable
from fastgam.ops import host
from fastgam.smooths.base import Basis, Penalty, Reflection


@dataclass(frozen=True, eq=False)
class SmoothTerm:
    """One smooth of the model, in mgcv's coefficients: its basis's coefficients are `constraint @ β`."""

    label: str
    basis: Basis
    covariates: tuple[Variable, ...]
    by: Variable | None
    level: int | None  # the level of a factor `by` to which this term applies
    constraint: Floats | Reflection | None
    size: int
    penalties: tuple[Penalty, ...]
    penalty_scales: tuple[float, ...]  # what each of the basis's penalties was multiplied by
    id: str | None
    sp: tuple[float, ...] | None
    fitting_means: Floats | None = None  # its columns' means in the fit, if it is centred only afterwards

    @property
    def variables(self) -> tuple[Variable, ...]:
        return self.covariates if self.by is None else (*self.covariates, self.by)

    @property
    def penalty_names(self) -> tuple[str, ...]:
        return self.basis.penalty_names

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(variable.label for variable in self.covariates)

    @property
    def stem(self) -> str:
        """The label without the level of any factor `by`."""
        if self.by is None or self.level is None:
            return self.label
        start = f"({','.join(self.labels)}):{self.by.label}"
        return self.label[: self.label.index(start) + len(start)]

    def arguments(self, frame: Frame) -> list[Column]:
        return [frame[label] for label in self.labels]

    def width(self, frame: Frame) -> int | None:
        """The number of columns over which a smooth of matrices is summed; None for any other."""
        return matrix_width(self.label, self.covariates, self.by, frame)

    def margins(self, frame: Frame) -> list[Floats]:
        """The basis's margins; none for a smooth of matrices, whose basis is too large to hold everywhere."""
        return [] if self.width(frame) else self.basis.margins(self.arguments(frame))

    def multiplier(self, frame: Frame) -> Floats | None:
        """What `by` multiplies each row, or each entry of a matrix argument, by."""
        if self.by is None:
            return None
        column = frame[self.by.label]
        return (column.codes == self.level).astype(float) if isinstance(column, Factor) else column

    def offset(self, frame: Frame) -> Floats | float:
        """The part of the term that is known, and has no coefficient."""
        if not self.basis.has_offset:
            return 0.0
        known = self.basis.offset(self.arguments(frame))
        multiplier = self.multiplier(frame)
        return known if multiplier is None else known * multiplier

    def transform(self, rotation: Floats | None) -> Floats | None:
        """The matrix that takes the term's rotated coefficients to the basis's; None is the identity."""
        if self.constraint is None:
            return rotation
        return np.asarray(self.constraint) if rotation is None else self.constraint @ rotation

    def write(self, margins: list[Floats], frame: Frame, rotation: Floats | None, out: Floats) -> None:
        """Fill `out` with the term's columns, times `rotation`."""
        if margins and rotation is None and isinstance(self.constraint, Reflection):
            out[:] = host.project(margins, None, self.multiplier(frame)) @ self.constraint
            return
        transform = self.transform(rotation)
        if margins:
            host.project(margins, transform, self.multiplier(frame), out)
        else:
            width = self.width(frame) or 1
            write_sums(self.basis, self.arguments(frame), self.multiplier(frame), width, transform, out)

    def summand_sizes(self, frame: Frame, rotation: Floats | None) -> Floats:
        """The root mean square, in some rows, of the summands of each column of a smooth of matrices."""
        width, some = self.width(frame) or 1, frame.take(slice(None, None, frame.n_rows // 32 + 1))
        columns = {variable.label: flattened(some[variable.label], width) for variable in self.variables}
        points = Frame(columns, some.n_rows * width)
        values = np.empty((points.n_rows, self.size))
        self.write(self.margins(points), points, rotation, values)
        return np.sqrt(np.mean(values**2, axis=0))

    def constrained(self, Z: Floats | Reflection) -> "SmoothTerm":
        """The term with its coefficients confined to the span of Z."""
        return replace(
            self,
            constraint=Z if self.constraint is None else self.constraint @ np.asarray(Z),
            size=Z.shape[1],
            penalties=tuple(penalty.transformed(Z) for penalty in self.penalties),
            fitting_means=None if self.fitting_means is None else self.fitting_means @ Z,
        )


@dataclass(frozen=True, eq=False)
class Evaluated:
    """A term, with its basis's margins at the rows of the fit if they are held."""

    term: SmoothTerm
    margins: list[Floats] | None = None


def _varies(by: Column | None) -> bool:
    """Whether `by` makes a constant smooth vary from row to row, so that the intercept cannot stand in."""
    if by is None or isinstance(by, Factor):
        return False
    rows = by.reshape(len(by), -1)
    return bool(np.ptp(rows.sum(axis=1)) > 1e-12 * np.abs(rows).sum(axis=1).max())


def _identified(term: SmoothTerm, request: SmoothRequest, means: Floats, frame: Frame) -> SmoothTerm:
    """The term with its point constraint, or else centred if it needs to be."""
    basis = term.basis
    if basis.has_offset and (request.point is not None or term.width(frame)):
        raise FormulaError(
            f"{request.call.text}: a smooth with a known part takes no pc or matrices. Remove one."
        )
    if request.point is not None:
        return term.constrained(basis.satisfying(values_at_point(request.call, request.point, basis, frame)))
    if not basis.needs_centring or _varies(frame[term.by.label] if term.by else None):
        return term
    if term.size == 1:
        raise FormulaError(f"{request.call.text}: centring leaves it no coefficients. Raise k, or remove it.")
    if not basis.centred_in_fit and term.by is None:
        penalised = sum(penalty.diagonal for penalty in term.penalties) > 0
        term = replace(term, fitting_means=means * penalised * (term.width(frame) or 1))
    return term.constrained(basis.satisfying(means))


def _whole_term(
    request: SmoothRequest, predictor: int, basis: Basis, summary: Summary, frame: Frame
) -> SmoothTerm:
    """The term before `by` splits it, from the column means and ∞-norm of its basis's matrix."""
    call, (means, norm) = request.call, summary
    kind = (basis.label_kind or call.kind) + (f".{predictor}" if predictor else "")
    if not norm > 0 or not np.isfinite(means).all():
        raise DataError(
            f"{call.text}: its basis is zero or not finite on these data. Rescale its covariates."
        )
    penalties, scales = (basis.penalties, basis.penalty_scales(norm)) if request.is_penalised else ((), ())
    term = SmoothTerm(
        label=f"{kind}({','.join(call.labels)})",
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
    return _identified(term, request, means, frame)


def _selectable(term: SmoothTerm) -> SmoothTerm:
    """The term with a further penalty on whatever its own leave free (Marra and Wood 2011)."""
    free = null_space(term.penalties, term.size) if term.penalties else np.zeros((0, 0))
    if free.size == 0:
        return term
    is_diagonal = all(penalty.is_diagonal for penalty in term.penalties)
    extra = Penalty(free.sum(axis=1) if is_diagonal else free.T)
    return replace(term, penalties=(*term.penalties, extra), penalty_scales=(*term.penalty_scales, 1.0))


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
    requests: Sequence[Sequence[SmoothRequest]],
    bases: Mapping[SmoothRequest, Built],
    frame: Frame,
    summarise: Summarise,
    select: bool,
) -> list[list[Evaluated]]:
    """The smooth terms of each linear predictor."""
    found = summaries(bases.values(), summarise)
    predictors: list[list[Evaluated]] = []
    for index, in_predictor in enumerate(requests):
        predictors.append([])
        for request in in_predictor:
            built = bases[request]
            term = _whole_term(request, index, built.basis, found[built], frame)
            margins = built.held if len(built.linked) == 1 and not built.points else None
            levels = _by_level(_selectable(term) if select else term, frame)
            predictors[-1] += (Evaluated(level, margins) for level in levels)
    return predictors
