"""The bases that `bs=` can name."""

from __future__ import annotations

from fastgam.errors import FormulaError, suggest
from fastgam.smooths.base import Basis
from fastgam.smooths.cubic import CubicSpline, ShrunkCubicSpline
from fastgam.smooths.cyclic_cubic import CyclicCubicSpline
from fastgam.smooths.p_spline import PSpline
from fastgam.smooths.random_effect import RandomEffect
from fastgam.smooths.thin_plate import ShrunkThinPlate, ThinPlate

_BASES: dict[str, type[Basis]] = {
    "tp": ThinPlate,
    "ts": ShrunkThinPlate,
    "cr": CubicSpline,
    "cs": ShrunkCubicSpline,
    "cc": CyclicCubicSpline,
    "ps": PSpline,
    "re": RandomEffect,
}


def register_smooth(name: str, basis: type[Basis]) -> None:
    """Make a subclass of `Basis` available to formulas as `bs=name`."""
    if not (isinstance(basis, type) and issubclass(basis, Basis)):
        raise FormulaError(f"register_smooth needs a subclass of fastgam.smooths.Basis, not {basis!r}.")
    if name in _BASES and _BASES[name].__module__.startswith("fastgam."):
        raise FormulaError(f"bs={name!r} is a built-in basis. Choose another name.")
    _BASES[name] = basis


def basis_named(name: object, term: str) -> type[Basis]:
    if not isinstance(name, str) or name not in _BASES:
        raise FormulaError(
            f"{term}: there is no basis {name!r}. Use one of {', '.join(_BASES)}.{suggest(str(name), _BASES)}"
        )
    return _BASES[name]
