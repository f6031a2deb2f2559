"""One pass over the chunks: a program for each chunk, and the sum of what they give."""

import operator
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fastgam.design import Design
from fastgam.engine.likelihoods.least_squares import Seam, Whitening, sum_of_squares
from fastgam.engine.likelihoods.rows import RowLikelihood
from fastgam.engine.taylor import Expansion, Taylor
from fastgam.ops.arrays import Array, Floats
from fastgam.paths.chunks import Chunk
from fastgam.paths.problems.objective import Objective
from fastgam.paths.problems.starting import row_likelihood
from fastgam.runtime import programs


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Point:
    """Where a pass expands the likelihood."""

    beta: Array
    theta: Array
    log_scale: Array
    along_curvature: Array  # None if the criterion is the working model's
    is_least_squares: bool = field(metadata={"static": True})
    by_information: bool = field(metadata={"static": True})  # whether the criterion's G is the expected one


class Sums(NamedTuple):
    """The makings of a `LocalLikelihood`, summed over rows. Whatever the fit does not need is empty."""

    loss: Taylor
    squares: Taylor  # of the working residuals
    saturation: Taylor
    trace_gradient: Array
    expected: Array


_NOTHING = Taylor(np.zeros(()), np.zeros(0), np.zeros((0, 0)))


def _working_residuals(rows: RowLikelihood, at: Point) -> tuple[Array, Array, Array]:
    """The loss, Fisher scoring's weights, and η less its working response."""
    eta = rows.eta(at.beta)
    total, score, times_hessian = rows.in_predictors(eta, at.theta)
    expected = rows.density.expected_weights(eta, rows.response, at.theta)
    weights = jnp.abs(times_hessian(jnp.ones_like(eta))[0]) if expected is None else expected[0, 0]
    return total, weights, jnp.where(weights > 0, score[0] / weights, 0)


def expand_chunk(rows: RowLikelihood, at: Point, whitening: Whitening | None) -> tuple[Sums, Array]:
    sums, edges = Sums(_NOTHING, _NOTHING, _NOTHING, np.zeros(0), np.zeros(0)), jnp.zeros(0)
    if at.is_least_squares or whitening:
        total, weights, residuals = _working_residuals(rows, at)
        squares, edges = sum_of_squares(rows.matrix, weights, residuals, whitening)
        sums, expansion = sums._replace(squares=squares), Expansion(at.beta, total, *squares[1:])
        if at.is_least_squares:
            return sums._replace(loss=_NOTHING._replace(value=total)), edges
    else:
        expansion = rows.expand(at.beta, at.theta)
    loss = rows.joint(expansion, at.theta)
    if len(at.theta):
        loss = loss._replace(hessian=loss.hessian.as_matrix())
    sums = sums._replace(loss=loss, saturation=rows.saturation(at.theta, at.log_scale))
    if at.along_curvature is not None:
        x = jnp.concatenate([at.beta, at.theta])
        sums = sums._replace(trace_gradient=rows.trace_gradient(at.along_curvature, x, at.by_information))
    information = rows.information(at.beta, at.theta) if at.by_information else None
    return sums if information is None else sums._replace(expected=information), edges


def one_pass(objective: Objective, design: Design, chunks: Iterable[Chunk], at: Point, valid: Floats) -> Sums:
    """The sums over all the hosts' chunks. `valid` (K) is a linear predictor that suits every row."""
    total, seam = None, Seam(objective.rho)
    like = Sums(_NOTHING, _NOTHING, _NOTHING, 0, 0), 0
    for X, observed in chunks:
        rows = row_likelihood(objective.family, X, observed.response, design.offset(observed.frame), valid)
        arguments = rows, at, seam.whitening(observed.starts, X.shape[0])
        results = programs.call(expand_chunk, arguments, like, rows.changeable_parts, rows.mesh)
        sums, edges = jax.tree.map(np.asarray, results)
        with np.errstate(invalid="ignore", over="ignore"):  # the caller rejects an invalid point
            seam, squares = seam.joined(observed.starts, sums.squares, edges)
            sums = sums._replace(squares=squares)
            total = sums if total is None else jax.tree.map(operator.add, total, sums)
    assert total is not None
    return objective.hosts.total(total)
