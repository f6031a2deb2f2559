"""Second-order expansions, in which the engine passes functions about."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax import Array


class Expansion(NamedTuple):
    """The loss with its first two derivatives in β, at `beta`."""

    beta: Any
    loss: Any
    gradient: Any
    curvature: Any


class Taylor(NamedTuple):
    """A function to second order about a point."""

    value: Any
    gradient: Any
    hessian: Any

    @classmethod
    def of(cls, function: Callable[[Array], Array], x: Array) -> Taylor:
        """From one trace of the function."""

        def differentiated(x: Array) -> tuple[Array, tuple[Array, Array]]:
            value, gradient = jax.value_and_grad(function)(x)
            return gradient, (value, gradient)

        hessian, (value, gradient) = jax.jacfwd(differentiated, has_aux=True)(x)
        return cls(value, gradient, hessian)

    def plus(self, other: Taylor) -> Taylor:
        return Taylor(*map(operator.add, self, other))

    def __call__(self, move: Any) -> Any:
        return self.value + move @ (self.gradient + self.hessian @ move / 2)
