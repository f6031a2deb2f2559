"""Generalised cross-validation; and UBRE, which takes its place when the scale is known."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from fastgam.engine.criteria.implicit import ImplicitCriterion, Ingredients, Saturated
from fastgam.engine.inner import Mode
from fastgam.engine.problem import Problem
from fastgam.engine.profiles import Line
from fastgam.engine.systems.base import HessianTerm, Inverse
from fastgam.ops.arrays import Floats, namespace


@dataclass(frozen=True)
class GCV(ImplicitCriterion):
    uses_information: ClassVar[bool] = True
    estimates_scale: ClassVar[bool] = False

    def complexity(
        self, problem: Problem, mode: Mode, inverse: Inverse, weights: Array, theta: Array
    ) -> tuple[HessianTerm, Callable[[Array], Array]]:
        """tr(H⁻¹G), which counts degrees of freedom as `edf` does, by the expected curvature."""
        system, G = problem.system, problem.likelihood.information(mode.expansion.beta, theta)
        if G is None:
            G = mode.expansion.curvature
        else:
            inverse = system.inverse(system.factor(G, weights, problem.identified), problem.identified)
        term = system.trace(G, inverse)
        return term, term.of_weights(weights)

    def combine(
        self, problem: Problem, saturated: Saturated, parts: Ingredients, psi: Array, theta: Array
    ) -> Array:
        is_known, n, edf = problem.scale > 0, problem.n_rows, problem.gamma * parts.complexity
        slack = jnp.where(is_known, n, n - edf)  # if it is negative, the NaN rejects the step
        gcv = n / 2 * jnp.log(2 * n * jnp.where(is_known, 1, parts.loss)) - n * jnp.log(slack)
        return jnp.where(is_known, parts.loss / jnp.where(is_known, problem.scale, 1) + edf, gcv)

    def reported(self, values: Array, n_rows: int, scale: float | None, constant: float) -> Array:
        if scale is None:
            return namespace(values).exp(2 * values / n_rows)
        return scale * (2 * values / n_rows - 1)

    def profile(self, line: Line) -> Floats:
        problem, state, root = line.optimum.problem, line.optimum.state, line.optimum.root
        at, directions, moves = state.expansion, line.directions, line.moves
        step, overlaps = state.beta - at.beta, directions.T @ at.curvature @ directions
        slopes = (at.gradient + at.curvature @ step) @ directions
        loss_change = moves @ slopes + np.einsum("ti,ti->t", moves @ overlaps, moves) / 2
        edf_change = -line.factors @ overlaps.diagonal()
        if problem.scale:
            return loss_change / problem.scale + problem.gamma * edf_change
        slack = problem.n_rows - problem.gamma * np.vdot(root, at.curvature @ root)
        slack_change = np.log1p(-problem.gamma * edf_change / slack)
        return problem.n_rows * (np.log1p(loss_change / at.taylor(step)) / 2 - slack_change)
