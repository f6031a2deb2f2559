"""The kernels on NumPy arrays. Set-up and prediction use these, since eager JAX compiles for each shape.

The functions that evaluate a basis pass JAX arrays on to the primitives, so that one basis serves both.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce

import jax
import numpy as np
from numpy.typing import NDArray

from fastgam import _native
from fastgam.errors import FitError
from fastgam.ops import basis, twins
from fastgam.ops.arrays import Array, Floats
from fastgam.ops.dense import DenseMatrix, map_shape
from fastgam.ops.matrix import ModelMatrix, as_pairs, lagged_product, shard_description, window

_LARGE_MEAN = 100  # in standard deviations of the column
_CACHED_VALUES = 2**15


@dataclass(frozen=True)
class HostMatrix(ModelMatrix):
    """The NumPy counterpart of `DenseMatrix`, with the same four maps and shapes."""

    values: Floats
    extent: NDArray[np.int64]

    @classmethod
    def whole(cls, values: Floats) -> "HostMatrix":
        return cls(values, np.array([values.shape[0], 0, values.shape[1]]))

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[0], self.values.shape[1]

    @property
    def held_columns(self) -> int:
        return self.shape[1]

    def _apply(self, name: str, operand: Floats) -> Floats:
        out = np.empty(map_shape(name, self.values, self.extent, operand))
        getattr(_native, name)(self.values, self.extent, operand, out)
        return out

    def matvec(self, b: Floats) -> Floats:
        return self._apply("matvec", b)

    def rmatvec(self, v: Floats) -> Floats:
        return self._apply("rmatvec", v)

    def gram(self, w: Floats) -> Floats:
        return self._apply("gram", w)

    def weighted_gram(self, weights: Floats) -> Floats:
        return HostMatrix(self.values[: weights.shape[-1]], self.extent).gram(as_pairs(weights))

    def lagged_gram(self, w: Floats) -> Floats:
        return lagged_product(self.values, w)

    def row_quadratic(self, A: Floats) -> Floats:
        return self._apply("row_quadratic", A)

    def in_program(self) -> DenseMatrix:
        return DenseMatrix(self.values, self.extent)

    def for_tapes(self) -> _native.HeldMatrix:
        return _native.HeldMatrix.dense(self.values, self.extent)

    def reordered(self, order: NDArray[np.intp]) -> "HostMatrix":
        return HostMatrix(self.values.take(order, axis=0), self.extent)

    def shard(self, start: int, size: int) -> DenseMatrix:
        return DenseMatrix(window(self.values, 0, start, size), shard_description(self.extent, start, size))

    def without_large_means(self) -> "HostMatrix":
        n_rows = self.extent[0]
        means = self.values[:n_rows].mean(axis=0)
        if (np.abs(means) <= _LARGE_MEAN * self.values[:n_rows].std(axis=0)).all():
            return self
        centred = self.values.copy()
        centred[:n_rows] -= means
        return HostMatrix(centred, self.extent)


def bspline(x: Floats, knots: Floats, degree: int) -> Array:
    if isinstance(x, jax.Array):
        return basis.bspline(x, knots, degree)
    out = np.empty((len(x), len(knots) - degree - 1))
    _native.bspline(x, knots, degree, out)
    return out


def piecewise_polynomial(x: Floats, breaks: Floats, table: Floats) -> Array:
    if isinstance(x, jax.Array):
        return basis.piecewise_polynomial(x, breaks, table)
    out = np.empty((len(x), table.shape[2]))
    _native.piecewise(x, breaks, table, out)
    return out


def thin_plate(x: Floats, knots: Floats, weights: Floats | None, power: int, logarithm: bool) -> Array:
    """The values of `ops.thin_plate`; or, without weights, the radial functions themselves."""
    if isinstance(x, jax.Array):
        if weights is None:
            return twins.radial(x, knots, power, logarithm)
        return basis.thin_plate(x, knots, weights, power, logarithm)
    out = np.empty((len(x), len(knots) if weights is None else weights.shape[1]))
    _native.thin_plate(x, knots, weights, power, logarithm, out)
    return out


def project(
    margins: Sequence[Floats],
    transform: Floats | None = None,
    scale: Floats | None = None,
    out: Floats | None = None,
) -> Floats:
    """diag(scale) R transform, for R the margins' row-wise Kronecker product (the last varies fastest)."""
    if out is None and any(isinstance(margin, jax.Array) for margin in margins):
        product = reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), margins)
        product = product if transform is None else product @ transform
        return product if scale is None else product * scale[:, None]
    if out is None:
        columns = math.prod(m.shape[1] for m in margins) if transform is None else transform.shape[1]
        out = np.empty((len(margins[0]), columns))
    _native.project(margins, scale, transform, out)
    return out


def summarise(margins: Sequence[Floats]) -> tuple[Floats, float]:
    """The column means and the ∞-norm of the margins' row-wise Kronecker product."""
    sums = np.empty(math.prod(m.shape[1] for m in margins))
    norm = _native.summarise(margins, sums)
    return sums / len(margins[0]), norm


def radial_eigenpairs(x: Floats, power: int, count: int) -> tuple[Floats, Floats]:
    """The leading eigenvalues of |xᵢ − xⱼ|^power (x sorted, power odd), and their vectors as rows."""
    values, vectors = np.empty(count), np.empty((count, len(x)))
    if not _native.radial_eigenpairs(x, power, values, vectors):
        raise FitError("The thin-plate eigenvectors did not converge. Rescale the covariate, or use bs='cr'.")
    return values, vectors


def radial_table(knots: Floats, power: int, weights: Floats, polynomials: Floats) -> Floats:
    """The `piecewise_polynomial` table of |x − knots|^power @ weights + (1, x, x², ...) @ polynomials."""
    table = np.empty((len(knots) + 1, power + 1, weights.shape[1]))
    _native.radial_table(knots, power, weights, polynomials, table)
    return table


def triangular_factor(blocks: Iterable[Floats]) -> Floats:
    """The square R of a tall matrix's QR decomposition, from one block of its rows at a time."""
    R = None
    for rows in blocks:
        R = np.zeros((rows.shape[1],) * 2) if R is None else R
        step = max(_CACHED_VALUES // max(len(R), 1), 8 * len(R))
        for start in range(0, len(rows), step):
            R = np.asarray(np.linalg.qr(np.vstack([R, rows[start : start + step]]), "r"))
    return np.asarray(R)


def assign_bins(x: Floats, edges: Floats) -> tuple[NDArray[np.uint16], Floats, Floats]:
    """The number of edges at or below each x; and each bin's count and mean, or an edge if it is empty."""
    index, totals = np.empty(len(x), np.uint16), np.empty((2, len(edges) + 1))
    _native.assign_bins(x, edges, index, totals)
    sums, counts = totals
    means = np.where(counts > 0, edges[0] + sums / np.maximum(counts, 1), np.append(edges[0], edges))
    return index, counts, means


def tweedie_series(log_count: Floats, shape: Floats) -> Floats:
    """The series of `families/extended/tweedie_series.py`, for two vectors."""
    out = np.empty((1, len(shape)))
    _native.tweedie_series(log_count, shape, 0, out)
    return out[0]


def chi_squared_tail(weights: Floats, counts: Floats, threshold: float) -> float:
    """P(Σ weightⱼ χ²(countⱼ) > threshold). cpp/kernels/weighted_tail.h says which weights it takes."""
    return _native.weighted_tail(weights, counts, threshold)


def subsample(population: int, size: int, seed: int) -> NDArray[np.int64]:
    """The indices that R's `set.seed(seed); sample(population, size) - 1` draws."""
    out = np.empty(size, np.int64)
    _native.subsample(seed % 2**32, population, out)
    return out


def parsed_numbers(lines: Sequence[str], width: int) -> Floats | None:
    """A row for each line, with NaN for NA; or None unless each has `width` numbers and nothing else."""
    out = np.empty((len(lines), width))
    return out if _native.parse_lines(lines, out) else None
