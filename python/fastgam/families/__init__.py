"""The response distributions, and the classes from which to make a new one."""

from fastgam.families.base import Family, Parameters, Response
from fastgam.families.categorical.multinomial import Multinomial
from fastgam.families.categorical.ordered import OrderedCategorical
from fastgam.families.distributional.extreme_value import GeneralisedExtremeValueLSS, GumbelLSS
from fastgam.families.distributional.gamma_lss import GammaLSS, ZeroAdjustedGamma
from fastgam.families.distributional.gaussian_lss import GaussianLSS
from fastgam.families.distributional.hurdle import ZeroInflatedPoisson, ZeroInflatedPoissonLSS
from fastgam.families.distributional.multivariate_normal import MultivariateNormal
from fastgam.families.distributional.sinh_arcsinh import SinhArcsinh
from fastgam.families.distributional.tweedie_lss import TweedieLSS
from fastgam.families.exponential.binomial import Binomial
from fastgam.families.exponential.gamma import Gamma
from fastgam.families.exponential.gaussian import Gaussian
from fastgam.families.exponential.inverse_gaussian import InverseGaussian
from fastgam.families.exponential.poisson import Poisson
from fastgam.families.exponential.quasi import Quasi, QuasiBinomial, QuasiPoisson
from fastgam.families.extended.beta import Beta
from fastgam.families.extended.negative_binomial import FixedNegativeBinomial, NegativeBinomial
from fastgam.families.extended.scaled_t import ScaledT
from fastgam.families.extended.tweedie import EstimatedTweedie, Tweedie
from fastgam.families.registry import add_built_in, register_family
from fastgam.families.survival.cox import CoxPH

__all__ = [
    "Beta", "Binomial", "CoxPH", "EstimatedTweedie", "Family", "FixedNegativeBinomial", "Gamma", "GammaLSS",
    "Gaussian", "GaussianLSS", "GeneralisedExtremeValueLSS", "GumbelLSS", "InverseGaussian", "Multinomial",
    "MultivariateNormal", "NegativeBinomial", "OrderedCategorical", "Parameters", "Poisson", "Quasi",
    "QuasiBinomial", "QuasiPoisson", "Response", "ScaledT", "SinhArcsinh", "Tweedie", "TweedieLSS",
    "ZeroAdjustedGamma", "ZeroInflatedPoisson", "ZeroInflatedPoissonLSS", "register_family",
]  # fmt: skip

# A message lists them in this order.
add_built_in(Gaussian, Binomial, Poisson, Gamma, InverseGaussian, QuasiPoisson, QuasiBinomial, Quasi)
add_built_in(NegativeBinomial, FixedNegativeBinomial, EstimatedTweedie, Tweedie, Beta, ScaledT)
add_built_in(OrderedCategorical, ZeroInflatedPoisson, ZeroInflatedPoissonLSS)
add_built_in(GaussianLSS, GammaLSS, ZeroAdjustedGamma, GumbelLSS, GeneralisedExtremeValueLSS, SinhArcsinh)
add_built_in(TweedieLSS, Multinomial, MultivariateNormal, CoxPH)
