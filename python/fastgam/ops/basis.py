"""Basis evaluation as JAX primitives. Derivatives and batches go through the plain-XLA twins."""

from collections.abc import Callable, Sequence
from functools import partial

import jax
from jax import Array
from jax.interpreters import ad, batching
from jax.typing import ArrayLike

from fastgam.errors import DataError
from fastgam.ops import twins
from fastgam.ops.custom_call import BatchAxes, as_floats, kernel_primitive
from fastgam.runtime.kernel_settings import uses_custom_calls

_Arrays = Sequence[Array]


def _evaluator(name: str, shape: Callable[..., tuple[int, int]]) -> Callable[..., Array]:
    """A function that binds the kernel's primitive, whose other rules come from the twin of that name."""
    twin = getattr(twins, name)
    primitive = kernel_primitive(name, shape, twin)

    def jvp(primals: _Arrays, tangents: _Arrays, *, native: bool, **attributes: int) -> tuple[Array, Array]:
        tangents = tuple(map(ad.instantiate_zeros, tangents))
        _, tangent = jax.jvp(partial(twin, **attributes), tuple(primals), tangents)
        return primitive.bind(*primals, native=native, **attributes), tangent

    def batch(operands: _Arrays, axes: BatchAxes, *, native: bool, **attributes: int) -> tuple[Array, int]:
        return jax.vmap(partial(twin, **attributes), tuple(axes))(*operands), 0

    ad.primitive_jvps[primitive] = jvp
    batching.primitive_batchers[primitive] = batch
    return lambda *operands, **attributes: primitive.bind(
        *as_floats(*operands), native=uses_custom_calls(), **attributes
    )


def _bspline_shape(x: Array, knots: Array, *, degree: int) -> tuple[int, int]:
    if x.ndim != 1 or knots.ndim != 1 or not 0 <= degree < knots.size // 2:
        raise DataError("bspline takes a vector of points and a vector of at least 2 (degree + 1) knots.")
    return x.size, knots.size - degree - 1


def _piecewise_shape(x: Array, breaks: Array, table: Array) -> tuple[int, int]:
    if (x.ndim, breaks.ndim, table.ndim) != (1, 1, 3) or not 0 < breaks.size == table.shape[0] - 1:
        raise DataError("piecewise_polynomial takes x (n), breaks (m) and a table (m + 1, order, k).")
    return x.size, table.shape[2]


def _radial_shape(x: Array, knots: Array, weights: Array, *, power: int, logarithm: bool) -> tuple[int, int]:
    if (x.ndim, weights.ndim) != (2, 2) or knots.shape != (weights.shape[0], x.shape[1]) or power < 1:
        raise DataError("thin_plate takes x (n, d), knots (m, d), weights (m, k) and a positive power.")
    return x.shape[0], weights.shape[1]


_bspline = _evaluator("bspline", _bspline_shape)
_piecewise = _evaluator("piecewise", _piecewise_shape)
_thin_plate = _evaluator("thin_plate", _radial_shape)


def bspline(x: ArrayLike, knots: ArrayLike, degree: int = 3) -> Array:
    """The (n, k) B-spline basis at x (n), for k + degree + 1 sorted knots.

    It continues as a straight line beyond `knots[degree]` and `knots[k]`.
    """
    return _bspline(x, knots, degree=int(degree))


def piecewise_polynomial(x: ArrayLike, breaks: ArrayLike, table: ArrayLike) -> Array:
    """The (n, k) values at x (n) of k piecewise polynomials, such as a cubic spline basis.

    Where exactly i of the m sorted breaks are at or below x, function c is the sum over d of
    `table[i, d, c] * (x - breaks[max(i - 1, 0)]) ** d`.
    """
    return _piecewise(x, breaks, table)


def thin_plate(
    x: ArrayLike, knots: ArrayLike, weights: ArrayLike, power: int, logarithm: bool = False
) -> Array:
    """η(‖x − knots‖) @ weights, for x (n, d), knots (m, d) and weights (m, k).

    η(r) is r to the given power, times log r if `logarithm`.
    """
    return _thin_plate(x, knots, weights, power=int(power), logarithm=bool(logarithm))
