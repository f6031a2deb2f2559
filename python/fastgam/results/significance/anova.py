"""Tests of whole terms, and of one model against another."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from fastgam.design.design import ParametricBlock
from fastgam.results.fitted import Fitted
from fastgam.results.goodness import is_exact_fit
from fastgam.results.significance.smooth_tests import smooth_tests
from fastgam.results.summary import smooth_table


def _wald_test(fitted: Fitted, block: ParametricBlock) -> list[float]:
    """The term's edf, degrees of freedom, statistic and p-value."""
    design, posterior = fitted.design, fitted.posterior
    edf = fitted.edf_of(block)
    if not posterior.affords(block.term.size):
        return [edf, np.nan, np.nan, np.nan]
    root, beta = (design.term_rows(block, rows) for rows in (posterior.root_rows, fitted.solution.beta.take))
    lengths = np.linalg.norm(root, axis=1)
    kept = design.identified[block.columns] & (lengths > 0)
    if not (df := int(kept.sum())):
        return [0, 0, np.nan, np.nan]
    z = np.linalg.lstsq(root[kept] / lengths[kept, None], beta[kept] / lengths[kept])[0]
    statistic = np.nan if is_exact_fit(fitted) else z @ z / fitted.scale
    if fitted.is_scale_known:
        return [edf, df, statistic, chdtrc(df, statistic)]
    return [edf, df, statistic / df, fdtrc(df, fitted.residual_df, statistic / df)]


def term_table(fitted: Fitted) -> pd.DataFrame:
    """A test of each term, given all the others."""
    rows = {b.label: _wald_test(fitted, b) for b in fitted.design.parametrics if b.term.variables}
    smooth = smooth_table(fitted, smooth_tests(fitted)).frame
    return pd.concat([pd.DataFrame(list(rows.values()), list(rows), smooth.columns, dtype=float), smooth])


def fixed_effects(fitted: Fitted) -> frozenset[tuple]:
    """The parts of a model that no penalty touches, which REML integrates out."""
    design, found = fitted.design, set[tuple]()
    for block in design.blocks:
        if count := np.count_nonzero((design.identified & ~design.penalised)[block.columns]):
            found.add((block.predictor, frozenset(block.term.variables), block.term.level, count))
    return frozenset(found)


class Compared(NamedTuple):
    fitted: Fitted
    df: float
    deviance: float


def nested_table(models: Sequence[Compared]) -> pd.DataFrame:
    """A test of each model against the one before: chi-squared, or F with the largest model's scale."""
    left = [model.fitted.objective.n_rows - model.df for model in models]
    table = pd.DataFrame({"residual_df": left, "residual_deviance": [model.deviance for model in models]})
    df, gain = -table.diff().to_numpy().T
    largest = models[int(np.argmin(left))].fitted
    by_deviance = largest.family.is_standard and not any(model.fitted.is_mixed for model in models)
    scale = largest.scale if by_deviance else 1
    if is_exact_fit(largest):
        scale = np.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        # There is no test unless the model with more degrees of freedom fits better.
        statistic = np.where((df * gain >= 0) & (np.abs(df) > 1e-6), np.abs(gain) / scale, np.nan)
        if not largest.is_scale_known and by_deviance:
            statistic = statistic / np.abs(df)
            p_value = fdtrc(np.abs(df), min(left), statistic)
        else:
            p_value = chdtrc(np.abs(df), statistic)
    return table.assign(df=df, deviance=gain, statistic=statistic, p_value=p_value)
