"""Generalized additive models with mgcv's formulas and answers, on native kernels and JAX."""

from fastgam.errors import (
    ConvergenceWarning,
    DataError,
    FastGAMError,
    FastGAMWarning,
    FitError,
    FormulaError,
)

__all__ = ["ConvergenceWarning", "DataError", "FastGAMError", "FastGAMWarning", "FitError", "FormulaError"]
from fastgam.ops.settings import set_threads
