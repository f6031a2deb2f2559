"""REML and ML: minus the log marginal likelihood, by Laplace's approximation (Wood 2011)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fastgam.engine.criteria.implicit import ImplicitCriterion, Ingredients, Saturated
from fastgam.engine.inner import Mode
from fastgam.engine.problem import Problem
from fastgam.engine.profiles import Line
from fastgam.engine.systems.base import HessianTerm, Inverse
from fastgam.ops.arrays import Floats


@dataclass(frozen=True)
class Laplace(ImplicitCriterion):
    """The problem says which coefficients to integrate out, so that REML and ML can share a program."""

    def complexity(
        self, problem: Problem, mode: Mode, inverse: Inverse, weights: Array, theta: Array
    ) -> tuple[HessianTerm, Callable[[Array], Array]]:
        """log|H| − log|S|₊. ML takes the determinant of only H's penalised block."""
        system, factor = problem.system, mode.factor
        if problem.integrated is not None:
            of_block = partial(system.factor, mode.expansion.curvature, weights, problem.integrated)
            factor = jax.lax.cond(problem.integrates_all, lambda: mode.factor, of_block)
            inverse = system.inverse(factor, problem.integrated)
        term = system.log_det(factor, inverse)
        of_hessian, of_penalty = term.of_weights(weights), system.penalty_log_det(weights)
        return term, lambda w: of_hessian(w) - of_penalty(w)

    def combine(
        self, problem: Problem, saturated: Saturated, parts: Ingredients, psi: Array, theta: Array
    ) -> Array:
        log_scale = parts.log_scale(problem, psi)
        misfit = (parts.loss + parts.penalty) * jnp.exp(-log_scale) - saturated(theta, log_scale)
        return misfit / problem.gamma + (parts.complexity - problem.null_dimension * log_scale) / 2

    def profile(self, line: Line) -> Floats:
        """It allows to first order for how the weights move with β."""
        problem, evaluation = line.optimum.problem, line.optimum.state.evaluation
        of_hessian = line.hessian_log_det() if problem.integrates_all else line.penalised_block_log_det()
        log_det = of_hessian - line.penalty_log_det()
        deviance = line.factors @ line.u**2 / np.exp(evaluation.log_scale)
        if not problem.scale:  # the scale moves to its new optimum
            deviance = problem.residual_count * np.log1p(deviance / problem.residual_count)
        through_weights = line.moves @ line.along_axes(evaluation.multiplier)
        return (deviance / problem.gamma + log_det) / 2 + through_weights
