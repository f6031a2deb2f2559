"""The summary of a fitted model, as tables, text and HTML."""

import html
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr

from fastgam.design import SmoothBlock
from fastgam.results.fitted import Fitted
from fastgam.results.goodness import adjusted_r_squared, is_exact_fit
from fastgam.results.significance.smooth_tests import SmoothTest, smooth_tests
from fastgam.results.tables import FORMATS, NumberTable
from fastgam.results.variance_components import correlation_parameters, effect_deviations


def as_html(body: str) -> str:
    """The classes keep a notebook from reading dollar signs in names as mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def as_paragraph(lines: Iterable[str]) -> str:
    return f"<p>{'<br>'.join(map(html.escape, lines))}</p>"


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """What `GAM.summary()` returns. It prints as text, and shows as HTML in a notebook.

    Attributes:
        parametric: estimate, std_error, statistic and p_value of each parametric coefficient.
        smooth: edf, ref_df, statistic and p_value of each smooth term.
        random: The standard deviations of the random effects of `gamm`, as in `variance_components`.
        correlation: The `correlation_parameters` of `gamm`.
        r_squared: The adjusted proportion of variance explained.
        deviance_explained: The proportion of the null deviance explained.
    """

    r_squared: float
    deviance_explained: float
    _parametric: NumberTable
    _smooth: NumberTable
    _random: NumberTable
    _correlation: NumberTable
    _heading: tuple[str, ...]
    _footing: tuple[str, ...]
    _scale_is_known: bool

    @property
    def parametric(self) -> pd.DataFrame:
        return self._parametric.frame

    @property
    def smooth(self) -> pd.DataFrame:
        return self._smooth.frame

    @property
    def random(self) -> pd.DataFrame:
        return self._random.frame

    @property
    def correlation(self) -> pd.DataFrame:
        return self._correlation.frame

    def _tables(self) -> list[tuple[str, NumberTable]]:
        single, joint = ("z", "chi-squared") if self._scale_is_known else ("t", "F")
        tables = (
            (f"Parametric coefficients ({single} tests)", self._parametric),
            (f"Smooth terms (approximate {joint} tests)", self._smooth),
            ("Random effects (95% intervals)", self._random),
            ("Correlation parameters (95% intervals)", self._correlation),
        )
        return [(title, table) for title, table in tables if len(table)]

    def __repr__(self) -> str:
        tables = [f"{title}:\n{table.text}" for title, table in self._tables()]
        return "\n\n".join(["\n".join(self._heading), *tables, "\n".join(self._footing)])

    def _repr_html_(self) -> str:
        tables = [
            f"<h4>{title}</h4>{table.frame.to_html(formatters=FORMATS)}" for title, table in self._tables()
        ]
        return as_html("".join([as_paragraph(self._heading), *tables, as_paragraph(self._footing)]))


def parametric_table(fitted: Fitted) -> NumberTable:
    design = fitted.design
    shown = (block for block in design.parametrics if block.predictor < fitted.family.predictors)
    rows = [j for block in shown for j in range(design.size)[block.columns]]
    estimates = design.unmixed(fitted.solution.beta)[rows]
    errors = np.sqrt(fitted.scale * fitted.posterior.unmixed_variances(design)[rows])
    with np.errstate(divide="ignore", invalid="ignore"):  # an aliased coefficient has no test
        statistics = estimates / (np.nan if is_exact_fit(fitted) else errors)
    below = -np.abs(statistics)
    tails = ndtr(below) if fitted.is_scale_known else stdtr(fitted.residual_df, below)
    values = np.column_stack([estimates, errors, statistics, 2 * tails])
    return NumberTable(
        [design.names[j] for j in rows], ("estimate", "std_error", "statistic", "p_value"), values
    )


def smooth_table(fitted: Fitted, tests: Mapping[SmoothBlock, SmoothTest]) -> NumberTable:
    rows = []
    for block, test in tests.items():
        divisor = 1 if fitted.is_scale_known else test.ref_df or 1
        rows.append([fitted.edf_of(block), test.ref_df, test.statistic / divisor, test.p_value])
    values = np.array(rows, float).reshape(-1, 4)
    return NumberTable([block.label for block in tests], ("edf", "ref_df", "statistic", "p_value"), values)


def _notes(fitted: Fitted, tests: Mapping[SmoothBlock, SmoothTest]) -> Iterator[str]:
    solution = fitted.solution
    if is_exact_fit(fitted):
        yield "Nothing is tested: the fit is exact, as when the response is constant, so there is no noise."
    elif untested := [block.label for block, test in tests.items() if math.isnan(test.p_value)]:
        yield (
            f"Not tested, since that would take too large a dense matrix: {', '.join(untested)}. "
            "variance_components() gives intervals."
        )
    if fitted.objective.rho:
        yield f"Residuals: AR(1), with rho = {fitted.objective.rho:g}."
    if fitted.mixed and fitted.mixed.spelling:
        yield f"Residuals: {fitted.mixed.spelling}."
    if fitted.random_terms:
        counts = ", ".join(f"{term.n_levels:,} of {term.label}" for term in fitted.random_terms)
        yield f"Levels: {counts}. R² and the deviance leave their effects out."
    yield f"Path: {fitted.route.path}; {fitted.route.reason}."
    if solution.strategy.name not in ("newton", "fixed"):
        yield f"Optimiser: {solution.strategy.name}; {solution.strategy.reason}."
    if solution.failure:
        yield f"The fit did not converge: {solution.failure}."


def _criterion_name(fitted: Fitted) -> str:
    objective = fitted.objective
    is_ubre = objective.criterion == "GCV" and fitted.is_scale_known
    name = "fREML" if objective.fast else "UBRE" if is_ubre else objective.criterion
    return f"PQL's working {name}" if fitted.is_mixed and not fitted.has_likelihood else name


def summarise(fitted: Fitted, null_deviance: float) -> Summary:
    solution, census, r_squared = fitted.solution, fitted.objective.census, adjusted_r_squared(fitted)
    explained = 1 - fitted.deviance / null_deviance if 0 < null_deviance < np.inf else np.nan
    theta = ", ".join(f"{value:.4g}" for value in fitted.family.natural_theta(solution.theta))
    family = f"Family: {fitted.family!r}" + (f", with theta = {theta}" if len(solution.theta) else "")
    measures = {"Adjusted R² = {:.3f}": r_squared, "Deviance explained = {:.1%}": explained}
    goodness = "   ".join(text.format(value) for text, value in measures.items() if np.isfinite(value))
    score = f"{_criterion_name(fitted)} = {solution.criterion:.6g}   Scale = {fitted.scale:.5g}"
    dropped = census.n_read - census.n_obs
    score += f"   n = {census.n_obs:,}" + (f" ({dropped:,} dropped for missing values)" if dropped else "")
    tests = smooth_tests(fitted)
    random, correlation = NumberTable.empty(), NumberTable.empty()
    if fitted.is_mixed:
        random = NumberTable.of(effect_deviations(fitted, 0.95))
        correlation = NumberTable.of(correlation_parameters(fitted, 0.95))
    return Summary(
        _parametric=parametric_table(fitted),
        _smooth=smooth_table(fitted, tests),
        _random=random,
        _correlation=correlation,
        r_squared=r_squared,
        deviance_explained=explained,
        _heading=(family, *(f"Formula: {formula.text}" for formula in fitted.formulas)),
        _footing=tuple(line for line in (goodness, score, *_notes(fitted, tests)) if line),
        _scale_is_known=fitted.is_scale_known,
    )
