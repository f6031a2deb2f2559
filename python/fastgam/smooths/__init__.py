"""The bases of smooth terms, and the classes from which to make a new one."""

from fastgam.smooths.base import Basis, BasisSpec, Penalty
from fastgam.smooths.cubic import CubicSpline, ShrunkCubicSpline
from fastgam.smooths.cyclic_cubic import CyclicCubicSpline
from fastgam.smooths.p_spline import PSpline
from fastgam.smooths.random_effect import RandomEffect
from fastgam.smooths.registry import register_smooth
from fastgam.smooths.thin_plate import ShrunkThinPlate, ThinPlate

__all__ = [
    "Basis",
    "BasisSpec",
    "CubicSpline",
    "CyclicCubicSpline",
    "PSpline",
    "Penalty",
    "RandomEffect",
    "ShrunkCubicSpline",
    "ShrunkThinPlate",
    "ThinPlate",
    "register_smooth",
]
