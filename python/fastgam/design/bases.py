"""Builds each smooth's basis from the data, and finds the statistics that centre and scale it."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from fastgam.data import Column, Factor, Floats, Frame
from fastgam.data.columns import joined
from fastgam.design.functional import building_points, flattened, matrix_width
from fastgam.design.options import SmoothRequest, check_knots, check_linked
from fastgam.errors import FormulaError
from fastgam.ops import host
from fastgam.runtime.kernel_settings import side_by_side
from fastgam.smooths.base import Basis
from fastgam.smooths.evaluations import BLOCK_VALUES, pooled_summary


class Use(NamedTuple):
    """A basis of the covariates with these labels."""

    basis: Basis
    labels: tuple[str, ...]
    size: int

    def summary(self, frame: Frame) -> "Summary":
        columns = [frame[label] for label in self.labels]
        if not self.basis.sparse_width:
            return host.summarise(self.basis.margins(columns))
        first, values = self.basis.sparse_rows(columns)
        sums = np.bincount((first[:, None] + np.arange(values.shape[1])).ravel(), values.ravel(), self.size)
        return sums / frame.n_rows, float(np.abs(values).sum(axis=1).max())


Summary: TypeAlias = tuple[Floats, float]  # the column means and the ∞-norm of a basis's matrix
Summarise: TypeAlias = Callable[[Sequence[Use]], list[Summary]]


@dataclass(frozen=True, eq=False)
class Built:
    """The basis of one smooth, or of several that share an `id` and with it a constraint."""

    linked: tuple[SmoothRequest, ...]
    basis: Basis
    size: int
    held: list[Floats] | None  # its margins where it was built
    points: Frame | None  # where that was, if it has matrix arguments

    @property
    def uses(self) -> list[Use]:
        return [Use(self.basis, request.call.labels, self.size) for request in self.linked]


def _width(request: SmoothRequest, frame: Frame) -> int | None:
    return matrix_width(request.call.text, request.call.variables, request.call.by, frame)


def _covariates(request: SmoothRequest, frame: Frame) -> list[Column]:
    columns, width = [frame[label] for label in request.call.labels], _width(request, frame)
    return [flattened(column, width) for column in columns] if width else columns


def _pooled(linked: Sequence[SmoothRequest], frame: Frame) -> list[Column]:
    """The covariates of the smooths that share an `id`, end to end: they share a basis and a constraint."""
    first = linked[0].call
    pooled: list[Column] = []
    if any(len(other.call.variables) != len(first.variables) for other in linked):
        raise FormulaError(f"{first.text}: smooths that share an id must have equally many covariates.")
    for columns in zip(*(_covariates(request, frame) for request in linked), strict=True):
        factors = [column for column in columns if isinstance(column, Factor)]
        if factors and (len(factors) < len(columns) or any(f.levels != factors[0].levels for f in factors)):
            raise FormulaError(
                f"{first.text}: smooths that share an id must have factors with the same levels."
            )
        pooled.append(joined(columns))
    return pooled


def _build(linked: tuple[SmoothRequest, ...], frame: Frame, most_held: int) -> Built:
    columns = _pooled(linked, frame) if len(linked) > 1 else _covariates(linked[0], frame)
    points = None
    if any(_width(request, frame) for request in linked):
        columns = building_points(columns)
        points = Frame({str(j): column for j, column in enumerate(columns)}, len(columns[0]))
    basis, held = linked[0].construct(columns, most_held)
    margins = held or basis.margins([column[:1] for column in columns])
    return Built(linked, basis, math.prod(margin.shape[1] for margin in margins), held, points)


def build_bases(
    requests: Sequence[SmoothRequest], frame: Frame, most_held: int
) -> dict[SmoothRequest, Built]:
    """Each smooth's basis. Its values are kept for later if there are no more than `most_held`."""
    groups: dict[object, list[SmoothRequest]] = defaultdict(list)
    for request in requests:
        groups[request if request.id is None else request.id].append(request)
    linked_sets = [tuple(group) for group in groups.values()]
    bases = side_by_side(lambda linked: _build(linked, frame, most_held), linked_sets, frame.n_rows)
    for built in bases:
        check_linked(built.linked, built.size)
    check_knots(linked_sets, frame)
    return {request: built for built in bases for request in built.linked}


def summarise_frames(frames: Iterable[Frame], uses: Sequence[Use]) -> list[Summary]:
    """The summary of each use over all the frames' rows, in one pass."""
    running: list[list[tuple[int, Floats, float]]] = [[] for _ in uses]  # a count of rows and their summary
    for frame in frames:
        for use, parts in zip(uses, running, strict=True):
            for _, some in frame.blocks(max(BLOCK_VALUES // (4 * (use.basis.sparse_width or use.size)), 16)):
                parts.append((some.n_rows, *use.summary(some)))
                parts[:] = [(sum(part[0] for part in parts), *pooled_summary(parts))]
    return [parts[0][1:] for parts in running]


def summaries(bases: Iterable[Built], summarise: Summarise) -> dict[Built, Summary]:
    """Each basis's summary. `summarise` is asked, once, about all those whose values are not at hand."""
    found: dict[Built, Summary] = {}
    distinct = list(dict.fromkeys(bases))
    for built in distinct:
        if built.held:
            found[built] = host.summarise(built.held)
        elif built.points:
            use = Use(built.basis, tuple(built.points.columns), built.size)
            (found[built],) = summarise_frames([built.points], [use])
    others = [built for built in distinct if built not in found]
    results = iter(summarise([use for built in others for use in built.uses]) if others else ())
    return found | {built: pooled_summary([(1, *next(results)) for _ in built.uses]) for built in others}
