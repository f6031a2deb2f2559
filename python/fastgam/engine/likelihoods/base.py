"""What the engine asks of the data, whose loss is a function of x = (β, θ).

β are the coefficients and θ the other parameters of the distribution. With a scale φ, the log-likelihood is
saturated(θ, φ) − loss(β, θ) / φ. No method's result has the number of rows in its shape.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
from jax.sharding import Mesh

from fastgam.engine.taylor import Curvature, Expansion, Taylor
from fastgam.ops.arrays import Array


class Tether(NamedTuple):
    """A pull of the linear predictors towards a first fit, far too weak to matter where the data decide them.

    Under separation it keeps the optimum finite, and so keeps log|H| from drifting with each iteration. Its
    curvature is a tiny multiple of XᵀWX, so the pull is the same however the columns are scaled or mixed.
    """

    anchor: Array  # the coefficients of that first fit
    curvature: Curvature

    def expand(self, beta: Array) -> Taylor:
        pull = self.curvature @ (beta - self.anchor)
        return Taylor(pull @ (beta - self.anchor) / 2, pull, self.curvature)


class Likelihood(Protocol):
    """A pytree with these members. The defaults are those of a loss that is quadratic in β and has no θ.

    G stands for the loss's curvature in β. Where a method takes `expected`, that asks for the expected
    curvature in its place, if there is one.
    """

    holds_rows: ClassVar[bool] = False  # if not, it is quadratic in β, and one Newton step finds the optimum
    tether: Tether | None = None

    def saturated_near(self, theta: Array, log_scale: Array) -> Callable[[Array, Array], Array]:
        """The saturated log-likelihood as a function of (θ, log φ), right to second order at this point."""

    def resume(self, last: Expansion, theta: Array) -> Expansion:
        """The expansion from which to look for the optimum at θ, given the one where the last search ended.

        An infinite loss marks it as only an approximation, whose `beta` is valid.
        """
        return last

    def moved(self, at: Expansion, step: Array, theta: Array) -> Expansion:
        """The expansion at `at.beta + step`."""
        gradient = at.gradient + at.curvature @ step
        loss = at.loss + step @ (at.gradient + gradient) / 2
        return Expansion(at.beta + step, loss, gradient, at.curvature)

    def joint(self, at: Expansion, theta: Array) -> Taylor:
        """The loss to second order in x, given its expansion in β."""
        return at.taylor

    def information(self, beta: Array, theta: Array) -> Curvature | None:
        """The expected curvature, or None if there is none but the observed."""
        return None

    def third(self, A: Curvature, x: Array, expected: bool, is_wanted: Array) -> tuple[Array, Array]:
        """What tr(A G) at x has beyond its value at the expansion, and its gradient in x.

        If that gradient takes a pass over the rows, it is zero unless it `is_wanted`.
        """
        return jnp.zeros(()), jnp.zeros_like(x)

    def fourth(self, A: Array, u: Array, x: Array, directions: Array, expected: bool) -> tuple[Array, Array]:
        """Along some directions (x, m): the Hessian of tr(A G) − uᵀ ∂loss/∂β, and G's slopes (m, p, p)."""
        m = directions.shape[1]
        return jnp.zeros((m, m)), jnp.zeros((m, *A.shape))

    def with_tether(self, tether: Tether) -> Self:
        """The same likelihood with another tether in place of the one that it has."""
        return self

    @property
    def warm_up_steps(self) -> Array:
        """How many Newton steps the coefficients take in each round of a warm-up."""
        return 1

    @property
    def mesh(self) -> Mesh | None:
        """The devices among which its rows are shared out."""
        return None

    @property
    def changeable_parts(self) -> tuple[object, ...]:
        """The static fields whose code and attributes users can change, so that a program may go stale."""
        return ()


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class QuadraticLikelihood(Likelihood):
    """A Gaussian likelihood. Its loss is the expansion that the iteration starts from, exact everywhere."""

    n_rows: Array

    def saturated_near(self, theta: Array, log_scale: Array) -> Callable[[Array, Array], Array]:
        return lambda theta, log_scale: -0.5 * self.n_rows * log_scale
