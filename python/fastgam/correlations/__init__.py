"""Correlation structures for the residuals of `fastgam.gamm`, with the arguments of nlme's.

>>> AR1(form="~ day | subject")
corAR1(form=~ day | subject)
"""

from fastgam.correlations.base import Correlation
from fastgam.correlations.serial import AR1, ARMA, CAR1, CompoundSymmetry
from fastgam.correlations.spatial import Exponential, Gaussian, Matern, Spherical

__all__ = [
    "AR1", "ARMA", "CAR1", "CompoundSymmetry", "Correlation", "Exponential", "Gaussian", "Matern",
    "Spherical",
]  # fmt: skip
