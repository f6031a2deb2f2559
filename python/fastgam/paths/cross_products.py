"""All that a Gaussian model needs of its rows, from one pass over them. More rows can be added later."""

from __future__ import annotations

import numpy as np

from fastgam.data import Floats
from fastgam.design.design import Design
from fastgam.engine.criteria.evaluation import EXACT
from fastgam.engine.likelihoods.base import QuadraticLikelihood
from fastgam.engine.problem import Problem
from fastgam.engine.taylor import Expansion
from fastgam.paths.chunks import Chunks
from fastgam.paths.estimates import Solution
from fastgam.paths.in_memory import minimise
from fastgam.paths.problems.building import first_state, framed
from fastgam.paths.problems.objective import Objective
from fastgam.paths.problems.spaces import space_of
from fastgam.paths.problems.strategy import choose_strategy
from fastgam.paths.products import CrossProducts
from fastgam.runtime import sizes
from fastgam.runtime.progress import ProgressOption

_MOST_PASSES = 4


def cross_products(
    objective: Objective, design: Design, chunks: Chunks, beta: Floats, log_lambda: Floats
) -> CrossProducts:
    """About `beta`; or, if digits would be lost in the fall from its sum of squares, about a better fit."""
    for _ in range(_MOST_PASSES):
        products = CrossProducts.of_no_rows(beta, objective.rho).including(design, chunks(), objective.hosts)
        loss, gradient, gram = products.whitened
        step = space_of(design, gram).solver(gram, np.exp(log_lambda), 1e-4)(gradient)
        if gradient @ step <= 1.98 * loss:  # at least a hundredth of it would remain
            break
        beta = beta - step
    return products


def pose_products(
    objective: Objective, design: Design, products: CrossProducts, log_lambda: Floats
) -> tuple[Problem, Floats, Expansion]:
    size, (loss, gradient, gram) = sizes.coefficient_class(design.size), products.whitened
    expansion = Expansion(
        sizes.padded(products.beta, size),
        np.float64(loss),
        sizes.padded(gradient, size),
        sizes.padded(gram, size, size),
    )
    strategy = choose_strategy(objective, design, 0)
    likelihood = QuadraticLikelihood(np.float64(objective.n_rows))
    problem, z = framed(objective, design, log_lambda, np.zeros(0), likelihood, expansion.curvature, strategy)
    return problem, z, expansion


def solve_products(
    objective: Objective,
    design: Design,
    products: CrossProducts,
    log_lambda: Floats,
    progress: ProgressOption,
) -> Solution:
    problem, z, expansion = pose_products(objective, design, products, log_lambda)
    strategy = choose_strategy(objective, design, 0)
    return minimise(objective, design, strategy, problem, first_state(z, expansion, EXACT, 0), progress)
