"""Warnings about data that leave part of a model undecided."""

import numpy as np

from fastgam.data import evenly_spread
from fastgam.errors import warn
from fastgam.results.fitted import Fitted
from fastgam.results.predictions.linear import linear_predictors, term_values

_EXTREME, _MOST_ROWS = 1e-6, 500
_RUNAWAY = 1e6  # a mean, as a multiple of the largest response


def warn_of_runaway_means(fitted: Fitted) -> None:
    """The inverse Gaussian's deviance is bounded as a mean grows, so nothing holds a curve at an outlier."""
    family, glm, rows = fitted.family, fitted.family.capabilities.glm, fitted.rows.held
    if glm is None or rows is None or fitted.held_eta is None:
        return
    eta, is_counted = fitted.held_eta[0], rows.response.weights > 0
    ends = np.array([eta.min(where=is_counted, initial=np.inf), eta.max(where=is_counted, initial=-np.inf)])
    with np.errstate(over="ignore", divide="ignore"):
        means = np.abs(glm.link.mean(ends))
    if means.max() > _RUNAWAY * max(rows.response.y.max(), -rows.response.y.min()) > 0:
        row, blocks = np.flatnonzero(eta == ends[means.argmax()])[:1], fitted.design.blocks
        values = term_values(fitted, fitted.sample.take(row), blocks, None)[0]
        warn(
            f"Some fitted means are over a million times the largest response: {family!r} does not hold "
            f"{blocks[np.abs(values).argmax()].label} back where the rows are few. Transform that covariate, "
            "leave out its outliers, or use Gamma(link=log)."
        )


def warn_of_separation(fitted: Fitted) -> None:
    """A strong effect makes probabilities extreme too, but their linear predictors are well determined."""
    link, frame, blocks = fitted.family.capabilities.link, fitted.sample, fitted.design.blocks
    if link is None or not fitted.family.capabilities.has_trials:
        return
    if fitted.held_eta is None:
        eta = linear_predictors(fitted, frame, blocks, None)[0][0] + fitted.design.offset(frame)[0]
    else:
        eta = fitted.held_eta[0]
    low, high = np.sort(link(np.array([_EXTREME, 1 - _EXTREME])))
    if not (eta.min() < low or eta.max() > high):
        return
    rows = np.flatnonzero((eta < low) | (eta > high))
    rows = rows[evenly_spread(len(rows), _MOST_ROWS)]
    covariance = fitted.posterior.inverse
    errors = np.sqrt(np.abs(linear_predictors(fitted, frame.take(rows), blocks, covariance)[1][0, 0]))
    if len(rows := rows[errors > np.abs(eta[rows]) / 2]):
        terms = [block for block in blocks if block.term.variables] or blocks
        # The rows of a reference level show nothing in their own term, so others are looked at too.
        some = frame.take(np.append(rows, evenly_spread(len(eta), _MOST_ROWS)))
        culprit = terms[term_values(fitted, some, terms, covariance)[1].max(axis=1).argmax()]
        warn(
            f"The response shows separation by {culprit.label}: some fitted probabilities are 0 or 1. The "
            "estimates that would be infinite were stopped at large values, and their standard errors and "
            "tests mean nothing. Merge levels, simplify the term, or penalise it with bs='re' or select=True."
        )
