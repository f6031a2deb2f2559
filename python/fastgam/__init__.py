"""Generalized additive models with mgcv's formulas and answers, on native kernels and JAX."""

from fastgam.runtime.collector import only_young_collections as _only_young_collections

with _only_young_collections():
    from fastgam import correlations, datasets, families, ops, smooths
    from fastgam.api import bam, gam, gamm
    from fastgam.config import __version__, show_config
    from fastgam.errors import (
        ConvergenceWarning,
        DataError,
        FastGAMError,
        FastGAMWarning,
        FitError,
        FormulaError,
    )
    from fastgam.model.comparing import anova
    from fastgam.model.gam import GAM, load
    from fastgam.runtime.kernel_settings import set_threads

__all__ = [
    "GAM", "ConvergenceWarning", "DataError", "FastGAMError", "FastGAMWarning", "FitError", "FormulaError",
    "__version__", "anova", "bam", "correlations", "datasets", "families", "gam", "gamm", "load", "ops",
    "set_threads", "show_config", "smooths",
]  # fmt: skip
