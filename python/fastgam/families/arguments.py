"""Checks the arguments of the built-in families."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from fastgam.errors import FormulaError
from fastgam.families.links import Link, link_named
from fastgam.ops.arrays import Array, Floats

LinkNames = Sequence[str | Link] | str | None  # a link for each predictor, or None for the defaults
ThetaValues = Sequence[float] | Floats | float | None


def number(family: str, name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    if not isinstance(value, Real) or not low <= float(value) <= high or not math.isfinite(value):
        raise FormulaError(f"{family}: {name} must be a number from {low:g} to {high:g}, not {value!r}.")
    return float(value)


def whole_number(family: str, name: str, value: object, low: int, high: int) -> int:
    if not number(family, name, value, low, high).is_integer():
        raise FormulaError(f"{family}: {name} must be a whole number, not {value!r}.")
    return int(number(family, name, value))


def one_link(family: str, given: object, allowed: Sequence[str]) -> Link:
    link = link_named(given)
    if link.name not in allowed:
        raise FormulaError(f"{family}: the link must be {' or '.join(allowed)}, not {link.name}.")
    return link


def link_names(family: str, given: LinkNames, allowed: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """A link's name for each predictor. The first that is allowed is the default."""
    if given is None:
        return tuple(names[0] for names in allowed)
    names = tuple(map(str, given)) if isinstance(given, list | tuple) else (str(given),)
    if len(names) != len(allowed) or any(name not in allowed[k] for k, name in enumerate(names)):
        choices = ", ".join(map("|".join, allowed))
        raise FormulaError(f"{family}: link must be a list of the form ({choices}), not {given!r}.")
    return names


@dataclass(frozen=True)
class GivenTheta:
    """A `theta` argument. As in mgcv, positive values are fixed, and negative ones are where to start."""

    values: tuple[float, ...]

    @classmethod
    def read(cls, family: str, given: ThetaValues, size: int) -> "GivenTheta":
        if given is None:
            return cls(())
        entries = given if isinstance(given, list | tuple | np.ndarray) else [given]
        values = tuple(number(family, "theta", value) for value in entries)
        if any(values) and (len(values) != size or not all(values)):
            raise FormulaError(
                f"{family}: theta takes {size} numbers, positive to fix it or negative to start it."
            )
        return cls(values if any(values) else ())

    def __str__(self) -> str:
        return str(self.values[0] if len(self.values) == 1 else list(self.values) or None)

    @property
    def is_fixed(self) -> bool:
        return bool(self.values) and min(self.values) > 0

    def start(self, default: Sequence[float] | Floats) -> Floats:
        """The natural values from which to start; empty if they are fixed."""
        return np.zeros(0) if self.is_fixed else np.abs(np.array(self.values or default, dtype=float))

    def or_else(self, estimated: Array) -> Array:
        return np.array(self.values) if self.is_fixed else estimated
