"""The point at which `pc=` makes a smooth zero."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real

import numpy as np

from fastgam.data import Column, Factor, Floats, Frame, listing, positions
from fastgam.errors import FormulaError
from fastgam.formula import SmoothCall
from fastgam.ops import host
from fastgam.smooths.base import Basis


def _one_row(column: Column, value: object, name: str, term: str) -> Column:
    """A column of one row, with the value that `pc` gives a covariate."""
    if isinstance(column, Factor):
        (code,) = positions([str(value)], column.levels, by_value=not isinstance(value, str))
        if code < 0:
            raise FormulaError(f"{term}: pc must give {name} one of its levels, {listing(column.levels)}.")
        return replace(column, codes=np.array([code], np.int32))
    if not isinstance(value, Real) or not math.isfinite(value):
        raise FormulaError(f"{term}: pc must give {name} a finite number, not {value!r}.")
    return np.array([float(value)])


def values_at_point(call: SmoothCall, point: Sequence[object], basis: Basis, frame: Frame) -> Floats:
    """The basis functions' values, up to a factor, at a point with an entry for each covariate."""
    pairs = zip(call.labels, point, strict=True)
    row = host.project(basis.margins([_one_row(frame[name], x, name, call.text) for name, x in pairs]))[0]
    if not np.isfinite(row).all() or not row.any():
        raise FormulaError(
            f"{call.text}: its basis is zero or undefined at pc. Choose a point among the data."
        )
    if len(row) == 1:
        raise FormulaError(f"{call.text}: pc would leave it no coefficients. Remove pc.")
    return row / np.abs(row).max()
