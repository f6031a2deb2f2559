"""The kernels on NumPy arrays. Set-up and prediction use these, since eager JAX compiles for each shape."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastgam import _native
from fastgam.columns import Floats
from fastgam.errors import FitError

_ALIGNMENT = 64


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that XLA can read without a copy. Pages that are never written take no memory."""
    size = math.prod(shape)
    buffer = np.zeros(size + _ALIGNMENT // 8)
    start = -buffer.__array_interface__["data"][0] % _ALIGNMENT // 8
    return buffer[start : start + size].reshape(shape)


def map_shape(name: str, values: Any, extent: Any, operand: Any) -> tuple[int, ...]:
    """The shape of the result of one of the four maps. An operand's leading axes are a batch."""
    (n, p), K = values.shape, extent.shape[0] - 2
    rank, result = {
        "matvec": (1, (K, n)),
        "rmatvec": (2, (p,)),
        "gram": (3, (p, p)),
        "row_quadratic": (2, (K, K, n)),
    }[name]
    return (*operand.shape[:-rank], *result)


@dataclass(frozen=True)
class HostMatrix:
    """The NumPy counterpart of `DenseMatrix`, with the same four maps and shapes."""

    values: Floats
    extent: NDArray[np.int64]

    @classmethod
    def whole(cls, values: Floats) -> HostMatrix:
        return cls(values, np.array([values.shape[0], 0, values.shape[1]]))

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
        """`gram` for weights of only the rows in use: (K, K, rows), or just the diagonal (K, rows)."""
        K, rows = weights.shape[-2:]
        used = HostMatrix(self.values[:rows], self.extent)
        return used.gram(weights if weights.ndim == 3 else np.eye(K)[:, :, None] * weights)

    def row_quadratic(self, A: Floats) -> Floats:
        return self._apply("row_quadratic", A)


def bspline(x: Floats, knots: Floats, degree: int) -> Floats:
    out = np.empty((len(x), len(knots) - degree - 1))
    _native.bspline(x, knots, degree, out)
    return out


def piecewise_polynomial(x: Floats, breaks: Floats, table: Floats) -> Floats:
    out = np.empty((len(x), table.shape[2]))
    _native.piecewise(x, breaks, table, out)
    return out


def thin_plate(x: Floats, knots: Floats, weights: Floats | None, power: int, logarithm: bool) -> Floats:
    """As `ops.thin_plate`; without weights, the radial functions themselves."""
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


def normalise_columns(matrix: Floats) -> Floats:
    """Scale each column in place to a root mean square of one, and return the factors."""
    factors = np.empty(matrix.shape[1])
    _native.normalise(matrix, factors)
    return factors


def subsample(population: int, size: int, seed: int) -> NDArray[np.int64]:
    """The indices that R's `set.seed(seed); sample(population, size) - 1` draws."""
    out = np.empty(size, np.int64)
    _native.subsample(seed % 2**32, population, out)
    return out
