"""Size classes. Arrays are padded to a few shapes, so that a new model rarely means a new program."""

from __future__ import annotations

from fastgam.families.base import Family

_CHEAP_BYTES = 2**27  # a padded model matrix up to this size is not worth a compilation to avoid


def _geometric(size: int, smallest: int) -> int:
    """The least of smallest × (1, 1.5, 2, 3, 4, 6, ...) that holds `size`."""
    step = smallest
    while 2 * step < size:
        step *= 2
    return next(candidate for candidate in (step, 3 * step // 2, 2 * step) if candidate >= size)


def _round_up(size: int, multiple: int) -> int:
    return -(-size // multiple) * multiple


def coefficient_class(p: int) -> int:
    return _geometric(p, 64) if p <= 512 else _round_up(p, 64)


def parameter_class(count: int) -> int:
    """For the smoothing parameters. One place is left, for the scale, in a whole number of vectors."""
    return 7 if count <= 7 else _geometric(count + 1, 16) - 1


def root_class(rows: int) -> int:
    return _geometric(rows, 128)


def padded_shape(family: Family, n: int, p: int) -> tuple[int, int]:
    """The model matrix's shape. That of a quadratic loss never enters the program, so it is not padded."""
    if family.is_quadratic:
        return n, p
    # Every padded row costs a family's arithmetic, so the classes are finer once that matters.
    rows = _geometric(n, 2048) if n <= 2**16 else _round_up(n, 2 ** (n.bit_length() - 3))
    columns = coefficient_class(p)
    return rows, columns if 8 * n * columns <= _CHEAP_BYTES else _round_up(p, 8)
