"""The data's part of the objective, as a function of the coefficients β and the family's parameters θ."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from fastgam.families.base import Family, Response


class ModelMatrix(Protocol):
    """All that the engine sees of X. The transposes of these maps are reached by autodiff."""

    @property
    def values(self) -> Array:
        """The rows themselves, which only a loss that is not a sum over rows asks for."""
        ...

    def matvec(self, b: Array) -> Array: ...

    def rmatvec(self, v: Array) -> Array: ...

    def gram(self, w: Array) -> Array: ...


class Expansion(NamedTuple):
    """The loss with its first two derivatives in β, at `beta`."""

    beta: Any
    loss: Any
    gradient: Any
    curvature: Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RowLikelihood:
    """A sum over rows of a family's loss."""

    matrix: ModelMatrix
    response: Response
    offset: Any  # (K, n)
    # A ridge about `anchor`, far too weak to matter where the data decide a coefficient. Under
    # separation it keeps the optimum finite, and so keeps log|H| from drifting with each iteration.
    anchor: Any
    tether: Any
    family: Family = field(metadata={"static": True})

    def _total(self, eta: Array, theta: Array) -> Array:
        return self.family.loss(eta, self.response, theta).sum()

    def loss(self, beta: Array, theta: Array) -> Array:
        ridge = self.tether @ (beta - self.anchor) ** 2 / 2
        return self._total(self.matrix.matvec(beta) + self.offset, theta) + ridge

    def expand(self, beta: Array, theta: Array) -> Expansion:
        eta = self.matrix.matvec(beta) + self.offset
        (total, score), along = jax.linearize(jax.value_and_grad(lambda e: self._total(e, theta)), eta)
        if (coupling := self.family.coupling(eta, self.response)) is None:
            # Rows do not interact, so one tangent for each predictor gives every row's K × K Hessian.
            units = jnp.broadcast_to(jnp.eye(len(eta))[:, :, None], (len(eta), *eta.shape))
            curvature = self.matrix.gram(jax.vmap(along)(units)[1])
        else:
            curvature = self.matrix.gram(coupling[0]) - coupling[1](self.matrix.values)
        pull = self.tether * (beta - self.anchor)
        ridge = pull @ (beta - self.anchor) / 2
        return Expansion(
            beta, total + ridge, self.matrix.rmatvec(score) + pull, curvature + jnp.diag(self.tether)
        )

    def information(self, beta: Array, theta: Array) -> Array | None:
        """The curvature with expected weights, or None if the family has none but the observed."""
        weights = self.family.expected_weights(self.matrix.matvec(beta) + self.offset, self.response, theta)
        return None if weights is None else self.matrix.gram(weights) + jnp.diag(self.tether)

    def saturated(self, theta: Array, log_scale: Array) -> Array:
        return self.family.saturated(self.response, theta, log_scale)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class QuadraticLikelihood:
    """A Gaussian likelihood. Its one expansion is exact everywhere, so the rows are not needed again."""

    n_rows: Any

    def saturated(self, theta: Array, log_scale: Array) -> Array:
        return -0.5 * self.n_rows * log_scale
