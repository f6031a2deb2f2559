"""Tests that a smooth term is zero, whose statistics are weighted sums of chi-squared variables."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
import scipy.linalg

from fastgam.data import Floats
from fastgam.design import SmoothBlock
from fastgam.ops import host
from fastgam.results.fitted import Fitted
from fastgam.results.goodness import is_exact_fit
from fastgam.runtime import lapack


def weighted_tail(statistic: float, weights: Floats, residual_df: float | None = None) -> float:
    """P(Σ weightⱼ χ²₁ > statistic), for positive weights.

    With `residual_df` = k the statistic was divided by an estimated scale, and is multiplied by χ²ₖ / k.
    """
    largest = weights.max()
    statistic, weights = statistic / largest, weights / largest
    if not 1e-100 < statistic < 1e100:
        return float(statistic < 1)
    counts: dict[float, float] = dict(Counter(weights.tolist()))
    if residual_df is not None:
        counts[-statistic / residual_df], statistic = residual_df, 0.0
    return host.chi_squared_tail(np.array(list(counts)), np.array(list(counts.values()), float), statistic)


class SmoothTest(NamedTuple):
    ref_df: float
    statistic: float  # a chi-squared statistic
    p_value: float


_UNTESTED = SmoothTest(math.nan, math.nan, math.nan)


def smooth_tests(fitted: Fitted) -> dict[SmoothBlock, SmoothTest]:
    return {block: smooth_test(fitted, block) for block in fitted.design.smooths}


def smooth_test(fitted: Fitted, block: SmoothBlock) -> SmoothTest:
    """The term's test. It is NaN if the fit is exact, or needs too large a matrix on the sparse path."""
    if not fitted.posterior.affords(block.term.size):
        return _UNTESTED
    if is_exact_fit(fitted):
        return _UNTESTED._replace(ref_df=_reference_df(fitted, block))
    return (_variance_test if block.coordinates.penalised.all() else _wald_test)(fitted, block)


def _reference_df(fitted: Fitted, block: SmoothBlock) -> float:
    """The rank of the Wald test. That of a mixed model is the term's edf, as in mgcv's gamm."""
    return float(fitted.edf_of(block)) if fitted.is_mixed else fitted.posterior.reference_edf(block.columns)


def _residual_df(fitted: Fitted) -> float | None:
    return None if fitted.is_scale_known else max(1, round(fitted.residual_df))


def _square_root(matrix: Floats) -> Floats:
    """An R for which RᵀR is the symmetric matrix, less any negative eigenvalues that it has."""
    upper, failed = scipy.linalg.lapack.dpotrf(matrix)
    if not failed:
        return upper
    values, vectors = np.linalg.eigh(matrix)
    return np.sqrt(np.maximum(values, 0))[:, None] * vectors.T


def _principal_axes(root: Floats, rank: float) -> tuple[Floats, Floats]:
    """The left singular vectors and the singular values, of which the first `rank` and one more matter."""
    variances, axes = lapack.eigenpairs(root @ root.T)
    needed = min(max(math.floor(rank) + 1, 2), len(variances))
    if variances[-needed] > 1e-6 * variances[-1]:  # squaring has then lost no digits that matter
        return axes[:, ::-1], np.sqrt(np.maximum(variances[::-1], 0))
    return np.linalg.svd(root, full_matrices=False)[:2]


def _wald_test(fitted: Fitted, block: SmoothBlock) -> SmoothTest:
    """Wood (2013), "On p-values for smooth components of an extended generalized additive model".

    The Wald statistic of the fitted curve, with a pseudo-inverse whose rank may be fractional.
    """
    design, posterior = fitted.design, fitted.posterior
    J = design.working_columns(block)
    R = _square_root(J.T @ posterior.inform(J))  # stands in for the term's weighted columns
    reference_df = _reference_df(fitted, block)
    axes, spreads = _principal_axes(R @ design.term_rows(block, posterior.root_rows), reference_df)
    along_first_column = R[:, 0] @ axes
    axes = axes * np.where(along_first_column < 0, -1, 1)
    usable = int(np.count_nonzero(spreads > 1e-7 * spreads[0]))
    rank = min(reference_df, usable)
    if usable == 0:
        return SmoothTest(0.0, 0.0, 1.0)
    curve = R @ design.term_rows(block, fitted.solution.beta.take)
    z = (curve @ axes)[:usable] / (spreads[:usable] * np.sqrt(fitted.scale))
    statistics, weights = _fractional_rank(z, rank)
    residual_df = _residual_df(fitted)
    p_value = sum(weighted_tail(statistic, weights, residual_df) for statistic in statistics) / len(
        statistics
    )
    # The first column fixes the signs of the last two axes, unless symmetry makes it orthogonal to one.
    last_two = along_first_column[max(math.floor(rank) - 1, 0) :][:2]
    has_signs = np.abs(last_two).min() > 1e-7 * np.abs(last_two).max()
    return SmoothTest(rank, statistics[0] if has_signs else min(statistics), float(p_value))


def _fractional_rank(z: Floats, rank: float) -> tuple[list[float], Floats]:
    """The statistic, under each choice of an arbitrary sign, and the weights of its null distribution."""
    whole = max(math.floor(rank + 1e-9), 1)
    fraction = rank - whole
    if fraction < 1e-9:
        return [float(z[:whole] @ z[:whole])], np.ones(whole)
    squares = z[:whole] @ z[:whole] + fraction * z[whole] ** 2
    cross = math.sqrt(2 * fraction * (1 - fraction)) * z[whole - 1] * z[whole]
    larger = (1 + fraction + math.sqrt(1 - fraction**2)) / 2
    return [squares + cross, squares - cross], np.array([*[1.0] * (whole - 1), larger, 1 + fraction - larger])


def _spread(fitted: Fitted, effects: list[SmoothBlock], informed: Floats) -> Floats:
    """A root of S⁻¹ times the random effects' rows of `informed`, for their penalty S."""
    lambdas, parts = fitted.design.smoothing.values(fitted.solution.log_lambda), [informed[:0]]
    for block in effects:
        coordinates, size = block.coordinates, block.term.size
        weights = np.sqrt(lambdas[list(block.owners)] @ coordinates.weights)
        rows = informed[block.columns][coordinates.penalised]
        if len(coordinates.roots):
            root = (weights[size:, None] * coordinates.roots)[:, coordinates.penalised]
            parts.append(np.linalg.solve(np.asarray(np.linalg.qr(root, "r")).T, rows))
        else:
            parts.append(rows / weights[coordinates.penalised, None])
    return np.vstack(parts)


def _variance_test(fitted: Fitted, block: SmoothBlock) -> SmoothTest:
    """Wood (2013), "A simple test for random effects in regression models", for a term with no null space.

    The statistic is βᵀ V⁻¹ β, and its null distribution follows from the estimate's sampling covariance.
    Both take the model's other random effects as random: they add Z S⁻¹ Zᵀ to the data's covariance.
    """
    design, posterior = fitted.design, fitted.posterior
    effects = [other for other in design.smooths if other is not block and other.term.basis.random]
    tested, random = np.arange(design.size)[block.columns], np.zeros(design.size, bool)
    for other in effects:
        random[other.columns] = other.coordinates.penalised
    if not random.any():
        root = posterior.root_rows(tested)
    elif posterior.affords(int(np.count_nonzero(~random))):
        root = posterior.root_without(random)
        extra = _spread(fitted, effects, posterior.inform(root))
        widening = np.linalg.cholesky(np.eye(root.shape[1]) + extra.T @ extra)
        root = np.linalg.solve(widening, root[tested].T).T
    else:
        return _UNTESTED
    lengths = np.linalg.norm(root, axis=1)
    lower = np.linalg.qr(root.T / lengths).R.T
    both = np.vstack([fitted.solution.beta[tested], posterior.inverse_columns(tested)]) / lengths
    solved = scipy.linalg.solve_triangular(lower, both.T, lower=True, check_finite=False).T
    z, whitened = solved[0], solved[1:]
    informed = posterior.inform(whitened)
    spread = _spread(fitted, effects, informed)
    # Where the term overlaps others, large products cancel, and what rounding leaves of them is not rank.
    rounding = 100 * np.finfo(float).eps * np.abs(posterior.information_diagonal())[:, None] * whitened
    values = np.linalg.eigvalsh(whitened.T @ (informed - rounding) + spread.T @ spread)
    values = values[values > np.finfo(float).eps ** 0.8 * max(values[-1], 0)]
    if len(values) == 0:
        return SmoothTest(0.0, 0.0, 1.0)
    statistic = float(z @ z / fitted.scale)
    return SmoothTest(len(values), statistic, weighted_tail(statistic, values, _residual_df(fitted)))
