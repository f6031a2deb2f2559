"""Chooses how the model matrix is held, by what was asked and by memory; or refuses a model as too large."""

import math
from collections.abc import Mapping
from itertools import chain
from typing import NamedTuple

from fastgam.data import Factor, Frame
from fastgam.design import Split
from fastgam.design.functional import matrix_width
from fastgam.design.layout import Draft
from fastgam.design.matrices.groups import MANY_LEVELS
from fastgam.design.options import SmoothRequest
from fastgam.errors import FitError, FormulaError, NotSparseError
from fastgam.families.base import Family
from fastgam.paths.chunks import bytes_per_row, chunk_shape, dense_bytes
from fastgam.paths.estimates import Route
from fastgam.paths.rows import PIECE_ROWS
from fastgam.paths.settings import ChunkSize, Settings
from fastgam.runtime.backend import host_device
from fastgam.runtime.memory import available_memory, free_for, size_text
from fastgam.runtime.sizes import row_class, row_class_within
from fastgam.smooths.evaluations import BLOCK_VALUES

_SQUARE_MATRICES = 16  # about how many p × p matrices a fit holds at once
_DEFAULT_CHUNK = ChunkSize(n_bytes=2**25)
_CHUNK_WORK = 2**28  # the most bytes for a family's work on a chunk whose size was not given
# From so many sparse columns, the p × p algebra costs more than the sparse path; bam's passes are cheaper.
_MANY_SPARSE, _MANY_SPARSE_FOR_BAM = 500, 1500
MAX_COEFFICIENTS, MAX_DENSE, MAX_SMOOTHS = 20_000_000, 50_000, 10_000
_WIDEST_SPARSE = 1000


def _intended(settings: Settings, from_files: bool) -> str:
    if settings.execution_path != "auto":
        return settings.execution_path
    if from_files or settings.discrete is False:
        return "chunked"
    return "dense" if settings.discrete is None else "discrete"


def most_held(settings: Settings, n_rows: int, from_files: bool) -> int:
    """How many values of one basis may be kept from set-up, to save evaluating it again."""
    is_dense = settings.placement.hosts.count == 1 and _intended(settings, from_files) == "dense"
    if not is_dense or n_rows * 1000 <= BLOCK_VALUES or (free := available_memory()) < 2**30:
        return BLOCK_VALUES
    return free // (8 * 8 * max(sum(map(len, settings.requests)), 1))


def check_files(settings: Settings) -> None:
    if settings.mixed or not settings.family.is_separable:
        subject = "A mixed model" if settings.mixed else repr(settings.family)
        raise FormulaError(f"{subject} needs all its rows at once. Read the files into a table first.")
    if _intended(settings, True) != "chunked" or settings.bins:
        raise FormulaError(
            "Parquet files are fitted by the chunked path, which rounds nothing. Leave out execution_path "
            "and any number of bins, or read the files into a table first."
        )


def check_placement(settings: Settings) -> None:
    host_device()  # a process in which JAX cannot run is refused before any rows are read
    if settings.placement.is_shared and (settings.mixed or not settings.family.is_separable):
        subject = "A mixed model" if settings.mixed else repr(settings.family)
        raise FormulaError(f"{subject} needs all its rows in one place. Leave out mesh.")
    if settings.placement.hosts.count > 1 and settings.rho:
        raise FormulaError("With rho, a series cannot go on from one host to the next. Use one host's mesh.")


class Plan(NamedTuple):
    route: Route
    chunk_rows: int


def chunk_rows(given: ChunkSize | None, p: int, n: int) -> int:
    """By default a chunk has at least p rows, since each one costs some work on p × p matrices."""
    return min(given.rows(p) if given else max(_DEFAULT_CHUNK.rows(p), p), n)


def _within(family: Family, rows: int, per_row: float, room: float) -> int:
    """So many rows for a chunk, or fewer if they would take over half of the bytes that there is room for."""
    most = max(int(room / 2 / per_row), 1)
    if family.is_quadratic:
        return min(rows, most)
    most = min(most, int(_CHUNK_WORK / 8 / (family.row_work + family.saturated_row_work)))
    return rows if row_class(rows) <= most else min(rows, row_class_within(most))


def _plan(settings: Settings, path: str, reason: str, n: int, p: int, square: float) -> tuple[Plan, float]:
    """The plan, and the bytes that it needs in all, of which `square` are for the p × p matrices."""
    family, given = settings.family, settings.chunk_size
    if path == "dense":
        return Plan(Route(path, reason), n), square + dense_bytes(family, n, p)
    if path == "chunked":
        route, held, rows, has_chunks = Route(path, reason), square, chunk_rows(given, p, n), True
        per_row = bytes_per_row(family, chunk_shape(family, rows, p)[1])
    else:
        variables = len({variable for formula in settings.formulas for variable in formula.covariates})
        route, held = Route(path, reason, settings.bins), square + n * (16 + 8 * variables)
        per_row, rows = bytes_per_row(family, 0), n
        if has_chunks := family.is_separable and (settings.fast or family.is_quadratic):
            rows = chunk_rows(given, p, n) if given else min(max(PIECE_ROWS, 8 * p**2), n)
    if has_chunks and not given:
        rows = _within(family, rows, per_row, free_for(2 * (held + row_class(rows) * per_row)) - held)
        # No smaller chunk would take less, so this is not a reason to refuse the fit.
        if not family.is_quadratic and rows <= row_class(1):
            return Plan(route, rows), held
    return Plan(route, rows), held + rows * per_row


def _first_choice(settings: Settings, draft: Draft, from_files: bool) -> tuple[str, str]:
    path = _intended(settings, from_files)
    calls = (request.call for request in draft.bases)
    summed = [
        c.text for c in calls if path == "discrete" and matrix_width(c.text, c.variables, c.by, draft.frame)
    ]
    if summed and (settings.execution_path != "auto" or settings.bins):
        raise FormulaError(
            f"{summed[0]} has matrix arguments, which cannot be discretised. Use discrete=False."
        )
    if summed:
        return "chunked", f"{summed[0]} has matrix arguments, which cannot be discretised"
    if settings.execution_path != "auto":
        return path, "it was asked for"
    if from_files:
        return path, "the data are in files"
    return path, f"discrete={settings.discrete} asks for it"


def _against_sparse(settings: Settings) -> str | None:
    """Why the sparse path cannot fit the model; or None if it can."""
    family = settings.family
    if settings.mixed:
        return "in gamm it takes only the terms of random=, so give those of many levels there"
    if settings.placement.is_shared:
        return "it runs on one host's CPU, and not on a mesh"
    if family.predictors > 1 or family.constant_names or not family.is_separable:
        return f"it takes families with one predictor and independent rows, unlike {family!r}"
    if settings.criterion not in ("REML", "ML"):
        return "it cannot differentiate GCV or UBRE, as it can REML and ML"
    return "it takes no rho" if settings.rho else None


def _sparse_bytes(family: Family, n: int, dense: int, sparse: int, width: int, penalties: int) -> float:
    """The memory for all but the factor, whose size is known only once its pattern is."""
    rows = bytes_per_row(family, dense) + 2 * width * (width + 11)
    return n * rows + 8 * _SQUARE_MATRICES * (dense + sparse) * (dense + penalties)


def sparse_plan(settings: Settings, draft: Draft, from_files: bool) -> Plan | None:
    """The sparse path, if it was asked for or is the cheaper."""
    n, against = draft.frame.n_rows, _against_sparse(settings)
    wants_working_model = settings.fast and not settings.family.is_quadratic
    note = ", and it has no working model, so the method is REML" if wants_working_model else ""
    if settings.execution_path == "sparse":
        if against:
            raise FormulaError(f"The sparse path cannot fit this model: {against}. Leave out execution_path.")
        return Plan(Route("sparse", "it was asked for" + note), n)
    if settings.execution_path != "auto" or against or from_files or settings.bins or settings.chunk_size:
        return None
    (sparse, width), p = draft.sparse_shape, sum(draft.term_sizes.values())
    least = _MANY_SPARSE if settings.discrete is None else _MANY_SPARSE_FOR_BAM
    if sparse < max(least, p / 2):
        return None
    reason = f"{sparse:,} columns, which is most of them, have only {width} non-zero in each row"
    return Plan(Route("sparse", reason + note), n)


def check_sparse(settings: Settings, split: Split, n: int) -> float:
    """Refuse what the sparse path cannot fit, and return the bytes that are left for its factor."""
    for block, _, penalty in split.fields:
        if settings.criterion == "ML" and penalty.graph.rank < penalty.size:
            raise NotSparseError(
                f"{block.label} has an unpenalised part, such as an island, which the sparse path cannot fit "
                "by ML. Use REML."
            )
    dense, penalties = split.dense.size, len(split.design.smoothing.names)
    needed = _sparse_bytes(settings.family, n, dense, split.size, split.width, penalties)
    if needed > (free := available_memory()):
        raise NotSparseError(
            f"A sparse fit of {n:,} rows, {dense:,} dense columns and {penalties:,} smoothing parameters "
            f"needs about {size_text(needed)}, and {size_text(free)} is free. Lower k, or share one "
            "with id=."
        )
    return free - needed


def check_squares(sizes: Mapping[str, int], note: str = "", refusal: NotSparseError | None = None) -> None:
    """Refuse terms of these sizes if their p × p matrices would not fit in memory."""
    p = sum(sizes.values())
    if (square := 8 * _SQUARE_MATRICES * p**2) > (free := free_for(square)):
        largest = max(sizes, key=sizes.__getitem__)
        raise refusal or FitError(
            f"A model of {p:,} coefficients needs about {size_text(square)}, and {size_text(free)} is free. "
            f"Its largest term, {largest}, has {sizes[largest]:,}: lower its k, or merge some levels.{note}"
        )


def choose_plan(
    settings: Settings, draft: Draft, n: int, from_files: bool, refusal: NotSparseError | None = None
) -> Plan:
    """The plan that fits in memory, made before anything of the model's size has been allocated.

    `n` is the most rows that come at once. `refusal` is the sparse path's, if it has been tried.
    """
    if refusal and settings.execution_path == "sparse":
        raise refusal
    sizes = draft.term_sizes
    p = sum(sizes.values())
    otherwise = "it is not used for files, bins or chunks, or if another is asked for"
    against = _against_sparse(settings) or otherwise
    is_mostly_sparse = 2 * draft.sparse_shape[0] > p
    note = f" The sparse path would need less, but {against}." if is_mostly_sparse else ""
    check_squares(sizes, note, refusal)
    family, square, p = settings.family, 8 * _SQUARE_MATRICES * p**2, max(p, 1)
    path, reason = _first_choice(settings, draft, from_files)
    if path == "chunked" and not family.is_separable:
        raise FormulaError(
            f"{family!r} needs all its rows at once, not in chunks. Use gam(), or discrete=True."
        )
    is_automatic = settings.execution_path == "auto" and not settings.bins
    if path == "dense" and is_automatic:
        reason = f"the model matrix takes {size_text(8 * n * p)}, which fits in memory"
    plan, needed = _plan(settings, path, reason, n, p, square)
    if needed <= (free := free_for(needed)):
        return plan
    if path != "chunked" and is_automatic and family.is_separable:
        reason = f"a {path} fit would need {size_text(needed)}, and {size_text(free)} is free"
        path = "chunked"
        plan, needed = _plan(settings, path, reason, n, p, square)
        if needed <= free:
            return plan
    ways_out = {"dense": "Use bam()", "chunked": "Lower chunk_size", "discrete": "Use discrete=False"}
    way_out = ways_out[path] if family.is_separable or path == "dense" else "Use fewer rows"
    raise FitError(
        f"A {path} fit of {n:,} rows and {p:,} coefficients needs about {size_text(needed)}, and "
        f"{size_text(free)} is free. {way_out}, or lower k."
    )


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
    check_squares({text: count[1] for text, count in counts})
