"""How strong the `Tether` is, which keeps the estimates finite under separation."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from fastgam.data import Floats
from fastgam.design.matrices.assemble import Assembled
from fastgam.engine.likelihoods.base import RowLikelihood
from fastgam.engine.outer import State
from fastgam.engine.problem import Problem
from fastgam.families.base import Family
from fastgam.runtime.sizes import padded

_TETHER = 1e-10  # the tether's weight in a row, relative to the row's starting weight
_HEAVIEST = 1e4  # the most that a row counts for in the tether, relative to the median
_TYPICAL_ROWS = 1000  # enough to find that median
_HELD = 0.01  # the least share of the curvature that the tether has in a direction which it alone holds
_LOOSER = 1e-7  # this takes the tether down to machine precision
# These are inflations of a variance by the other columns.
_ALONG_COLUMNS = 1e6  # below it, every separated direction is a column, which rounding cannot lose
_MOST_INFLATION = 1e11  # the most that a looser tether may cause, which leaves five digits


def tether_curvature(family: Family, model: Assembled, weights: Floats) -> Any:
    """A tiny multiple of XᵀWX, for the starting weights (K, n)."""
    gram, some = model.gram, weights[:, :: weights.shape[1] // _TYPICAL_ROWS + 1]
    # A response near zero can start with a vast weight that it does not keep, as under Gamma(identity).
    ceiling = _HEAVIEST * np.median(some[some > 0]) if some.any() else np.inf
    if len(weights) == 1 and weights.max() > ceiling:
        gram = model.matrix.weighted_gram(np.minimum(weights, ceiling))
    if not family.has_intercept:  # the loss ignores the level of η, and so must the tether
        sums = model.matrix.rmatvec(padded(weights, 1, model.matrix.shape[0]))
        gram = gram - np.outer(sums, sums) / weights.sum()
    return _TETHER * gram


def with_looser_tether(problem: Problem, optimum: State) -> Problem | None:
    """The dense problem in which separated estimates go on until their means reach machine precision.

    mgcv's go that far. A separated direction that is a difference of columns, as it is for a factor's
    reference level, goes only as far as rounding allows. The result is None if nothing can go further.
    """
    likelihood, P = problem.likelihood, optimum.evaluation.inverse_root
    if not isinstance(likelihood, RowLikelihood) or (tether := likelihood.tether) is None:
        return None
    inflation = (np.square(P).sum(axis=1) * optimum.expansion.curvature.diagonal()).max()
    factor = _LOOSER if inflation < _ALONG_COLUMNS else inflation / _MOST_INFLATION
    if factor > 0.1 or np.vdot(P, tether.curvature @ P) < _HELD:
        return None
    looser = tether._replace(curvature=factor * tether.curvature)
    return replace(problem, likelihood=replace(likelihood, tether=looser))
