"""The families that `family=` can name."""

from __future__ import annotations

import inspect

from fastgam.errors import FormulaError, suggest
from fastgam.families.base import Family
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
from fastgam.families.survival.cox import CoxPH
from fastgam.formula.syntax import parse_call
from fastgam.introspection import defining_class, has_users

_BUILT_IN = (
    Gaussian,
    Binomial,
    Poisson,
    Gamma,
    InverseGaussian,
    QuasiPoisson,
    QuasiBinomial,
    Quasi,
    NegativeBinomial,
    FixedNegativeBinomial,
    EstimatedTweedie,
    Tweedie,
    Beta,
    ScaledT,
    OrderedCategorical,
    ZeroInflatedPoisson,
    ZeroInflatedPoissonLSS,
    GaussianLSS,
    GammaLSS,
    ZeroAdjustedGamma,
    GumbelLSS,
    GeneralisedExtremeValueLSS,
    SinhArcsinh,
    TweedieLSS,
    Multinomial,
    MultivariateNormal,
    CoxPH,
)


def _key(name: str) -> str:
    return name.lower().replace("_", ".")


_FAMILIES: dict[str, type[Family]] = {_key(family.name): family for family in _BUILT_IN}


def register_family(name: str, family: type[Family]) -> None:
    """Make a subclass of `Family` available as `family="name"` or `family="name(argument=...)"`."""
    if not (isinstance(family, type) and issubclass(family, Family)):
        raise FormulaError(f"register_family needs a subclass of fastgam.families.Family, not {family!r}.")
    if _FAMILIES.get(_key(name)) in _BUILT_IN:
        raise FormulaError(f"{name!r} is a built-in family. Choose another name.")
    _FAMILIES[_key(name)] = family


def registered_families() -> dict[str, type[Family]]:
    """The classes that users have registered, by name."""
    return {name: family for name, family in _FAMILIES.items() if family not in _BUILT_IN}


def as_family(family: object) -> Family:
    """The family that an object, a class or R's spelling stands for."""
    chosen = _read(family)
    owner = defining_class(type(chosen), "loss")
    skips_density = owner is not Family and not has_users(chosen, "loss") and "log_density" not in vars(owner)
    if skips_density and has_users(chosen, "log_density"):
        raise FormulaError(
            f"{type(chosen).__name__}.log_density would be ignored, because {owner.__name__} computes its "
            "loss without it. Override loss, or subclass fastgam.families.Family."
        )
    return chosen


def _read(family: object) -> Family:
    if isinstance(family, Family):
        return family
    if isinstance(family, type) and issubclass(family, Family):
        return _call(family, family.__name__, (), {})
    if not isinstance(family, str):
        raise FormulaError(
            f"family must be a string such as 'Gamma(link=log)' or a Family object, not {family!r}."
        )
    name, arguments, options = parse_call(family)
    if _key(name) not in _FAMILIES:
        known = ", ".join(_FAMILIES)
        raise FormulaError(f"There is no family {name!r}. Use one of {known}.{suggest(name, _FAMILIES)}")
    return _call(_FAMILIES[_key(name)], name, arguments, options)


def _call(
    family: type[Family], name: str, arguments: tuple[object, ...], options: dict[str, object]
) -> Family:
    signature = inspect.signature(family)
    options = {option.replace(".", "_"): value for option, value in options.items()}
    try:
        signature.bind(*arguments, **options)
    except TypeError as error:
        takes = ", ".join(signature.parameters) or "no arguments"
        raise FormulaError(f"The family {name} takes {takes}: {error}.") from None
    return family(*arguments, **options)
