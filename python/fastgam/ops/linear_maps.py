"""A model matrix's four linear maps as JAX primitives, each of whose transpose is its sibling."""

from collections.abc import Callable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.interpreters import ad, batching

from fastgam.ops.custom_call import BatchAxes, kernel_primitive
from fastgam.tapes.jaxprs import Primitive

_TRANSPOSES = {"matvec": "rmatvec", "rmatvec": "matvec", "gram": "row_quadratic", "row_quadratic": "gram"}


def linear_maps(prefix: str, shape: Callable[..., tuple], twins: object, arrays: str) -> dict[str, Primitive]:
    """The primitives by name. Each takes the arrays that hold the matrix, and then its operand.

    `arrays` has an "f" for each of those that is of floats, and an "i" for each of integers. `shape` takes
    the map's name first. `twins` has each map in plain XLA, as an attribute.
    """
    maps = {
        name: kernel_primitive(prefix + name, partial(shape, name), getattr(twins, name))
        for name in _TRANSPOSES
    }
    for name, primitive in maps.items():
        _define_rules(primitive, maps[_TRANSPOSES[name]], getattr(twins, name), arrays)
    return maps


def _define_rules(primitive: Primitive, sibling: Primitive, twin: Callable[..., Array], arrays: str) -> None:
    """Tell JAX how to transform a map. What is not linear algebra with one fixed matrix goes to the twin."""

    def twin_of_one(j: int, operands: Sequence[Array], attributes: dict) -> Callable[[Array], Array]:
        return lambda array: twin(*operands[:j], array, *operands[j + 1 :], **attributes)

    def along_matrix(j: int, tangent: Array, *operands: Array, native: bool, **attributes: int) -> Array:
        return jax.jvp(twin_of_one(j, operands, attributes), (operands[j],), (tangent,))[1]

    def along_operand(tangent: Array, *operands: Array, **parameters: int) -> Array:
        return primitive.bind(*operands[:-1], tangent, **parameters)

    def transpose(cotangent: Array | ad.Zero, *operands: Array, native: bool, **attributes: int) -> list:
        results: list[Array | None] = [None] * len(operands)
        if isinstance(cotangent, ad.Zero):
            return results
        if ad.is_undefined_primal(operands[-1]):
            if "length" in attributes:  # of the result's last axis
                attributes["length"] = operands[-1].aval.shape[-1]
            results[-1] = sibling.bind(*operands[:-1], cotangent, native=native, **attributes)
        else:
            j = next(j for j, array in enumerate(operands) if ad.is_undefined_primal(array))
            transposed = jax.linear_transpose(twin_of_one(j, operands, attributes), operands[j].aval)
            (results[j],) = transposed(cotangent)
        return results

    def batch(operands: Sequence[Array], axes: BatchAxes, native: bool, **attributes: int) -> tuple:
        if axes[-1] is None or any(axis is not None for axis in axes[:-1]):
            return jax.vmap(partial(twin, **attributes), axes)(*operands), 0
        batch_first = jnp.moveaxis(operands[-1], axes[-1], 0)
        return primitive.bind(*operands[:-1], batch_first, native=native, **attributes), 0

    matrix_rules = [partial(along_matrix, j) if kind == "f" else None for j, kind in enumerate(arrays)]
    ad.defjvp(primitive, *matrix_rules, along_operand)
    ad.primitive_transposes[primitive] = transpose
    batching.primitive_batchers[primitive] = batch
