"""The path of a Gaussian model whose rows pass by once, and leave only their cross-products."""

import numpy as np

from fastgam.data import Floats
from fastgam.design import Design
from fastgam.engine.likelihoods.base import QuadraticLikelihood
from fastgam.paths.base import Path, Task
from fastgam.paths.estimates import Estimate
from fastgam.paths.problems.objective import Objective, choose_strategy
from fastgam.paths.problems.posed import Outer, Posed, build_problem
from fastgam.paths.problems.spaces import space_of
from fastgam.paths.problems.starting import first_log_lambda, least_squares_start
from fastgam.paths.products import CrossProducts

_MOST_PASSES = 4


def pose_products(objective: Objective, design: Design, products: CrossProducts, log_lambda: Floats) -> Posed:
    sums, strategy = products.whitened, choose_strategy(objective, design, 0)
    expansion = space_of(design, sums.hessian).expansion(products.beta, sums)
    likelihood = QuadraticLikelihood(np.float64(objective.n_rows))
    first = Outer(log_lambda, log_lambda, theta=np.zeros(0))
    return build_problem(objective, design, strategy, likelihood, expansion, first)


def _summed(task: Task, beta: Floats) -> CrossProducts:
    """The sums about `beta`; or about a better fit, if digits would be lost in the fall to the optimum."""
    objective, model = task.ready.objective, task.ready.model
    for _ in range(_MOST_PASSES):
        products = CrossProducts.of_no_rows(beta, objective.rho)
        products = products.including(model.design, task.chunks(), objective.hosts)
        loss, gradient, gram = products.whitened
        step = space_of(model.design, gram).solver(gram, np.exp(model.log_lambda), 1e-4)(gradient)
        if gradient @ step <= 1.98 * loss:  # at least a hundredth of it would remain
            break
        beta = beta - step
    return products


class CrossProductsPath(Path):
    def estimate(self, task: Task) -> Estimate:
        model, route, start = task.ready.model, task.ready.plan.route, task.pilot_start
        design = model.design
        beta = least_squares_start(model, design.offset(task.ready.pilot.frame), start).beta[: design.size]
        products = _summed(task, beta)
        posed = pose_products(task.ready.objective, design, products, first_log_lambda(model, start))
        solution = posed.solve(task.progress)
        eta = None if route.path == "chunked" else task.held_eta(solution.beta)  # it would take another pass
        return Estimate(solution, route, eta, task.information(solution), products)
