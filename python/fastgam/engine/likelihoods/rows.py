"""A likelihood that holds its rows, and takes every derivative of their loss by autodiff."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import ClassVar, Generic, NamedTuple, Protocol, Self, TypeVar

import jax
import jax.numpy as jnp
from jax.sharding import Mesh

from fastgam.engine.likelihoods.base import Likelihood, Tether
from fastgam.engine.taylor import Curvature, Expansion, Taylor
from fastgam.ops.arrays import Array, namespace
from fastgam.ops.matrix import ModelMatrix

Response = TypeVar("Response", contravariant=True)


class Density(Protocol[Response]):
    """All that the engine sees of a family. The response is any pytree that the density understands."""

    def loss(self, eta: Array, response: Response, theta: Array) -> Array: ...

    def saturated(self, response: Response, theta: Array, log_scale: Array) -> Array: ...

    def coupling(self, eta: Array, response: Response) -> tuple[Array, Callable[[Array], Array]] | None: ...

    def expected_weights(self, eta: Array, response: Response, theta: Array) -> Array | None: ...


class JointHessian(NamedTuple):
    """The loss's Hessian in (β, θ), as its block in β and its whole columns for θ."""

    curvature: Curvature
    columns: Array

    def __matmul__(self, x: Array) -> Array:
        p = len(self.curvature)
        return jnp.concatenate([self.curvature @ x[:p] + self.columns[:p] @ x[p:], x @ self.columns])

    def as_matrix(self) -> Array:
        xp = namespace(self.columns)
        return xp.hstack([xp.vstack([self.curvature, self.columns[: len(self.curvature)].T]), self.columns])


class LikelihoodOfRows(Likelihood):
    """What follows from a pass over the rows, whether traced or taped. Each subclass is a dataclass."""

    holds_rows: ClassVar[bool] = True

    n_predictors: Array

    @abstractmethod
    def expand(self, beta: Array, theta: Array) -> Expansion:
        """The loss to second order in β."""

    @abstractmethod
    def saturation(self, theta: Array, log_scale: Array) -> Taylor:
        """The saturated log-likelihood in (θ, log φ)."""

    @abstractmethod
    def trace_gradient(self, A: Curvature, x: Array, expected: bool) -> Array:
        """The gradient in x of tr(A G), which costs one `row_quadratic`."""

    def moved(self, at: Expansion, step: Array, theta: Array) -> Expansion:
        return self.expand(at.beta + step, theta)

    def saturated_near(self, theta: Array, log_scale: Array) -> Callable[[Array, Array], Array]:
        return self.saturation(theta, log_scale).about(theta, log_scale)

    def third(self, A: Curvature, x: Array, expected: bool, is_wanted: Array) -> tuple[Array, Array]:
        gradient = jax.lax.cond(is_wanted, lambda x: self.trace_gradient(A, x, expected), jnp.zeros_like, x)
        return jnp.zeros(()), gradient

    def with_tether(self, tether: Tether) -> Self:
        return replace(self, tether=tether)  # type: ignore[type-var]

    @property
    def warm_up_steps(self) -> Array:
        """A loss of several predictors is far from quadratic until it is near its optimum."""
        return namespace(self.n_predictors).where(self.n_predictors > 1, 4, 1)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RowLikelihood(LikelihoodOfRows, Generic[Response]):
    matrix: ModelMatrix
    response: Response
    offset: Array  # (K, n)
    density: Density[Response] = field(metadata={"static": True})
    tether: Tether | None = None  # a chunk has none, since the sum over the chunks is tethered once

    @property
    def n_predictors(self) -> int:
        return len(self.offset)

    def eta(self, beta: Array) -> Array:
        return self.matrix.matvec(beta) + self.offset

    def in_predictors(self, eta: Array, theta: Array) -> tuple[Array, Array, Callable[[Array], Array]]:
        """The total loss, its gradient in η, and the product with its Hessian in η."""
        total_loss = jax.value_and_grad(lambda eta: self.density.loss(eta, self.response, theta).sum())
        (total, score), along = jax.linearize(total_loss, eta)
        return total, score, lambda tangent: along(tangent)[1]

    def expand(self, beta: Array, theta: Array) -> Expansion:
        eta = self.eta(beta)
        total, score, times_hessian = self.in_predictors(eta, theta)
        if (coupling := self.density.coupling(eta, self.response)) is None:
            # Rows do not interact, so one tangent for each predictor gives every row's K × K Hessian.
            units = jnp.broadcast_to(jnp.eye(len(eta))[:, :, None], (len(eta), *eta.shape))
            curvature = self.matrix.gram(jax.vmap(times_hessian)(units))
        else:
            curvature = self.matrix.gram(coupling[0]) - self.matrix.sandwich(coupling[1])
        loss = Taylor(total, self.matrix.rmatvec(score), curvature)
        return Expansion(beta, *(loss if self.tether is None else loss.plus(self.tether.expand(beta))))

    def working_residuals(self, beta: Array, theta: Array) -> tuple[Array, Array, Array]:
        """The loss, Fisher scoring's weights, and η less its working response, for one predictor."""
        eta = self.eta(beta)
        total, score, times_hessian = self.in_predictors(eta, theta)
        expected = self.density.expected_weights(eta, self.response, theta)
        weights = jnp.abs(times_hessian(jnp.ones_like(eta))[0]) if expected is None else expected[0, 0]
        return total, weights, jnp.where(weights > 0, score[0] / weights, 0)

    def resume(self, last: Expansion, theta: Array) -> Expansion:
        return last._replace(loss=jnp.inf) if len(theta) else last  # it was made for another θ

    def _loss(self, beta: Array, theta: Array) -> Array:
        total = self.density.loss(self.eta(beta), self.response, theta).sum()
        return total if self.tether is None else total + self.tether.expand(beta).value

    def joint(self, at: Expansion, theta: Array) -> Taylor:
        """If there is any θ, the Hessian is a `JointHessian`."""
        if len(theta) == 0:
            return at.taylor

        def gradient_twice(theta: Array) -> tuple[Array, Array]:
            gradient = jnp.concatenate(jax.grad(self._loss, (0, 1))(at.beta, theta))
            return gradient, gradient

        columns, gradient = jax.jacfwd(gradient_twice, has_aux=True)(theta)
        return Taylor(at.loss, gradient, JointHessian(at.curvature, columns))

    def information(self, beta: Array, theta: Array) -> Curvature | None:
        weights = self.density.expected_weights(self.eta(beta), self.response, theta)
        if weights is None:
            return None
        information = self.matrix.gram(weights)
        return information if self.tether is None else information + self.tether.curvature

    def saturation(self, theta: Array, log_scale: Array) -> Taylor:
        point = jnp.append(theta, log_scale)
        return Taylor.of(lambda x: self.density.saturated(self.response, x[:-1], x[-1]), point)

    def _score_and_curvature(self, x: Array, p: int, expected: bool) -> tuple[Array, Curvature]:
        expansion = self.expand(x[:p], x[p:])
        information = self.information(x[:p], x[p:]) if expected else None
        return expansion.gradient, expansion.curvature if information is None else information

    def trace_gradient(self, A: Curvature, x: Array, expected: bool) -> Array:
        return jax.grad(lambda x: (A * self._score_and_curvature(x, len(A), expected)[1]).sum())(x)

    def fourth(self, A: Array, u: Array, x: Array, directions: Array, expected: bool) -> tuple[Array, Array]:
        """This costs a `gram` for each direction."""

        def along_directions(amounts: Array) -> tuple[Array, Array]:
            score, G = self._score_and_curvature(x + directions @ amounts, len(A), expected)
            return jnp.vdot(A, G) - u @ score, G

        hessian, slopes = jax.jacfwd(jax.grad(along_directions, has_aux=True))(jnp.zeros(directions.shape[1]))
        return hessian, jnp.moveaxis(slopes, -1, 0)

    @property
    def mesh(self) -> Mesh | None:
        return self.matrix.mesh

    @property
    def changeable_parts(self) -> tuple[object, ...]:
        return (self.density,)
