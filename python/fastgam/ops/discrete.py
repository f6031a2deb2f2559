"""A model matrix of discretised covariates: each margin is a small table, and an index into it for each row.

cpp/kernels/discrete_matrix.h describes the layout.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastgam import _native
from fastgam.data.columns import consecutive_slices
from fastgam.errors import DataError
from fastgam.ops import discrete_twins
from fastgam.ops.arrays import Array, Floats
from fastgam.ops.linear_maps import linear_maps
from fastgam.ops.matrix import ModelMatrix, result_shape, shard_description, window
from fastgam.runtime.kernel_settings import uses_custom_calls
from fastgam.runtime.sizes import aligned_zeros, round_up

MAX_BINS = 2**16
_ALIGNED_INDICES = 32  # so many fill a line of the cache
_Part = TypeVar("_Part")


def _shape(name: str, *operands: Array, columns: int, predictors: int, lag: int) -> tuple[int, ...]:
    return result_shape(name, operands[1].shape[1], columns, predictors, operands[-1])


_MAPS = linear_maps("discrete_", _shape, discrete_twins, "fifi")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DiscreteMatrix(ModelMatrix):
    """The matrix R @ transform, where R has the terms' own columns. Its maps are those of `DenseMatrix`.

    They take NumPy arrays too, and then call the kernels directly.
    """

    tables: Array
    indices: Array  # (slots, n)
    dense: Array  # (n, any)
    layout: Array
    transform: Array  # (columns of R, p)
    predictors: int = field(metadata={"static": True})
    native: bool = field(default_factory=uses_custom_calls, metadata={"static": True})

    @property
    def shape(self) -> tuple[int, int]:
        return self.indices.shape[1], self.transform.shape[1]

    def _apply(self, name: str, operand: Array, lag: int = 0) -> Array:
        arrays = self.tables, self.indices, self.dense, self.layout, operand
        attributes = {"columns": len(self.transform), "predictors": self.predictors, "lag": lag}
        if isinstance(operand, jax.Array):
            return _MAPS[name].bind(*arrays, native=self.native, **attributes)
        out = np.empty(_shape(name, *arrays, **attributes))
        getattr(_native, f"discrete_{name}")(*arrays, **attributes, out=out)
        return out

    def matvec(self, b: Array) -> Array:
        return self._apply("matvec", b @ self.transform.T)

    def rmatvec(self, v: Array) -> Array:
        return self._apply("rmatvec", v) @ self.transform

    def _transformed(self, square: Array) -> Array:
        product = self.transform.T @ square @ self.transform
        return (product + product.mT) / 2

    def gram(self, w: Array) -> Array:
        return self._transformed(self._apply("gram", w))

    def lagged_gram(self, w: Array) -> Array:
        return self._transformed(self._apply("gram", w[None, None], lag=1))

    def sandwich(self, B: Callable[[jax.Array], jax.Array]) -> jax.Array:
        @jax.checkpoint
        def column(unit: jax.Array) -> jax.Array:
            values = self.matvec(unit).T
            return self.rmatvec(jax.linear_transpose(B, values)(B(values))[0].T)

        return jax.lax.map(column, jax.numpy.eye(self.shape[1]))

    def for_tapes(self) -> _native.HeldMatrix:
        arrays = self.tables, self.indices, self.dense, self.layout, self.transform
        return _native.HeldMatrix.discrete(*arrays, self.predictors)

    def shard(self, start: int, size: int) -> "DiscreteMatrix":
        indices, dense = window(self.indices, 1, start, size), window(self.dense, 0, start, size)
        return replace(self, indices=indices, dense=dense, layout=shard_description(self.layout, start, size))

    def row_quadratic(self, A: Array) -> Array:
        return self._apply("row_quadratic", self.transform @ A @ self.transform.T)


@dataclass(frozen=True, eq=False)
class Indexed:
    """A margin whose row r is `table[index[r]]`. Without a table, it indicates which of `bins` that is."""

    index: NDArray[np.uint16]
    bins: int
    table: Floats | None = None

    @property
    def cols(self) -> int:
        return self.bins if self.table is None else self.table.shape[1]


@dataclass(frozen=True, eq=False)
class Exact:
    """A margin that is not rounded."""

    cols: int
    at: Callable[[slice], Floats]  # its values in some rows


class Term(NamedTuple):
    """The row-wise Kronecker product of its margins, of which the last varies fastest. With none, ones."""

    margins: tuple[Indexed | Exact, ...]
    predictor: int = 0

    @property
    def size(self) -> int:
        return math.prod(margin.cols for margin in self.margins)


class Packing:
    """Lays terms out for the kernels. Margins that share an array share its place."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self._indices: dict[int, NDArray[np.uint16]] = {}
        self._tables: dict[int, Floats] = {}
        self._dense: dict[int, Exact] = {}
        self._predictors = 1 + max(term.predictor for term in terms)
        self._records: list[list[int]] = []
        self.size = 0
        for term in terms:
            stride = term.size
            for place in [self._place(margin) for margin in term.margins] or [(1, -1, 0, -1)]:
                stride //= place[0]
                self._records.append([self.size, term.size, term.predictor, stride, *place])
            self.size += term.size

    def _place(self, margin: Indexed | Exact) -> tuple[int, int, int, int]:
        """The margin's columns, slot, bins and offset."""

        def offset(arrays: dict[int, _Part], array: _Part, size: Callable[[_Part], int]) -> int:
            arrays.setdefault(id(array), array)
            return sum(map(size, list(arrays.values())[: list(arrays).index(id(array))]))

        if isinstance(margin, Exact):
            return margin.cols, -1, 0, offset(self._dense, margin, lambda earlier: earlier.cols)
        table = -1 if margin.table is None else offset(self._tables, margin.table, np.size)
        return margin.cols, offset(self._indices, margin.index, lambda _: 1), margin.bins, table

    def matrices(
        self,
        pieces: Sequence[slice],
        transform: Floats,
        n: int | None = None,
        size_class: Callable[[int], int] = int,
    ) -> list[DiscreteMatrix]:
        """The matrix of each range of rows, padded to n. `size_class` pads what lists the margins."""
        joined = np.concatenate([*(table.ravel() for table in self._tables.values()), [0.0]])
        tables = aligned_zeros(size_class(len(joined)))
        tables[: len(joined)] = joined
        width = sum(margin.cols for margin in self._dense.values())
        heights, slots = [n or rows.stop - rows.start for rows in pieces], size_class(len(self._indices) or 1)
        # One large array is much quicker to get from the system than many, and goes back to it when freed.
        rooms = consecutive_slices(round_up(slots * height, _ALIGNED_INDICES) for height in heights)
        all_indices = aligned_zeros(rooms[-1].stop, dtype=np.uint16)
        no_columns = aligned_zeros(max(heights), 1)
        matrices = []
        for rows, height, room in zip(pieces, heights, rooms, strict=True):
            count = rows.stop - rows.start
            indices = all_indices[room][: slots * height].reshape(slots, height)
            for slot, index in zip(indices, self._indices.values(), strict=False):
                slot[:count] = index[rows]
            dense = aligned_zeros(height, width) if width else no_columns[:height]
            if width:
                exact = [margin.at(rows) for margin in self._dense.values()]
                np.concatenate(exact, axis=1, out=dense[:count])
            layout = np.zeros((size_class(len(self._records) + 1), 8), np.int64)
            layout[0, :2], layout[1 : len(self._records) + 1] = (count, len(self._records)), self._records
            matrices.append(DiscreteMatrix(tables, indices, dense, layout, transform, self._predictors))
        return matrices


def _margin(table: ArrayLike, index: ArrayLike) -> Indexed:
    values, rows = np.asarray(table, dtype=float), np.asarray(index)
    if values.ndim != 2 or not 0 < len(values) <= MAX_BINS or values.size == 0:
        raise DataError(
            f"A table must be a matrix of 1 to {MAX_BINS:,} rows, but one has shape {values.shape}."
        )
    if rows.ndim != 1 or rows.dtype.kind not in "iu" or ((rows < 0) | (rows >= len(values))).any():
        raise DataError(f"An index must be a vector of its table's row numbers, from 0 to {len(values) - 1}.")
    return Indexed(rows.astype(np.uint16), len(values), values)


def discretised(*terms: Sequence[tuple[ArrayLike, ArrayLike]]) -> DiscreteMatrix:
    """A matrix for the four maps, whose n × p values are never formed. It is a pytree.

    Args:
        terms: Side by side. Each is a list of margins (table, index), which stand for `table[index]`. A term
            with several is their row-wise Kronecker product, in which the last varies fastest.

    >>> from fastgam import ops
    >>> X = ops.discretised([([[1.0, 0.0], [1.0, 2.0]], [0, 1, 1])])
    >>> ops.matvec(X, np.array([1.0, 3.0])).tolist()
    [1.0, 7.0, 7.0]
    """
    margins = [tuple(_margin(*margin) for margin in term) for term in terms]
    lengths = {len(margin.index) for term in margins for margin in term}
    if len(lengths) != 1:
        raise DataError("Give at least one margin, and indices that all have the same length.")
    packing = Packing([Term(term) for term in margins])
    return packing.matrices([slice(0, lengths.pop())], np.eye(packing.size))[0]
