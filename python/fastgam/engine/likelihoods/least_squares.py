"""Weighted sums of squares of a chunk's residuals, which may be AR(1). It serves NumPy and JAX alike."""

import math
from typing import NamedTuple

import numpy as np

from fastgam.engine.taylor import Taylor
from fastgam.ops.arrays import Array, Floats, namespace
from fastgam.ops.matrix import ModelMatrix
from fastgam.runtime.sizes import padded


def rounding_floor(response_squares: float) -> np.float64:
    """The least sum of squared residuals, which keeps the scale of an exact fit above zero.

    It is the rounding error of the response, or that of a response of size 1 if all of it is zero.
    """
    return np.finfo(float).eps ** 2 * np.float64(response_squares or 1.0)


class Whitening(NamedTuple):
    """eᵢ = current[i] uᵢ + previous[i] uᵢ₋₁ are independent, for standardised AR(1) residuals u.

    What a chunk's first row takes from the chunk before is left out here, and added by `Seam`.
    """

    current: Array
    previous: Array
    ends: Array  # (2, 1, n): picks out the first row and the last

    @classmethod
    def of(cls, rho: float, starts: Floats, n: int) -> "Whitening":
        """The whitening of rows of which some start a series, padded to n rows."""
        current = np.where(starts > 0, 1, 1 / math.sqrt(1 - rho**2))
        previous, ends = np.where(starts > 0, 0, -rho * current), np.zeros((2, 1, n))
        previous[0], ends[0, 0, 0], ends[1, 0, len(starts) - 1] = 0, 1, 1
        return cls(padded(current, n), padded(previous, n), ends)


def standardised(u: Floats, rho: float, starts: Floats, last: Floats | None) -> Floats:
    """Residuals without their correlation, given the one before them if there is one."""
    if rho == 0:
        return u
    before = np.append(last or 0, u[:-1])
    follows = np.append(last is not None, np.ones(len(u) - 1, bool)) & (starts == 0)
    return np.where(follows, (u - rho * before) / math.sqrt(1 - rho**2), u)


def sum_of_squares(
    X: ModelMatrix, weights: Array, residuals: Array, whitening: Whitening | None
) -> tuple[Taylor, Array]:
    """Half the sum of squares, as a function of β; the residuals are Xβ less the target.

    With it come the chunk's first and last rows of [X, residuals], each times the root of its weight.
    """
    xp = namespace(residuals)
    if whitening is None:
        score = weights * residuals
        return Taylor(score @ residuals / 2, X.rmatvec(score[None]), X.gram(weights[None, None])), xp.zeros(0)
    (current, previous, ends), root = whitening, xp.sqrt(weights)
    u = root * residuals
    e = current * u + previous * xp.roll(u, 1)
    gradient = X.rmatvec((root * (current * e + xp.roll(previous * e, -1)))[None])
    diagonal = X.gram((weights * (current**2 + xp.roll(previous**2, -1)))[None, None])
    curvature = diagonal + X.lagged_gram(2 * current * previous * root * xp.roll(root, 1))
    edges = xp.concatenate([X.rmatvec(ends * root), ends @ u], axis=1)
    return Taylor(e @ e / 2, gradient, curvature), edges


class Seam(NamedTuple):
    """Carries a series from each chunk into the next."""

    rho: float
    last: Floats | None = None  # the latest row of those that `sum_of_squares` gives

    def whitening(self, starts: Floats, n: int) -> Whitening | None:
        if self.rho == 0:
            return None
        return Whitening.of(self.rho, np.append(1, starts[1:]) if self.last is None else starts, n)

    def joined(self, starts: Floats, squares: Taylor, edges: Floats) -> "tuple[Seam, Taylor]":
        """The seam after this chunk, and the chunk's sum with its first row in full."""
        if self.rho == 0:
            return self, squares
        if self.last is not None and not starts[0]:
            whole = edges[0] - self.rho * self.last
            change = (np.outer(whole, whole) - np.outer(edges[0], edges[0])) / (1 - self.rho**2)
            squares = squares.plus(Taylor(change[-1, -1] / 2, change[-1, :-1], change[:-1, :-1]))
        return Seam(self.rho, edges[1]), squares
