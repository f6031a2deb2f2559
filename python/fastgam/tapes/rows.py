"""A model matrix, a response and a loss's tapes, which the kernels hold and a program knows by a number."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import jax
import numpy as np

from fastgam import _native
from fastgam.tapes.losses import FitTapes


def run_tape(
    tape: _native.RowTape, columns: Sequence[np.ndarray], theta: np.ndarray, length: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """What one of a loss's tapes stores and sums. The last column has one value for each row.

    The stores are padded with zeros to `length`.
    """
    n = len(columns[-1])
    stores, totals = np.zeros((tape.stores, max(n, length))), np.empty(tape.totals)
    tape.run(columns, np.array([*theta, 0.0, n]), n, stores, totals)
    return stores, totals


@dataclass(frozen=True)
class RowsHandle:
    """The rows as a program sees them. Their methods take NumPy arrays too, and then need no program."""

    number: Any
    owner: _native.TapedRows | None = None  # which keeps the number valid; a program is not told of it

    @classmethod
    def of(
        cls,
        matrix: _native.HeldMatrix,
        columns: Sequence[np.ndarray],
        tapes: FitTapes,
        thetas: int,
        slots: int,
    ) -> Self:
        """The rows of a loss that has so many parameters θ, in a program with `slots` places for them."""
        owner = _native.TapedRows(matrix, columns, tapes.by_name, thetas, slots, tapes.is_coupled)
        return cls(np.int64(owner.handle), owner)

    def call(
        self, method: str, operands: Sequence[Any], shapes: Sequence[tuple[int, ...]], expected: bool = False
    ) -> Sequence[Any]:
        """The results of a method in cpp/rows/taped_rows.h, which have the given shapes."""
        if self.owner is None or any(isinstance(operand, jax.Array) for operand in operands):
            types = [jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes]
            call = jax.ffi.ffi_call("fastgam_taped_rows", types)
            return call(self.number, *operands, method=method, expected=expected)
        results = [np.empty(shape) for shape in shapes]
        self.owner.call(method, expected, operands, results)
        return results


jax.tree_util.register_pytree_node(
    RowsHandle, lambda handle: ((handle.number,), None), lambda _, leaves: RowsHandle(*leaves)
)
