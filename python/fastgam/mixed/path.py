"""From `random=` and `correlation=` to a fitted mixed model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fastgam.errors import DataError
from fastgam.mixed.estimates import Mixed
from fastgam.mixed.layout import MixedLayout
from fastgam.mixed.pql import solve_mixed
from fastgam.mixed.random_effects import RandomEffects
from fastgam.mixed.request import MixedSettings
from fastgam.mixed.series import Series
from fastgam.paths.estimates import Route, Solution
from fastgam.paths.setting_up import SetUp
from fastgam.paths.settings import Settings
from fastgam.runtime.memory import available_memory


def _check_groups(ready: SetUp, terms: tuple[RandomEffects, ...], series: Series) -> None:
    correlation = series.correlation
    if correlation and series.sizes.max() < 2:
        raise DataError(
            f"No two rows are in one group of {correlation!r}, so nothing is correlated. Name coarser groups."
        )
    for term in terms:
        is_each_row = term.n_levels == ready.pilot.frame.n_rows and term.names == ("Intercept",)
        if (
            is_each_row
            and ready.objective.scale is None
            and not correlation
            and np.ptp(ready.start.weights) == 0
        ):
            raise DataError(
                f"Each level of {term.label} has one row, so its effects cannot be told from the residuals. "
                "Leave it out of random."
            )


def _starts(terms: tuple[RandomEffects, ...], series: Series, earlier: Mixed | None) -> list[Mixed]:
    correlation = series.correlation
    own = [term.covariance.first_theta for term in terms]
    thetas = correlation.starts(series.spacing) if correlation else [np.zeros(0)]
    spelling, largest = repr(correlation) if correlation else None, int(series.sizes.max())
    if earlier is not None:
        *parts, last = earlier.split(earlier.theta)
        known = {
            (t.label, t.names, t.is_diagonal): part for t, part in zip(earlier.terms, parts, strict=True)
        }
        for j, term in enumerate(terms):
            # A variance of zero is a stationary point, whether or not it is the optimum.
            part = known.get((term.label, term.names, term.is_diagonal), own[j])
            own[j] = np.where((np.abs(part) < 0.01) & (own[j] > 0), 0.01, part)
        if (earlier.spelling, earlier.largest) == (spelling, largest):
            thetas = [last]
    return [Mixed(terms, spelling, largest, np.concatenate([*own, theta])) for theta in thetas]


def _route(layout: MixedLayout, terms: tuple[RandomEffects, ...]) -> Route:
    if not terms:
        return Route("dense", "gamm holds the model matrix in memory")
    count = sum(term.n_levels * len(term.names) for term in terms)
    path = "sparse" if layout.places else "dense"
    return Route(
        path, f"the {count:,} random effects are held as a {path} matrix, and the other terms as dense"
    )


def fit_mixed(
    settings: Settings, asked: MixedSettings, ready: SetUp, earlier: Mixed | None
) -> tuple[Solution, Mixed, Route]:
    _, objective, model, observed, start, _ = ready
    frame = observed.frame
    terms = tuple(RandomEffects.of(request, frame, start.weights[0]) for request in asked.random)
    series = Series.of(asked.correlation, frame, observed.response.weights > 0)
    _check_groups(ready, terms, series)
    starts = _starts(terms, series, earlier)
    layout = MixedLayout.of(terms, series, frame, model.design.size, asked.path, available_memory())
    solution, mixed = solve_mixed(objective, model, observed, start, layout, starts, settings.progress)
    if not objective.family.is_quadratic:
        reason = "PQL fits a Gaussian mixed model to each working response in turn"
        solution = replace(solution, strategy=replace(solution.strategy, reason=reason))
    return solution, mixed, _route(layout, terms)
