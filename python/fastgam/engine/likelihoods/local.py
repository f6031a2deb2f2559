"""What one pass over the rows tells of a likelihood near a point. It holds no rows."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp

from fastgam.engine.likelihoods.base import Likelihood
from fastgam.engine.taylor import Curvature, Expansion, Taylor
from fastgam.ops.arrays import Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LocalLikelihood(Likelihood):
    """A second-order expansion about the point (β, θ, log φ), and the one third derivative that matters."""

    beta: Array
    theta: Array
    log_scale: Array
    loss: Taylor  # in (β, θ)
    saturation: Taylor  # in (θ, log φ)
    trace_gradient: Array  # of tr(A G) for the pass's A; with it, the criterion's gradient is exact here
    expected: Array | None  # the expected curvature

    def _move_to(self, theta: Array) -> Array:
        return jnp.pad(theta - self.theta, (len(self.beta), 0))

    def saturated_near(self, theta: Array, log_scale: Array) -> Callable[[Array, Array], Array]:
        return self.saturation.about(self.theta, self.log_scale)

    def resume(self, last: Expansion, theta: Array) -> Expansion:
        return self.joint(last, theta).in_coefficients(self.beta)

    def joint(self, at: Expansion, theta: Array) -> Taylor:
        move = self._move_to(theta)
        return Taylor(self.loss(move), self.loss.gradient + self.loss.hessian @ move, self.loss.hessian)

    def information(self, beta: Array, theta: Array) -> Curvature | None:
        return self.expected

    def third(self, A: Curvature, x: Array, expected: bool, is_wanted: Array) -> tuple[Array, Array]:
        return self.trace_gradient @ self._move_to(x[len(self.beta) :]), self.trace_gradient
