"""The kernels on NumPy arrays. Set-up and prediction use these, since eager JAX compiles for each shape.

The functions that evaluate a basis pass JAX arrays on to the primitives, so that one basis serves both.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from fastgam import _native
from fastgam.data import Floats
from fastgam.errors import FitError
from fastgam.ops import basis, twins


def result_shape(name: str, n: int, p: int, K: int, operand: Any) -> tuple[int, ...]:
    """The shape of the result of one of the four maps. An operand's leading axes are a batch."""
    rank, result = {
        "matvec": (1, (K, n)),
        "rmatvec": (2, (p,)),
        "gram": (3, (p, p)),
        "row_quadratic": (2, (K, K, n)),
    }[name]
    return (*operand.shape[:-rank], *result)


def map_shape(name: str, values: Any, extent: Any, operand: Any) -> tuple[int, ...]:
    return result_shape(name, values.shape[0], values.shape[1], extent.shape[0] - 2, operand)


def as_pairs(weights: Floats) -> Floats:
    """Weights (K, K, n), from the same or from just their diagonal (K, n)."""
    if weights.ndim == 3:
        return weights
    return weights[None] if len(weights) == 1 else np.eye(len(weights))[:, :, None] * weights


def lagged_product(values: Any, w: Any) -> Any:
    product = (values[1:].T * w[1:]) @ values[:-1]
    return (product + product.T) / 2


@dataclass(frozen=True)
class HostMatrix:
    """The NumPy counterpart of `DenseMatrix`, with the same four maps and shapes."""

    values: Floats
    extent: NDArray[np.int64]

    @classmethod
    def whole(cls, values: Floats) -> HostMatrix:
        return cls(values, np.array([values.shape[0], 0, values.shape[1]]))

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[0], self.values.shape[1]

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
        return HostMatrix(self.values[: weights.shape[-1]], self.extent).gram(as_pairs(weights))

    def lagged_gram(self, w: Floats) -> Floats:
        return lagged_product(self.values, w)

    def row_quadratic(self, A: Floats) -> Floats:
        return self._apply("row_quadratic", A)


def bspline(x: Floats, knots: Floats, degree: int) -> Any:
    if isinstance(x, jax.Array):
        return basis.bspline(x, knots, degree)
    out = np.empty((len(x), len(knots) - degree - 1))
    _native.bspline(x, knots, degree, out)
    return out


def piecewise_polynomial(x: Floats, breaks: Floats, table: Floats) -> Any:
    if isinstance(x, jax.Array):
        return basis.piecewise_polynomial(x, breaks, table)
    out = np.empty((len(x), table.shape[2]))
    _native.piecewise(x, breaks, table, out)
    return out


def thin_plate(x: Floats, knots: Floats, weights: Floats | None, power: int, logarithm: bool) -> Any:
    """As `ops.thin_plate`; without weights, the radial functions themselves."""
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
        R = np.linalg.qr(np.vstack([np.zeros((rows.shape[1],) * 2) if R is None else R, rows]), "r")
    return np.asarray(R)


def assign_bins(x: Floats, edges: Floats) -> tuple[NDArray[np.uint16], Floats, Floats]:
    """For each x, how many edges are at or below it; and each bin's count and mean, or an edge if empty."""
    index, totals = np.empty(len(x), np.uint16), np.empty((2, len(edges) + 1))
    _native.assign_bins(x, edges, index, totals)
    sums, counts = totals
    return (
        index,
        counts,
        np.where(counts > 0, edges[0] + sums / np.maximum(counts, 1), np.append(edges[0], edges)),
    )


def subsample(population: int, size: int, seed: int) -> NDArray[np.int64]:
    """The indices that R's `set.seed(seed); sample(population, size) - 1` draws."""
    out = np.empty(size, np.int64)
    _native.subsample(seed % 2**32, population, out)
    return out


def parsed_numbers(lines: Sequence[str], width: int) -> Floats | None:
    """A row for each line, with NaN for NA; or None unless each has `width` numbers and nothing else."""
    out = np.empty((len(lines), width))
    return out if _native.parse_lines(lines, out) else None
