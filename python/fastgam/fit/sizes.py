"""Size classes. Arrays are padded to a few shapes, so that a new model rarely means a new program."""

from __future__ import annotations

from fastgam.columns import Floats
from fastgam.families.base import Family
from fastgam.ops.host import aligned_zeros

_CHEAP_BYTES = 2**27  # a padded model matrix up to this size is not worth a compilation to avoid


def _geometric(size: int, smallest: int) -> int:
    """The least of smallest × (1, 1.5, 2, 3, 4, 6, ...) that holds `size`."""
    step = smallest
    while 2 * step < size:
        step *= 2
    return next(candidate for candidate in (step, 3 * step // 2, 2 * step) if candidate >= size)


def _round_up(size: int, multiple: int) -> int:
    return -(-size // multiple) * multiple


def padded(values: Floats, *shape: int, fill: float | Floats | None = None) -> Floats:
    out = aligned_zeros(*shape)
    if fill is not None:
        out[..., values.shape[-1] :] = fill
    out[(*map(slice, values.shape),)] = values
    return out


def coefficient_class(p: int) -> int:
    return _geometric(p, 64) if p <= 512 else _round_up(p, 64)


def parameter_class(count: int) -> int:
    """For the smoothing parameters. One place is left, for the scale, in a whole number of vectors."""
    return 7 if count <= 7 else _geometric(count + 1, 16) - 1


def root_class(rows: int) -> int:
    return _geometric(rows, 128)


def row_class(n: int) -> int:
    """Every padded row costs a family's arithmetic, so the classes are finer once that matters."""
    return _geometric(n, 2048) if n <= 2**16 else _round_up(n, 2 ** (n.bit_length() - 3))


def row_class_within(n: int) -> int:
    """The largest class that is no larger than n; or the smallest of all."""
    size = row_class(1)
    while (larger := row_class(size + 1)) <= n:
        size = larger
    return size


def list_class(size: int) -> int:
    """For the lists that describe a discretised matrix, whose padding is never read."""
    return 8 * 4 ** max((size - 1).bit_length() // 2 - 1, 0)


def bordered_shape(family: Family, n: int, q: int) -> tuple[int, int]:
    """That of the sparse path's dense columns, each of which costs a solve."""
    return n if family.is_quadratic else row_class(n), _round_up(max(q, 1), 8)


def padded_shape(family: Family, n: int, p: int) -> tuple[int, int]:
    """The model matrix's shape. That of a quadratic loss never enters the program, so it is not padded."""
    if family.is_quadratic:
        return n, p
    columns = coefficient_class(p)
    return row_class(n), columns if 8 * n * columns <= _CHEAP_BYTES else _round_up(p, 8)
