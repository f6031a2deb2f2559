"""Everything that defines a fit, as arrays. Only the shapes and the static fields choose the program."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Generic, TypeVar

import jax
import jax.numpy as jnp

from fastgam.engine.likelihoods.base import Likelihood
from fastgam.engine.systems.base import PenalisedSystem
from fastgam.engine.taylor import Curvature
from fastgam.ops.arrays import Array

if TYPE_CHECKING:
    from fastgam.engine.criteria.base import Criterion

ItsLikelihood = TypeVar("ItsLikelihood", bound=Likelihood, covariant=True)
LOG_RANGE = 40.0  # how far an outer parameter may move from its automatic starting value


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem(Generic[ItsLikelihood]):
    """The outer parameters are z = (log λ, ψ, θ).

    An estimated scale is φ = exp(ψ) × penalised deviance / residual count. For most families the optimum
    is then ψ = 0 at every λ, and for the rest it is near there, so the scale needs no starting value.
    """

    likelihood: ItsLikelihood
    system: PenalisedSystem
    criterion: Criterion = field(metadata={"static": True})
    identified: Array  # (p), false for padding and for aliased coefficients
    # The coefficients that a marginal likelihood integrates out (p). None stands for all that are identified.
    integrated: Array | None
    metric: Curvature  # a positive curvature, with which to damp an indefinite one
    n_rows: Array
    residual_count: Array
    null_dimension: Array  # the number of unpenalised coefficients that the criterion integrates out
    gamma: Array
    scale: Array  # the known scale, or zero
    lower: Array  # bounds on z; a parameter whose bounds are equal is fixed
    upper: Array
    fellner_schall: Array  # whether log λ takes those steps, and not Newton's
    has_exact_hessian: bool = field(metadata={"static": True})  # whether the program can compute it

    @property
    def n_lambdas(self) -> int:
        """The number of places for log λ in z, with their padding."""
        return len(self.system.free)

    @property
    def is_estimated(self) -> Array:
        """Whether each outer parameter is free to move."""
        return self.lower < self.upper

    @property
    def integrates_all(self) -> Array:
        """Whether the unpenalised coefficients are integrated out too, as by REML and not by ML."""
        return self.integrated is None or (self.integrated == self.identified).all()

    @property
    def centre(self) -> Array:
        """The automatic starting value of each log λ that is estimated."""
        return self.lower + LOG_RANGE

    def typical_scale(self, loss: Array) -> Array:
        """Roughly φ, for putting tolerances in units of standard errors."""
        return jnp.where(self.scale > 0, self.scale, 2 * jnp.abs(loss) / self.n_rows)

    def split(self, z: Array) -> tuple[Array, Array, Array]:
        """log λ, ψ and θ."""
        return z[: self.n_lambdas], z[self.n_lambdas], z[self.n_lambdas + 1 :]
