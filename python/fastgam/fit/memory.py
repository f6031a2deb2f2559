"""How much memory is free, and about how much a fit's programs take for their rows."""

from __future__ import annotations

import contextlib
import os
import re
from pathlib import Path

from fastgam.errors import FastGAMError
from fastgam.families.base import Family
from fastgam.fit import sizes
from fastgam.fit.likelihood import RowLikelihood
from fastgam.ops.dense import DenseMatrix

_ROW_VECTORS = 16  # the response, offsets, starting values and the like, for each predictor
_SURELY_FREE = 2**26
_UNITS = {
    "": 1,
    "k": 10**3,
    "m": 10**6,
    "g": 10**9,
    "t": 10**12,
    "ki": 2**10,
    "mi": 2**20,
    "gi": 2**30,
    "ti": 2**40,
}
# These two were read from XLA's memory analysis of the compiled programs, as each family's `row_work` was.
_HESSIAN_WORK = 1.6  # what each outer parameter adds to the exact Hessian, as a multiple of the loss's work
_COUPLING_WORK = 7  # the values for each entry of the model matrix, if the loss is not a sum over rows


def parse_bytes(text: str) -> int | None:
    """The positive size that text such as "512MB" or "1.5 GiB" spells."""
    found = re.fullmatch(r"\s*(\d+\.?\d*)\s*([kmgt]i?|)b\s*", text.lower())
    return (int(float(found[1]) * _UNITS[found[2]]) or None) if found else None


def available_memory() -> int:
    """The bytes that a fit may take: FASTGAM_MEMORY, or what the machine and any container leave free."""
    if text := os.environ.get("FASTGAM_MEMORY", "").strip():
        if (limit := parse_bytes(text)) is None:
            raise FastGAMError(f"FASTGAM_MEMORY must be a size such as '8GB', not {text!r}.")
        return limit
    page = os.sysconf("SC_PAGE_SIZE")
    limits = [page * os.sysconf("SC_PHYS_PAGES")]
    with contextlib.suppress(OSError, IndexError):
        limits.append(1024 * int(re.findall(r"MemAvailable: +(\d+)", Path("/proc/meminfo").read_text())[0]))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            used = page * int(Path("/proc/self/statm").read_text().split()[1])
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()) - used)
    return min(limits)


def free_for(needed: float) -> float:
    """Asking the system takes longer than some small fits would like."""
    return (
        _SURELY_FREE if needed < _SURELY_FREE and "FASTGAM_MEMORY" not in os.environ else available_memory()
    )


def _loss_work(family: Family, columns: int) -> float:
    return family.row_work + (0 if family.is_separable else _COUPLING_WORK * columns)


def bytes_per_row(family: Family, columns: int) -> float:
    """What a row takes while a program works on it, with so many columns of a dense model matrix."""
    vectors = _ROW_VECTORS * (family.predictors + len(family.constant_names))
    work = 0 if family.is_quadratic else _loss_work(family, columns) + family.saturated_row_work
    return 8 * (columns + vectors + work)


def dense_bytes(family: Family, n: int, p: int) -> float:
    """For a fit that holds its whole model matrix, but does not compute the criterion's exact Hessian."""
    rows, columns = sizes.padded_shape(family, n, p)
    return rows * bytes_per_row(family, columns)


def affords_exact_hessian(likelihood: object, parameters: int) -> bool:
    """The exact Hessian repeats the work on each row for all of the outer parameters at once."""
    if not isinstance(likelihood, RowLikelihood):
        return True
    family, rows = likelihood.family, len(likelihood.response.weights)
    columns = likelihood.matrix.shape[1] if isinstance(likelihood.matrix, DenseMatrix) else 0
    work = 8 * _HESSIAN_WORK * parameters * _loss_work(family, columns)
    needed = rows * (bytes_per_row(family, columns) + work)
    return needed <= free_for(needed)
