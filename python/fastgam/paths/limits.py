"""Refuses a model that is too large, from its formula and its factors' levels, before any basis is built."""

from __future__ import annotations

import math
from itertools import chain

from fastgam.data import Factor, Frame
from fastgam.design.matrices.groups import MANY_LEVELS
from fastgam.design.options import SmoothRequest
from fastgam.errors import FitError
from fastgam.paths import planning
from fastgam.paths.settings import Settings

MAX_COEFFICIENTS, MAX_DENSE, MAX_SMOOTHS = 20_000_000, 50_000, 10_000
_WIDEST_SPARSE = 1000


def _levels(frame: Frame, label: str) -> int:
    return len(column.levels) if isinstance(column := frame[label], Factor) else 1


def _counts(request: SmoothRequest, frame: Frame) -> tuple[int, int, int]:
    """About the fewest coefficients, dense coefficients and smooths that the term can have."""
    call, margins = request.call, request.margins
    copies = _levels(frame, call.by.label) if call.by else 1
    width = math.prod(margin.spec.k or 1 for margin in margins if not margin.basis.random)
    names = (name for margin in margins if not margin.basis.open_levels for name in margin.spec.names)
    levels = math.prod(_levels(frame, name) for name in names)
    may_be_sparse = width <= _WIDEST_SPARSE and (levels > 1 or copies >= MANY_LEVELS)
    size = width * levels * copies
    return size, 0 if may_be_sparse else size, copies


def check_size(settings: Settings, frame: Frame) -> None:
    counts = [(request.call.text, _counts(request, frame)) for request in chain(*settings.requests)]
    kinds = (MAX_COEFFICIENTS, "coefficients"), (MAX_DENSE, "dense coefficients"), (MAX_SMOOTHS, "smooths")
    for j, (limit, kind) in enumerate(kinds):
        sizes = {text: count[j] for text, count in counts}
        if (total := sum(count[j] for _, count in counts)) > limit:
            largest = max(sizes, key=sizes.__getitem__)
            raise FitError(
                f"The model would have {total:,} {kind}; the limit is {limit:,}. {largest} has "
                f"{sizes[largest]:,}: lower its k, or merge some levels."
            )
    planning.check_squares({text: count[1] for text, count in counts})
