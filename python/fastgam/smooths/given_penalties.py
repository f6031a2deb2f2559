"""Checks the penalty matrices that a user supplies, to `para_pen` or to a random effect."""

from collections.abc import Callable, Iterable, Sequence
from numbers import Real
from typing import cast

import numpy as np
import pandas as pd

from fastgam.data import Floats
from fastgam.smooths.base import Penalty, is_whole_number

_ROUNDING = 1e-7  # relative to the largest entry or eigenvalue
_MakeError = Callable[[str], Exception]


def label_text(value: object) -> str:
    """A level's or a region's name as text, the same for 7, 7.0 and '7'."""
    return str(value) if isinstance(value, str) or not isinstance(value, Real) else f"{float(value):.15g}"


def in_label_order(given: object, labels: Sequence[str]) -> object:
    """One matrix or a list of them, with any DataFrame that has these labels put in their order."""
    if isinstance(given, list | tuple):
        return [in_label_order(matrix, labels) for matrix in given]
    if not isinstance(given, pd.DataFrame):
        return given
    by_row, by_column = (pd.Index(map(label_text, axis)) for axis in given.axes)
    is_labelled = not isinstance(given.index, pd.RangeIndex) and sorted(by_row) == sorted(labels)
    if not is_labelled or len(by_column) != len(labels):
        return given
    if set(by_column) != set(labels) or isinstance(given.columns, pd.RangeIndex):
        by_column = by_row
    return given.iloc[by_row.get_indexer(labels), by_column.get_indexer(labels)]


def _dense(matrix: object) -> object:
    return matrix.toarray() if hasattr(matrix, "toarray") else matrix


def _square_matrices(given: object, error: _MakeError) -> list[Floats]:
    try:
        values = np.array([*map(_dense, given)] if isinstance(given, list | tuple) else _dense(given), float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim not in (2, 3) or values.shape[-1] != values.shape[-2] or values.size == 0:
        raise error("the penalties must be a list of square matrices of numbers, all of one size.")
    if not np.isfinite(values).all():
        raise error("a penalty has missing or infinite entries. Replace them.")
    return list(values.reshape(-1, *values.shape[-2:]))


def _checked_penalty(S: Floats, rank: int | None, error: _MakeError) -> Penalty:
    if np.abs(S - S.T).max() > _ROUNDING * np.abs(S).max():
        raise error("a penalty is not symmetric. For a difference matrix D, give D.T @ D.")
    is_diagonal = np.count_nonzero(S) == np.count_nonzero(S.diagonal())
    values = np.sort(S.diagonal()) if is_diagonal else np.linalg.eigvalsh(S)
    if values[-1] <= 0 or values[0] < -_ROUNDING * values[-1]:
        raise error("a penalty is zero or has a negative eigenvalue. It must be positive semi-definite.")
    # A negative eigenvalue shows how far the entries were rounded.
    noise = max(-10 * values[0], 0 if is_diagonal else 10 * len(S) * np.finfo(float).eps * values[-1])
    found = int(np.count_nonzero(values > noise))
    rank = found if rank is None else rank
    most = np.count_nonzero(values > min(noise, np.finfo(float).eps * values[-1]))
    if not np.count_nonzero(values > _ROUNDING * values[-1]) <= rank <= most:
        raise error(f"a penalty has rank {found}, not {rank}. Correct rank, or leave it out.")
    if is_diagonal:
        return Penalty(np.sqrt(np.where(S.diagonal() >= values[-rank], S.diagonal(), 0)))
    return Penalty.from_matrix((S + S.T) / 2, rank)


def given_penalties(matrices: object, ranks: object, error: _MakeError) -> tuple[Penalty, ...]:
    """The penalties of one matrix or a list. `ranks` may be None, and `error` makes what is to be raised."""
    checked = _square_matrices(matrices, error)
    if ranks is None:
        return tuple(_checked_penalty(S, None, error) for S in checked)
    is_several = isinstance(ranks, list | tuple) or np.asarray(ranks).ndim > 0
    listed = list(cast(Iterable, ranks if is_several else [ranks]))
    if len(listed) != len(checked) or not all(map(is_whole_number, listed)):
        raise error(f"rank must hold a whole number for each of the {len(checked)} penalties.")
    return tuple(_checked_penalty(S, int(rank), error) for S, rank in zip(checked, listed, strict=True))
