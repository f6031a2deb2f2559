"""The path of `gamm`, from `random=` and `correlation=` to a fitted mixed model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from fastgam.errors import DataError
from fastgam.mixed.estimates import Mixed
from fastgam.mixed.layout import MixedLayout
from fastgam.mixed.random_effects import RandomEffects
from fastgam.mixed.request import MixedSettings
from fastgam.mixed.series import Series
from fastgam.paths.base import Path, Task
from fastgam.paths.estimates import Estimate, Route
from fastgam.paths.pql import solve_mixed
from fastgam.paths.setting_up import SetUp
from fastgam.runtime.memory import available_memory


def _check_groups(ready: SetUp, terms: tuple[RandomEffects, ...], series: Series) -> None:
    correlation = series.correlation
    if correlation and series.sizes.max() < 2:
        raise DataError(
            f"No two rows are in one group of {correlation!r}, so nothing is correlated. Name coarser groups."
        )
    has_equal_weights = np.ptp(ready.start.weights) == 0
    has_plain_residuals = has_equal_weights and ready.objective.scale is None and not correlation
    for term in terms:
        if has_plain_residuals and term.n_levels == ready.pilot.frame.n_rows and term.names == ("Intercept",):
            raise DataError(
                f"Each level of {term.label} has one row, so its effects cannot be told from the residuals. "
                "Leave it out of random."
            )


def _starts(terms: tuple[RandomEffects, ...], series: Series, earlier: Mixed | None) -> list[Mixed]:
    """The values of θ from which to search: the defaults, or those of an earlier fit's same terms."""
    correlation = series.correlation
    firsts = [term.covariance.first_theta for term in terms]
    thetas = correlation.starts(series.spacing) if correlation else [np.zeros(0)]
    spelling, largest = repr(correlation) if correlation else None, int(series.sizes.max())
    if earlier is not None:
        *parts, last = earlier.split(earlier.theta)
        keys = [(term.label, term.names, term.is_diagonal) for term in earlier.terms]
        known = dict(zip(keys, parts, strict=True))
        for j, term in enumerate(terms):
            # A variance of zero is a stationary point, whether or not it is the optimum.
            part = known.get((term.label, term.names, term.is_diagonal), firsts[j])
            firsts[j] = np.where((np.abs(part) < 0.01) & (firsts[j] > 0), 0.01, part)
        if (earlier.spelling, earlier.largest) == (spelling, largest):
            thetas = [last]
    return [Mixed(terms, spelling, largest, np.concatenate([*firsts, theta])) for theta in thetas]


def _route(layout: MixedLayout, terms: tuple[RandomEffects, ...]) -> Route:
    if not terms:
        return Route("dense", "gamm holds the model matrix in memory")
    count = sum(term.n_levels * len(term.names) for term in terms)
    path = "sparse" if layout.places else "dense"
    reason = f"the {count:,} random effects are held as a {path} matrix, and the other terms as dense"
    return Route(path, reason)


@dataclass(frozen=True)
class MixedPath(Path):
    uses_devices: ClassVar[bool] = False

    asked: MixedSettings

    def estimate(self, task: Task) -> Estimate:
        ready, start, frame = task.ready, task.pilot_start, task.ready.pilot.frame
        terms = tuple(RandomEffects.of(request, frame, start.weights[0]) for request in self.asked.random)
        series = Series.of(self.asked.correlation, frame, ready.pilot.response.weights > 0)
        _check_groups(ready, terms, series)
        starts = _starts(terms, series, task.warm.mixed)
        p = ready.model.design.size
        layout = MixedLayout.of(terms, series, frame, p, self.asked.path, available_memory())
        solution, mixed = solve_mixed(task, start, layout, starts)
        if not ready.objective.family.is_quadratic:
            reason = "PQL fits a Gaussian mixed model to each working response in turn"
            solution = replace(solution, strategy=replace(solution.strategy, reason=reason))
        return Estimate(solution, _route(layout, terms), task.held_eta(solution.beta), mixed=mixed)
