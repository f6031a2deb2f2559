"""Size classes. Arrays are padded to a few shapes, so that a new model rarely means a new program."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastgam.data import Floats

_ALIGNMENT = 64
_FEW_VALUES = 4096  # XLA copies so many sooner than they can be aligned


def aligned_zeros(*shape: int, dtype: type = np.float64) -> NDArray:
    """Zeros that XLA can read without a copy. Pages that are never written take no memory."""
    if (size := math.prod(shape)) <= _FEW_VALUES:
        return np.zeros(shape, dtype)
    width = np.dtype(dtype).itemsize
    buffer: NDArray = np.zeros(size + _ALIGNMENT // width, dtype)
    start = -buffer.__array_interface__["data"][0] % _ALIGNMENT // width
    return buffer[start : start + size].reshape(shape)


def _geometric(size: int, smallest: int) -> int:
    """The least of smallest × (1, 1.5, 2, 3, 4, 6, ...) that holds `size`."""
    step = smallest
    while 2 * step < size:
        step *= 2
    return next(candidate for candidate in (step, 3 * step // 2, 2 * step) if candidate >= size)


def round_up(size: int, multiple: int) -> int:
    return -(-size // multiple) * multiple


def padded(values: Floats, *shape: int, fill: float | Floats | None = None) -> Floats:
    """The values in the corner of a larger array. The rest is zero, or `fill` beyond their last column."""
    out = aligned_zeros(*shape)
    if fill is not None:
        out[..., values.shape[-1] :] = fill
    out[(*map(slice, values.shape),)] = values
    return out


def coefficient_class(p: int) -> int:
    return 512 if 384 < p < 512 else round_up(max(p, 1), 64)


def parameter_class(count: int) -> int:
    """The places for smoothing parameters. With one more for the scale, they fill whole vectors."""
    return 7 if count <= 7 else _geometric(count + 1, 16) - 1


class Places(NamedTuple):
    """The least number of places for log λ among the outer parameters, and the number for θ."""

    lambdas: int
    thetas: int


def shared_places(p: int, n_thetas: int) -> Places:
    """With few coefficients a spare place costs little, so nearly all models can share one program."""
    return Places(15, max(n_thetas, 3)) if p <= 192 else Places(0, n_thetas)


def root_class(rows: int) -> int:
    return _geometric(rows, 128)


def row_class(n: int) -> int:
    """Every padded row costs a family's arithmetic, so the classes are finer once that matters."""
    return _geometric(n, 2048) if n <= 2**16 else round_up(n, 2 ** (n.bit_length() - 3))


def small_row_class(n: int) -> int:
    """As `row_class`, but with smaller classes too, for a program that does much work on each row."""
    return next((size for size in (128, 512, 1024) if n <= size), row_class(n))


def row_class_within(n: int) -> int:
    """The largest class that is no larger than n; or the smallest of all."""
    size = row_class(1)
    while (larger := row_class(size + 1)) <= n:
        size = larger
    return size


def list_class(size: int) -> int:
    """The length of a list that describes a discretised matrix, whose padding is never read."""
    return 8 * 4 ** max((size - 1).bit_length() // 2 - 1, 0)
