"""Analysis of deviance."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fastgam.errors import FormulaError, warn
from fastgam.model.gam import GAM
from fastgam.results.fitted import Fitted
from fastgam.results.significance.anova import Compared, fixed_effects, nested_table, term_table
from fastgam.runtime.progress import waiting_for


def _have_same_rows(a: Fitted, b: Fitted) -> bool:
    if a.objective.census[1:3] != b.objective.census[1:3]:
        return False
    if a.rows.held and b.rows.held:
        responses = a.rows.held.response, b.rows.held.response
        first, second = (np.sort(response.y * response.weights) for response in responses)
        return bool(np.allclose(first, second, rtol=1e-9, atol=0))
    y = a.totals.response
    return not y.weight or bool(np.isclose(y.mean, b.totals.response.mean, rtol=1e-9, atol=0))


def _compared(model: GAM, with_mixed: bool) -> Compared:
    """The degrees of freedom are mgcv's: the bias-corrected ones, and those of choosing the smoothness."""
    fitted = model._covariances.dense_fit("A comparison of models")
    df = fitted.dense_posterior.reference_edf() + model._covariances.corrected_edf - fitted.edf_total
    df += fitted.n_variance_parameters
    if not fitted.family.is_standard or with_mixed:
        return Compared(fitted, df, -2 * model.log_likelihood_)
    if fitted.objective.rho and fitted.family.is_quadratic:
        return Compared(fitted, df, fitted.totals.pearson)  # the sum of squares without the correlation
    return Compared(fitted, df, model.deviance_)


def anova(*models: GAM) -> pd.DataFrame:
    """Test each term of one model given the others, or each of nested models against the one before.

    The first table has the columns edf, ref_df, statistic and p_value. The second has residual_df,
    residual_deviance, df, deviance, statistic and p_value, and is only approximate: its p-values are much too
    small for a term that can be penalised away, such as a random effect. The statistic is F if the family is
    a standard one with an estimated scale and no model is mixed, and otherwise chi-squared. With rho, a
    Gaussian model's deviance is that of the residuals without their correlation.

    >>> import fastgam
    >>> data = fastgam.datasets.simulate(300, seed=1)
    >>> small, large = (fastgam.gam(f, data, method="ML") for f in ("y ~ s(x1)", "y ~ s(x1) + s(x2)"))
    >>> bool(fastgam.anova(small, large)["p_value"][1] < 0.001)
    True
    """
    if not models or not all(isinstance(model, GAM) for model in models):
        raise FormulaError("anova takes one or more fitted models, as in anova(small, large).")
    with waiting_for("Testing the terms", models[0]._settings.progress):
        return _tests(models)


def _tests(models: Sequence[GAM]) -> pd.DataFrame:
    first, *others = fits = [model._fitted for model in models]
    if not others:
        return term_table(first)
    if len({(fitted.family, fitted.objective.rho) for fitted in fits}) > 1:
        raise FormulaError("The models' families or rho differ, so they are not nested. Compare their aic_.")
    with_mixed = any(fitted.is_mixed for fitted in fits)
    if with_mixed and not first.family.is_quadratic:
        raise FormulaError("PQL has no likelihood by which to compare models. Use the tests of anova(model).")
    if first.objective.rho and not first.family.is_quadratic:
        warn(
            f"With rho, {first.family!r} has no likelihood. The deviances leave the correlation out, so the "
            "p-values are too small. Use the tests of anova(model), which allow for it."
        )
    if not all(_have_same_rows(first, other) for other in others):
        counts = ", ".join(f"{fitted.objective.n_rows:,}" for fitted in fits)
        warn(
            f"The models were fitted to different rows or responses ({counts} rows), so the tests mean "
            "nothing. Fit all to the same rows."
        )
    if len({fitted.objective.criterion for fitted in fits}) > 1:
        warn("The models were fitted by different methods. Fit all with method='ML'.")
    elif first.objective.is_restricted and len({fixed_effects(fitted) for fitted in fits}) > 1:
        warn("These REML fits have different fixed effects (unpenalised terms). Fit them with method='ML'.")
    return nested_table([_compared(model, with_mixed) for model in models])
