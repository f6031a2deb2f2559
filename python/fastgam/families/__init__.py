"""The response distributions, and the classes from which to make a new one."""

from fastgam.families.base import Family, Parameters, Response
from fastgam.families.beta import Beta
from fastgam.families.binomial import Binomial
from fastgam.families.cox import CoxPH
from fastgam.families.extreme_value import GeneralisedExtremeValueLSS, GumbelLSS
from fastgam.families.gamma import Gamma
from fastgam.families.gamma_lss import GammaLSS, ZeroAdjustedGamma
from fastgam.families.gaussian import Gaussian
from fastgam.families.gaussian_lss import GaussianLSS
from fastgam.families.hurdle import ZeroInflatedPoisson, ZeroInflatedPoissonLSS
from fastgam.families.inverse_gaussian import InverseGaussian
from fastgam.families.multinomial import Multinomial
from fastgam.families.multivariate_normal import MultivariateNormal
from fastgam.families.negative_binomial import FixedNegativeBinomial, NegativeBinomial
from fastgam.families.ordered import OrderedCategorical
from fastgam.families.poisson import Poisson
from fastgam.families.quasi import Quasi, QuasiBinomial, QuasiPoisson
from fastgam.families.registry import register_family
from fastgam.families.scaled_t import ScaledT
from fastgam.families.sinh_arcsinh import SinhArcsinh
from fastgam.families.tweedie import EstimatedTweedie, Tweedie
from fastgam.families.tweedie_lss import TweedieLSS

__all__ = [
    "Beta",
    "Binomial",
    "CoxPH",
    "EstimatedTweedie",
    "Family",
    "FixedNegativeBinomial",
    "Gamma",
    "GammaLSS",
    "Gaussian",
    "GaussianLSS",
    "GeneralisedExtremeValueLSS",
    "GumbelLSS",
    "InverseGaussian",
    "Multinomial",
    "MultivariateNormal",
    "NegativeBinomial",
    "OrderedCategorical",
    "Parameters",
    "Poisson",
    "Quasi",
    "QuasiBinomial",
    "QuasiPoisson",
    "Response",
    "ScaledT",
    "SinhArcsinh",
    "Tweedie",
    "TweedieLSS",
    "ZeroAdjustedGamma",
    "ZeroInflatedPoisson",
    "ZeroInflatedPoissonLSS",
    "register_family",
]
