"""A mixed model's variances, correlations and predicted random effects, as tables."""

from collections.abc import Callable
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import ndtri

from fastgam.data import Floats
from fastgam.engine.solution import Solution, outer_errors
from fastgam.formula import Schema
from fastgam.mixed.estimates import Mixed, columns_of, effect_variances
from fastgam.mixed.random_effects import RandomEffects

_STEP = 1e-6


def _slopes(solution: Solution, mixed: Mixed, function: Callable[[Floats], Floats]) -> Floats:
    """The slopes of a function of θ along the outer parameters."""
    moves = _STEP * np.eye(len(solution.hessian), len(mixed.theta), mixed.n_estimated - len(solution.hessian))
    slopes = np.zeros((len(function(mixed.theta)), len(moves)))
    for j in np.flatnonzero(moves.any(axis=1)):
        slopes[:, j] = (function(mixed.theta + moves[j]) - function(mixed.theta - moves[j])) / (2 * _STEP)
    return slopes


def _covariances(mixed: Mixed, theta: Floats) -> list[Floats]:
    """Each term's covariance matrix, over the scale."""
    parts = zip(mixed.terms, mixed.split(theta), strict=False)
    roots = (term.conditioner @ term.covariance.root(part) for term, part in parts)
    return [root @ root.T for root in roots]


def _log_deviations(mixed: Mixed, theta: Floats) -> Floats:
    variances = np.concatenate([np.zeros(0), *(V.diagonal() for V in _covariances(mixed, theta))])
    return np.log(variances + 1e-300) / 2


def _limits(centre: Floats, errors: Floats, level: float) -> Floats:
    return centre + ndtri((1 + level) / 2) * np.outer([0, -1, 1], errors)


def random_deviations(mixed: Mixed, solution: Solution, scale: float, level: float) -> pd.DataFrame:
    function = partial(_log_deviations, mixed)
    errors = outer_errors(solution, _slopes(solution, mixed, function) + solution.scale_slopes / 2)
    with np.errstate(over="ignore", divide="ignore"):
        limits = np.exp(_limits(function(mixed.theta) + np.log(scale) / 2, errors, level))
    names = [f"{name} | {term.label}" for term in mixed.terms for name in term.names]
    return pd.DataFrame(limits.T, names, ["std_dev", "lower", "upper"])


def _fisher_z(mixed: Mixed, theta: Floats) -> Floats:
    values = []
    for term, V in zip(mixed.terms, _covariances(mixed, theta), strict=True):
        spreads, pairs = np.sqrt(V.diagonal() + 1e-300), combinations(range(len(V)), 2)
        values += [V[i, j] / spreads[i] / spreads[j] for i, j in pairs if not term.is_diagonal]
    return np.arctanh(np.clip(values, 1e-15 - 1, 1 - 1e-15))


def _residual_limits(solution: Solution, mixed: Mixed, level: float) -> Floats:
    correlation = mixed.correlation
    assert correlation is not None
    reported = partial(correlation.reported, largest=mixed.largest)
    before, after = (np.array, reported) if correlation.is_elementwise else (reported, np.array)

    def function(theta: Floats) -> Floats:
        return before(mixed.split(theta)[-1])

    centre = function(mixed.theta)
    errors = (
        np.nan * centre if correlation.fixed else outer_errors(solution, _slopes(solution, mixed, function))
    )
    with np.errstate(over="ignore"):
        estimate, *ends = map(after, _limits(centre, errors, level))
    return np.vstack([after(centre) if correlation.fixed else estimate, np.sort(ends, axis=0)])


def correlation_table(mixed: Mixed, solution: Solution, level: float) -> pd.DataFrame:
    function = partial(_fisher_z, mixed)
    errors = outer_errors(solution, _slopes(solution, mixed, function))
    limits = np.tanh(_limits(function(mixed.theta), errors, level))
    terms = (term for term in mixed.terms if not term.is_diagonal)
    names = [f"cor({a}, {b}) | {term.label}" for term in terms for a, b in combinations(term.names, 2)]
    if mixed.correlation:
        limits = np.hstack([limits, _residual_limits(solution, mixed, level)])
        names += mixed.correlation.parameter_names
    return pd.DataFrame(limits.T, names, ["estimate", "lower", "upper"])


def _level_names(schema: Schema, term: RandomEffects) -> list[str]:
    levels = (np.array(schema.variables[v.label].levels, dtype=object) for v in term.groups)
    return list(map(":".join, zip(*map(np.take, levels, term.combinations), strict=True)))


def effects_table(mixed: Mixed, schema: Schema, scale: float, covariance: Floats) -> pd.DataFrame:
    assert mixed.effects is not None
    tables = []
    for term, root in zip(mixed.terms, mixed.roots, strict=True):
        levels = np.repeat(np.arange(term.n_levels), len(root))[:, None]
        columns = columns_of(mixed.terms, [levels if t is term else levels[:, :0] for t in mixed.terms])
        values = np.tile(term.conditioner @ root, (term.n_levels, 1))
        variances = effect_variances(mixed.effects, scale, covariance, None, values, columns)
        table = {
            "group": term.label,
            "level": np.repeat(_level_names(schema, term), len(root)),
            "term": np.tile(term.names, term.n_levels),
            "estimate": (values * mixed.effects.values[columns]).sum(axis=1),
            "std_error": np.sqrt(np.maximum(variances, 0)),
        }
        tables.append(pd.DataFrame(table))
    return pd.concat(tables, ignore_index=True)
