"""The likelihood of a Gaussian model, whose one expansion is exact everywhere. It holds no rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import jax

from fastgam.engine.likelihoods.base import Likelihood
from fastgam.ops.arrays import Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class QuadraticLikelihood(Likelihood):
    """The loss is whichever expansion the iteration starts from."""

    n_rows: Array

    def saturated_near(self, theta: Array, log_scale: Array) -> Callable[[Array, Array], Array]:
        return lambda theta, log_scale: -0.5 * self.n_rows * log_scale
