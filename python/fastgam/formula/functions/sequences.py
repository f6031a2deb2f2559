"""Functions that build vectors and matrices."""

import numpy as np

from fastgam.data import Factor, Kind
from fastgam.data.levels import sorted_text, to_factor
from fastgam.data.vector import Vector, common_length, number
from fastgam.errors import FormulaError
from fastgam.formula.functions.registry import listed

MAX_SEQUENCE = 10_000


def _check_size(size: float) -> None:
    if not size <= MAX_SEQUENCE:
        raise FormulaError(f"a sequence may have at most {MAX_SEQUENCE:,} values. Pass it in context=.")


def stepped(start: float, stop: float, step: float) -> Vector:
    if step == 0 or (stop - start) / step < 0:
        raise FormulaError(f"steps of {step:g} do not lead from {start:g} to {stop:g}.")
    steps = (stop - start) / step + 1e-10  # so that rounding cannot lose the last value
    _check_size(np.floor(steps) + 1)
    values = start + step * np.arange(int(steps) + 1)
    return number(np.minimum(values, stop) if step > 0 else np.maximum(values, stop))


@listed("c")
def concatenate(*parts: Vector) -> Vector:
    _check_size(sum(map(len, parts)))
    if any(isinstance(part.data, Factor) for part in parts):
        labels: list[str] = []
        codes = []
        for factor in map(to_factor, parts):
            codes.append(np.where(factor.codes < 0, -1, factor.codes + len(labels)))
            labels += factor.levels
        return sorted_text(np.concatenate(codes), labels)
    kinds = {part.kind for part in parts}
    values = np.concatenate([np.empty(0), *(part.series() for part in parts)])
    return Vector(values, kinds.pop() if len(kinds) == 1 else Kind.NUMBER)


@listed("rep")
def repeat(x: Vector, times: Vector | None = None, *, each: Vector | None = None) -> Vector:
    copies = 1 if each is None else each.count("each", 0, MAX_SEQUENCE)
    _check_size(len(x) * copies)
    rows = np.repeat(np.arange(len(x)), copies)
    if times is not None and len(times) == len(rows) > 1:
        counts = [number(count).count("times", 0, MAX_SEQUENCE) for count in times.series()]
        _check_size(sum(counts))
        rows = np.repeat(rows, counts)
    elif times is not None:
        rounds = times.count("times", 0, MAX_SEQUENCE)
        _check_size(len(rows) * rounds)
        rows = np.tile(rows, rounds)
    return x.take(rows)


@listed("seq")
def sequence(from_: Vector, to: Vector, by: Vector | None = None, length_out: Vector | None = None) -> Vector:
    start, stop = from_.scalar("from"), to.scalar("to")
    if length_out is None:
        return stepped(start, stop, float(np.copysign(1, stop - start)) if by is None else by.scalar("by"))
    if by is not None:
        raise FormulaError("seq() takes by or length.out, not both.")
    return number(np.linspace(start, stop, length_out.count("length.out", 1, MAX_SEQUENCE)))


@listed("cbind")
def bind_columns(x: Vector, *others: Vector) -> Vector:
    n_rows = common_length(x, *others)
    arrays = [part.numbers() for part in (x, *others)]
    return number(np.column_stack([np.broadcast_to(array, (n_rows, *array.shape[1:])) for array in arrays]))
