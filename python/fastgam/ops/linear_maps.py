"""A model matrix's four linear maps as JAX primitives, each of whose transpose is its sibling."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching

from fastgam.ops.custom_call import kernel_primitive

_TRANSPOSES = {"matvec": "rmatvec", "rmatvec": "matvec", "gram": "row_quadratic", "row_quadratic": "gram"}


def linear_maps(
    prefix: str, shape: Callable[..., tuple[int, ...]], twins: Any, arrays: str
) -> dict[str, Primitive]:
    """The primitives by name. Each takes the arrays that hold the matrix, and then its operand.

    `arrays` has an "f" for each of those that is of floats, and an "i" for each of integers. `shape` takes
    the map's name first. Whatever is not linear algebra with one fixed matrix goes to the twins.
    """
    primitives: dict[str, Primitive] = {}
    for name in _TRANSPOSES:
        twin = getattr(twins, name)
        primitives[name] = primitive = kernel_primitive(prefix + name, partial(shape, name), twin)
        along_matrix = [
            partial(_along_matrix, twin, j) if kind == "f" else None for j, kind in enumerate(arrays)
        ]
        ad.defjvp(primitive, *along_matrix, partial(_along_operand, primitive))
        ad.primitive_transposes[primitive] = partial(_transpose, twin, primitives, _TRANSPOSES[name])
        batching.primitive_batchers[primitive] = partial(_batch, twin, primitive)
    return primitives


def _of_one(twin: Callable, j: int, operands: tuple, attributes: dict) -> Callable[[Array], Array]:
    return lambda array: twin(*operands[:j], array, *operands[j + 1 :], **attributes)


def _along_matrix(
    twin: Callable, j: int, tangent: Array, *operands: Array, native: bool, **attributes: Any
) -> Array:
    return jax.jvp(_of_one(twin, j, operands, attributes), (operands[j],), (tangent,))[1]


def _along_operand(primitive: Primitive, tangent: Array, *operands: Array, **parameters: Any) -> Array:
    return primitive.bind(*operands[:-1], tangent, **parameters)


def _transpose(
    twin: Callable,
    primitives: dict[str, Primitive],
    sibling: str,
    cotangent: Any,
    *operands: Any,
    native: bool,
    **attributes: Any,
) -> list[Array | None]:
    results: list[Array | None] = [None] * len(operands)
    if isinstance(cotangent, ad.Zero):
        return results
    if ad.is_undefined_primal(operands[-1]):
        if "length" in attributes:  # of the result's last axis
            attributes["length"] = operands[-1].aval.shape[-1]
        results[-1] = primitives[sibling].bind(*operands[:-1], cotangent, native=native, **attributes)
    else:
        j = next(j for j, array in enumerate(operands) if ad.is_undefined_primal(array))
        (results[j],) = jax.linear_transpose(_of_one(twin, j, operands, attributes), operands[j].aval)(
            cotangent
        )
    return results


def _batch(
    twin: Callable,
    primitive: Primitive,
    operands: tuple[Array, ...],
    axes: tuple[Any, ...],
    native: bool,
    **attributes: Any,
) -> tuple[Array, int]:
    if any(axis is not None for axis in axes[:-1]):
        return jax.vmap(partial(twin, **attributes), axes)(*operands), 0
    return primitive.bind(
        *operands[:-1], jnp.moveaxis(operands[-1], axes[-1], 0), native=native, **attributes
    ), 0
