"""One pass over the chunks: the likelihood's expansion on each chunk, and the sum of those."""

import operator
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fastgam.design import Design
from fastgam.engine.likelihoods.least_squares import Seam, Whitening, sum_of_squares
from fastgam.engine.likelihoods.rows import LikelihoodOfRows, RowLikelihood
from fastgam.engine.state import EXACT_GRADIENT, QUADRATIC
from fastgam.engine.taylor import Expansion, Taylor
from fastgam.ops.arrays import Array, Floats, namespace
from fastgam.paths.chunks import Chunk
from fastgam.paths.problems.likelihoods import ModelRows
from fastgam.paths.problems.objective import Objective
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


class _Working(NamedTuple):
    """The loss, and the weighted sum of squares that stands in for its derivatives."""

    loss: Array
    squares: Taylor


_NOTHING = Taylor(np.zeros(()), np.zeros(0), np.zeros((0, 0)))
_NO_SUMS = Sums(_NOTHING, _NOTHING, _NOTHING, np.zeros(0), np.zeros(0))


def _sums_of(rows: LikelihoodOfRows | None, at: Point, working: _Working | None) -> Sums:
    """A chunk's sums. A least-squares fit needs only `working`, and not the likelihood."""
    if working is None:
        assert rows is not None
        sums, expansion = _NO_SUMS, rows.expand(at.beta, at.theta)
    else:
        sums = _NO_SUMS._replace(squares=working.squares)
        expansion = Expansion(at.beta, working.loss, *working.squares[1:])
    if rows is None or at.is_least_squares:
        return sums._replace(loss=_NOTHING._replace(value=expansion.loss))
    loss = rows.joint(expansion, at.theta)
    if len(at.theta):
        loss = loss._replace(hessian=loss.hessian.as_matrix())
    sums = sums._replace(loss=loss, saturation=rows.saturation(at.theta, at.log_scale))
    if at.along_curvature is not None:
        x = namespace(at.beta).concatenate([at.beta, at.theta])
        sums = sums._replace(trace_gradient=rows.trace_gradient(at.along_curvature, x, at.by_information))
    information = rows.information(at.beta, at.theta) if at.by_information else None
    return sums if information is None else sums._replace(expected=information)


def expand_chunk(rows: RowLikelihood, at: Point, whitening: Whitening | None) -> tuple[Sums, Array]:
    """The program for a chunk whose rows are traced. With the sums come the rows at the chunk's edges."""
    if not (at.is_least_squares or whitening):
        return _sums_of(rows, at, None), jnp.zeros(0)
    loss, weights, residuals = rows.working_residuals(at.beta, at.theta)
    squares, edges = sum_of_squares(rows.matrix, weights, residuals, whitening)
    return _sums_of(rows, at, _Working(loss, squares)), edges


def _expand_on_tapes(rows: ModelRows, at: Point, whitening: Whitening | None) -> tuple[Sums, Floats] | None:
    """What `expand_chunk` gives, from the kernels alone; or None if the rows cannot be taped."""
    if rows.matrix.mesh is not None:
        return None
    likelihood = None
    if not at.is_least_squares:
        order = QUADRATIC if at.along_curvature is None else EXACT_GRADIENT
        if (likelihood := rows.taped(len(at.theta), len(at.theta), order, at.by_information)) is None:
            return None
        if not whitening:
            return _sums_of(likelihood, at, None), np.zeros(0)
    if (working := rows.taped_working_residuals(at.beta, at.theta)) is None:
        return None
    loss, weights, residuals = working
    squares, edges = sum_of_squares(rows.matrix, weights, residuals, whitening)
    return _sums_of(likelihood, at, _Working(loss, squares)), edges


def _expand_traced(rows: ModelRows, at: Point, whitening: Whitening | None) -> tuple[Sums, Floats]:
    traced, like = rows.traced(), (_NO_SUMS, 0)
    results = programs.call(expand_chunk, (traced, at, whitening), like, traced.changeable_parts, traced.mesh)
    return jax.tree.map(np.asarray, results)


def one_pass(objective: Objective, design: Design, chunks: Iterable[Chunk], at: Point, valid: Floats) -> Sums:
    """The sums over all the hosts' chunks. `valid` (K) is a linear predictor that suits every row."""
    total, seam = None, Seam(objective.rho)
    for X, observed in chunks:
        rows = ModelRows(objective.family, X, observed.response, design.offset(observed.frame), valid)
        whitening = seam.whitening(observed.starts, X.shape[0])
        with np.errstate(invalid="ignore", over="ignore"):  # the caller rejects an invalid point
            sums, edges = _expand_on_tapes(rows, at, whitening) or _expand_traced(rows, at, whitening)
            seam, squares = seam.joined(observed.starts, sums.squares, edges)
            sums = sums._replace(squares=squares)
            total = sums if total is None else jax.tree.map(operator.add, total, sums)
    assert total is not None
    return objective.hosts.total(total)
