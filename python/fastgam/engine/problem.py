"""Everything that defines a fit, as arrays. Only the shapes and the static fields choose the program."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from fastgam.engine.likelihoods.base import Likelihood
from fastgam.engine.systems.bordered import SparsePenalties
from fastgam.engine.systems.dense import Penalties
from fastgam.mixed.likelihood import MixedLikelihood

# GCV stands for UBRE too, which takes its place when the scale is known.
Criterion: TypeAlias = Literal["REML", "ML", "GCV"]


LOG_RANGE = 40.0  # how far an outer parameter may move from its automatic starting value


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """The outer parameters are z = (log λ, ψ, θ).

    An estimated scale is φ = exp(ψ) × penalised deviance / residual count. For most families the optimum
    is then ψ = 0 at every λ, and for the rest it is near there, so the scale needs no starting value.
    """

    likelihood: Likelihood | MixedLikelihood
    penalties: Penalties | SparsePenalties
    identified: Any  # (p), false for padding and for aliased coefficients
    metric: Any  # (p, p), a positive curvature with which to damp an indefinite one
    n_rows: Any
    residual_count: Any
    null_dimension: Any  # the number of unpenalised coefficients that the criterion integrates out
    gamma: Any
    scale: Any  # the known scale, or zero
    lower: Any  # bounds on z; a parameter whose bounds are equal is fixed
    upper: Any
    fellner_schall: Any  # whether log λ takes those steps, and not Newton's
    criterion: Criterion = field(metadata={"static": True})
    has_exact_hessian: bool = field(metadata={"static": True})  # whether the program can compute it

    @property
    def centre(self) -> Any:
        """The automatic starting value of each log λ that is estimated."""
        return self.lower + LOG_RANGE

    def typical_scale(self, loss: Array) -> Array:
        """Roughly φ, for putting tolerances in units of standard errors."""
        return jnp.where(self.scale > 0, self.scale, 2 * jnp.abs(loss) / self.n_rows)

    def split(self, z: Any) -> tuple[Any, Any, Any]:
        m = len(self.penalties.free)
        return z[:m], z[m], z[m + 1 :]
