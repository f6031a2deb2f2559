"""A fitted model as a fully Bayesian one, for NumPyro or Stan."""

from fastgam.export.numpyro import to_numpyro
from fastgam.export.stan import StanProgram, to_stan

__all__ = ["StanProgram", "to_numpyro", "to_stan"]
