"""The response distributions, and the classes from which to make a new one."""

from fastgam.families.base import Family, Response
from fastgam.families.binomial import Binomial
from fastgam.families.exponential import ExponentialFamily
from fastgam.families.gamma import Gamma
from fastgam.families.gaussian import Gaussian
from fastgam.families.inverse_gaussian import InverseGaussian
from fastgam.families.links import Link
from fastgam.families.poisson import Poisson
from fastgam.families.quasi import Quasi, QuasiBinomial, QuasiPoisson
from fastgam.families.registry import register_family

__all__ = [
    "Binomial",
    "ExponentialFamily",
    "Family",
    "Gamma",
    "Gaussian",
    "InverseGaussian",
    "Link",
    "Poisson",
    "Quasi",
    "QuasiBinomial",
    "QuasiPoisson",
    "Response",
    "register_family",
]
