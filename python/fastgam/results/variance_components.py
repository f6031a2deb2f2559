"""The model's variances: smoothing parameters as standard deviations, and the estimates of gamm."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from fastgam.data import Floats
from fastgam.engine.solution import Solution, outer_errors
from fastgam.errors import FormulaError
from fastgam.mixed.tables import correlation_table, effects_table, random_deviations
from fastgam.results.fitted import Fitted
from fastgam.results.posterior.covariance import Covariances


def _unscaled_lambdas(fitted: Fitted) -> Floats:
    """The λ that multiply the bases' own penalties. Smooths that share a parameter go by the first."""
    design = fitted.design
    scales = np.ones(len(design.smoothing.names))
    for block, owners in zip(design.penalised_blocks[::-1], design.smoothing.all_owners[::-1], strict=True):
        if block.smooth:
            scales[list(owners)] = block.term.penalty_scales
    return scales * design.smoothing.values(fitted.solution.log_lambda)


def _log_errors(fitted: Fitted, solution: Solution) -> Floats:
    """The standard error of each log standard deviation; the last is that of the scale."""
    free = np.append(fitted.design.smoothing.free, True)
    errors = np.full(len(free), np.nan)
    slopes = (solution.scale_slopes - np.eye(free.sum(), len(solution.hessian))) / 2
    slopes[-1] = solution.scale_slopes / 2
    errors[free] = outer_errors(solution, slopes)
    return errors


def variance_components(covariances: Covariances, level: float) -> pd.DataFrame:
    """A smoothing parameter's standard deviation is √(φ / λ). Its interval is made on the log scale."""
    fitted, is_gcv = covariances.fitted, not covariances.fitted.objective.is_marginal_likelihood
    scale = fitted.scale if is_gcv else fitted.solution.criterion_scale
    solution = fitted.solution if is_gcv else covariances.exact_solution
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        deviations = np.sqrt(scale / np.append(_unscaled_lambdas(fitted), 1))
        spread = np.exp(ndtri((1 + level) / 2) * (np.nan if is_gcv else _log_errors(fitted, solution)))
        columns = {"std_dev": deviations, "lower": deviations / spread, "upper": deviations * spread}
    table = pd.DataFrame(columns, index=[*fitted.design.smoothing.names, "scale"])
    if fitted.random_terms:
        table = pd.concat([table[:-1], effect_deviations(fitted, level), table[-1:]])
    return table[:-1] if fitted.is_scale_known else table


def effect_deviations(fitted: Fitted, level: float) -> pd.DataFrame:
    """The standard deviations of gamm's random effects. Any other model has an empty table."""
    mixed = fitted.mixed
    return random_deviations(mixed, fitted.solution, fitted.scale, level) if mixed else pd.DataFrame()


def random_effects(fitted: Fitted) -> pd.DataFrame:
    if fitted.mixed is None or not fitted.random_terms:
        raise FormulaError("The model has no random=. For a term with bs='re', use smooth_estimates().")
    return effects_table(fitted.mixed, fitted.schema, fitted.scale, fitted.covariance)


def correlation_parameters(fitted: Fitted, level: float) -> pd.DataFrame:
    if fitted.mixed is None:
        raise FormulaError("Only gamm estimates correlations. Fit the model with it.")
    return correlation_table(fitted.mixed, fitted.solution, level)
