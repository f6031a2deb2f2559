"""Second-order expansions, in which the engine passes functions about."""

import operator
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp

from fastgam.ops.arrays import Array

Curvature: TypeAlias = Array  # a symmetric matrix, or a `Bordered` one, which has the same few operations


class Expansion(NamedTuple):
    """The loss with its first two derivatives in β, at `beta`."""

    beta: Array
    loss: Array
    gradient: Array
    curvature: Curvature

    @property
    def taylor(self) -> "Taylor":
        return Taylor(self.loss, self.gradient, self.curvature)


class Taylor(NamedTuple):
    """A function to second order about a point. Calling it gives the value after a move from there."""

    value: Array
    gradient: Array
    hessian: Curvature

    @classmethod
    def of(cls, function: Callable[[Array], Array], x: Array) -> "Taylor":
        """The expansion about x, from one trace of the function."""

        def differentiated(x: Array) -> tuple[Array, tuple[Array, Array]]:
            value, gradient = jax.value_and_grad(function)(x)
            return gradient, (value, gradient)

        hessian, (value, gradient) = jax.jacfwd(differentiated, has_aux=True)(x)
        return cls(value, gradient, hessian)

    def __call__(self, move: Array) -> Array:
        return self.value + move @ (self.gradient + self.hessian @ move / 2)

    def plus(self, other: "Taylor") -> "Taylor":
        return Taylor(*map(operator.add, self, other))

    def about(self, vector: Array, scalar: Array) -> Callable[[Array, Array], Array]:
        """The expansion as a function of a vector and a scalar, given their values at its point."""
        point = jnp.append(vector, scalar)
        return lambda vector, scalar: self(jnp.append(vector, scalar) - point)

    def in_coefficients(self, beta: Array) -> Expansion:
        """The part in β of a loss that was expanded in (β, θ) at this β."""
        p = len(beta)
        return Expansion(beta, self.value, self.gradient[:p], self.hessian[:p, :p])
