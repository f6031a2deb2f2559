"""What every kind of model matrix can do, however it is held."""

from collections.abc import Callable

import numpy as np
from jax.sharding import Mesh
from numpy.typing import NDArray

from fastgam import _native
from fastgam.ops.arrays import Array, Floats


def as_pairs(weights: Floats) -> Floats:
    """Weights (K, K, n), from the same or from just their diagonal (K, n)."""
    if weights.ndim == 3:
        return weights
    return weights[None] if len(weights) == 1 else np.eye(len(weights))[:, :, None] * weights


class ModelMatrix:
    """An n × p matrix X, perhaps padded, whose columns are shared out among K linear predictors.

    The engine sees only these linear maps, and reaches their transposes by autodiff.
    """

    mesh: Mesh | None = None  # the devices among which the rows are shared out

    @property
    def shape(self) -> tuple[int, int]:
        raise NotImplementedError

    @property
    def held_columns(self) -> int:
        """How many columns a program holds as one dense array, which counts towards its memory."""
        return 0

    def matvec(self, b: Array) -> Array:
        """The linear predictors (K, n) of coefficients (p)."""
        raise NotImplementedError

    def rmatvec(self, v: Array) -> Array:
        """The transpose of `matvec`."""
        raise NotImplementedError

    def gram(self, w: Array) -> Array:
        """XᵀWX (p, p), for weights (K, K, n)."""
        raise NotImplementedError

    def lagged_gram(self, w: Array) -> Array:
        """The symmetric part of Σ wᵢ xᵢ xᵢ₋₁ᵀ, for one predictor. Only serial correlation asks for it."""
        raise NotImplementedError

    def sandwich(self, B: Callable[[Array], Array]) -> Array:
        """(BX)ᵀ BX, for one predictor and a linear map B. Only a loss that couples its rows asks for it."""
        raise NotImplementedError

    def weighted_gram(self, weights: Floats) -> Array:
        """`gram` for NumPy weights of only the rows in use: (K, K, rows), or just the diagonal (K, rows)."""
        pairs = as_pairs(weights)
        return self.gram(np.pad(pairs, [(0, 0), (0, 0), (0, self.shape[0] - pairs.shape[-1])]))

    def in_program(self) -> "ModelMatrix":
        """The same matrix as a pytree that a compiled program can take."""
        return self

    def for_tapes(self) -> _native.HeldMatrix | None:
        """The same matrix as the kernels of a taped likelihood hold it; or None if they cannot."""
        return None

    def reordered(self, order: NDArray[np.intp]) -> "ModelMatrix | None":
        """A copy with the rows in use in another order, and no padding below them; or None if it cannot."""
        return None

    def shard(self, start: int, size: int) -> "ModelMatrix":
        """The `size` rows from `start` on, padded if there are fewer, as a pytree for one device."""
        raise NotImplementedError

    def without_large_means(self) -> "ModelMatrix":
        """The matrix centred, if it can be and if a column's mean dwarfs its spread."""
        return self


def window(values: np.ndarray, axis: int, start: int, size: int) -> np.ndarray:
    """A range of a matrix along one axis, with zeros where it runs past the end."""
    part = values.swapaxes(0, axis)[start : start + size]
    return np.pad(part, [(0, size - len(part)), (0, 0)]).swapaxes(0, axis)


def shard_description(description: np.ndarray, start: int, size: int) -> np.ndarray:
    """A matrix's extent or layout for one shard. Both begin with the number of rows in use."""
    description = description.copy()
    description.flat[0] = np.clip(description.flat[0] - start, 0, size)
    return description


def result_shape(name: str, n: int, p: int, K: int, operand: Array) -> tuple[int, ...]:
    """The shape of the result of one of the four maps. An operand's leading axes are a batch."""
    rank, result = {
        "matvec": (1, (K, n)),
        "rmatvec": (2, (p,)),
        "gram": (3, (p, p)),
        "row_quadratic": (2, (K, K, n)),
    }[name]
    return (*operand.shape[:-rank], *result)


def lagged_product(values: Array, w: Array) -> Array:
    product = (values[1:].T * w[1:]) @ values[:-1]
    return (product + product.T) / 2
