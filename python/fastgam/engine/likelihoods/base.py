"""The data's part of the objective, as a function of the coefficients β and the family's parameters θ."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from fastgam.engine.taylor import Expansion, Taylor
from fastgam.families.base import Family, Response
from fastgam.ops.bordered import Bordered


class ModelMatrix(Protocol):
    """All that the engine sees of X. The transposes of these maps are reached by autodiff."""

    def matvec(self, b: Array) -> Array: ...

    def rmatvec(self, v: Array) -> Array: ...

    def gram(self, w: Array) -> Any: ...

    def lagged_gram(self, w: Array) -> Array:
        """Only serial correlation asks for this."""
        ...

    def sandwich(self, B: Callable[[Array], Array]) -> Array:
        """Only a loss that is not a sum over rows asks for this."""
        ...


@dataclass(frozen=True)
class _Widened:
    """A symmetric matrix with further last columns, and the rows that mirror them."""

    matrix: Bordered
    columns: Array

    def __matmul__(self, x: Array) -> Array:
        p = len(self.matrix)
        return jnp.concatenate([self.matrix @ x[:p] + self.columns[:p] @ x[p:], x @ self.columns])


class Tether(NamedTuple):
    """A pull of the linear predictors towards a first fit, far too weak to matter where the data decide them.

    Under separation it keeps the optimum finite, and so keeps log|H| from drifting with each iteration. Its
    curvature is a tiny multiple of XᵀWX, so the pull is the same however the columns are scaled or mixed.
    """

    anchor: Any  # the coefficients of that first fit
    curvature: Any

    def expand(self, beta: Any) -> Taylor:
        pull = self.curvature @ (beta - self.anchor)
        return Taylor(pull @ (beta - self.anchor) / 2, pull, self.curvature)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RowLikelihood:
    """A sum over rows of a family's loss."""

    matrix: ModelMatrix
    response: Response
    offset: Any  # (K, n)
    tether: Tether | None  # None for a chunk, since the sum over the chunks is tethered once
    family: Family = field(metadata={"static": True})

    def total(self, eta: Array, theta: Array) -> Array:
        return self.family.loss(eta, self.response, theta).sum()

    def loss(self, beta: Array, theta: Array) -> Array:
        total = self.total(self.matrix.matvec(beta) + self.offset, theta)
        return total if self.tether is None else total + self.tether.expand(beta).value

    def expand(self, beta: Array, theta: Array) -> Expansion:
        eta = self.matrix.matvec(beta) + self.offset
        (total, score), along = jax.linearize(jax.value_and_grad(lambda e: self.total(e, theta)), eta)
        if (coupling := self.family.coupling(eta, self.response)) is None:
            # Rows do not interact, so one tangent for each predictor gives every row's K × K Hessian.
            units = jnp.broadcast_to(jnp.eye(len(eta))[:, :, None], (len(eta), *eta.shape))
            curvature = self.matrix.gram(jax.vmap(along)(units)[1])
        else:
            curvature = self.matrix.gram(coupling[0]) - self.matrix.sandwich(coupling[1])
        loss = Taylor(total, self.matrix.rmatvec(score), curvature)
        return Expansion(beta, *(loss if self.tether is None else loss.plus(self.tether.expand(beta))))

    def information(self, beta: Array, theta: Array) -> Array | None:
        """The curvature with expected weights, or None if the family has none but the observed."""
        weights = self.family.expected_weights(self.matrix.matvec(beta) + self.offset, self.response, theta)
        if weights is None:
            return None
        information = self.matrix.gram(weights)
        return information if self.tether is None else information + self.tether.curvature

    def saturated(self, theta: Array, log_scale: Array) -> Array:
        return self.family.saturated(self.response, theta, log_scale)

    def saturated_about(self, theta: Array, log_scale: Array) -> Taylor:
        """In (θ, log φ), so that its sum over rows needs few tangents."""
        return Taylor.of(lambda x: self.saturated(x[:-1], x[-1]), jnp.append(theta, log_scale))

    def joint(self, at: Expansion, theta: Array) -> Taylor:
        """The loss in x = (β, θ), given its expansion in β."""
        if len(theta) == 0:
            return Taylor(*at[1:])

        def gradients(theta: Array) -> tuple[Array, Array]:
            both = jnp.concatenate(jax.grad(self.loss, (0, 1))(at.beta, theta))
            return both, both

        columns, gradient = jax.jacfwd(gradients, has_aux=True)(theta)
        if isinstance(at.curvature, Bordered):
            return Taylor(at.loss, gradient, _Widened(at.curvature, columns))
        return Taylor(
            at.loss, gradient, jnp.hstack([jnp.vstack([at.curvature, columns[: len(at.beta)].T]), columns])
        )

    def slope_and_curvature(self, x: Array, p: int, expected: bool) -> tuple[Array, Array]:
        """At x = (β, θ): the gradient in β, and the curvature; if `expected`, that one where there is one."""
        moved, information = self.expand(x[:p], x[p:]), self.information(x[:p], x[p:]) if expected else None
        return moved.gradient, moved.curvature if information is None else information

    def trace_gradient(self, A: Array, x: Array, expected: bool) -> Array:
        """The gradient in x of tr(A G), for that curvature G."""
        return jax.grad(lambda x: (A * self.slope_and_curvature(x, len(A), expected)[1]).sum())(x)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class QuadraticLikelihood:
    """A Gaussian likelihood. Its one expansion is exact everywhere, so the rows are not needed again."""

    n_rows: Any

    def saturated(self, theta: Array, log_scale: Array) -> Array:
        return -0.5 * self.n_rows * log_scale

    def joint(self, at: Expansion, theta: Array) -> Taylor:
        return Taylor(*at[1:])

    def information(self, beta: Array, theta: Array) -> None:
        return None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LocalLikelihood:
    """What one pass over the rows tells of a likelihood near the point (β, θ, log φ)."""

    beta: Any
    theta: Any
    log_scale: Any
    loss: Taylor  # in (β, θ)
    saturation: Taylor  # in (θ, log φ)
    trace_gradient: Any  # as `RowLikelihood`'s; with it, the criterion's gradient is exact at the point
    expected: Any  # the expected curvature, or None

    def _move(self, theta: Array) -> Array:
        return jnp.pad(theta - self.theta, (len(self.beta), 0))

    def expand(self, theta: Array) -> Expansion:
        p, moved = len(self.beta), self.joint(None, theta)
        return Expansion(self.beta, moved.value, moved.gradient[:p], moved.hessian[:p, :p])

    def joint(self, at: Expansion | None, theta: Array) -> Taylor:
        move = self._move(theta)
        return Taylor(self.loss(move), self.loss.gradient + self.loss.hessian @ move, self.loss.hessian)

    def trace_change(self, theta: Array) -> Array:
        return self.trace_gradient @ self._move(theta)

    def information(self, beta: Array, theta: Array) -> Array | None:
        return self.expected

    def saturated(self, theta: Array, log_scale: Array) -> Array:
        return self.saturation(jnp.append(theta - self.theta, log_scale - self.log_scale))


Likelihood: TypeAlias = RowLikelihood | QuadraticLikelihood | LocalLikelihood
