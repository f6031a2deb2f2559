"""What the outer iteration carries from one trial to the next."""

from typing import NamedTuple

import numpy as np

from fastgam.engine.problem import Problem
from fastgam.engine.taylor import Curvature, Expansion
from fastgam.ops.arrays import Array, Floats

RUNNING, CONVERGED, STALLED = 0, 1, 2
# The highest derivative of the loss that an evaluation of the criterion uses.
QUADRATIC, EXACT_GRADIENT, EXACT = 2, 3, 4


class Evaluation(NamedTuple):
    """The criterion on the scale of a log-likelihood, less a constant; for GCV, n/2 times its logarithm."""

    value: Array
    gradient: Array
    hessian: Array
    wiggliness: Array  # the part of the gradient that is λ βᵀSβ / 2φ, for each log λ
    log_scale: Array
    scale_slopes: Array  # ∂ log φ / ∂z
    slopes: Array  # (p, z): ∂β̂/∂z
    multiplier: Array  # (p): u = H⁻¹ ∂V/∂β
    inverse_root: Array  # P, with P Pᵀ the inverse of the penalised Hessian, or its dense corner
    along_curvature: Curvature | None  # if it was asked for: the A of the next pass's tr(A G)


class State(NamedTuple):
    """The best point so far, and the step to try from it. Before the first trial, the value is infinite."""

    z: Array
    beta: Array
    expansion: Expansion
    evaluation: Evaluation
    inner_converged: Array
    newton: Array  # the step at z, before it was lengthened or capped
    step: Array
    order: Array  # of the criterion's evaluations, once the warm-up is over
    warm_ups: Array  # the most rounds of the warm-up that remain
    status: Array
    correction: Array | None  # what the steps have shown the Hessian to lack, in units of its diagonal

    @property
    def has_slope(self) -> bool:
        """Whether the evaluations are to give `along_curvature`."""
        return self.evaluation.along_curvature is not None


def first_state(
    problem: Problem, z: Floats, expansion: Expansion, order: int, warm_ups: int = 0, with_slope: bool = False
) -> State:
    """The state whose first trial is at z. `with_slope` asks the evaluations for `along_curvature`."""
    m, p, dense = len(z), len(expansion.beta), len(problem.system.dense_part().penalised)
    not_yet_evaluated = Evaluation(
        value=np.float64(np.inf),
        gradient=np.zeros(m),
        hessian=np.zeros((m, m)),
        wiggliness=np.zeros(m),
        log_scale=np.float64(0),
        scale_slopes=np.zeros(m),
        slopes=np.zeros((p, m)),
        multiplier=np.zeros(p),
        inverse_root=np.zeros((dense, dense)),
        along_curvature=expansion.curvature if with_slope else None,
    )
    return State(
        z=z,
        beta=expansion.beta,
        expansion=expansion,
        evaluation=not_yet_evaluated,
        inner_converged=np.False_,
        newton=np.zeros(m),
        step=np.zeros(m),
        order=np.int64(order),
        warm_ups=np.int64(warm_ups),
        status=np.int64(RUNNING),
        correction=None if problem.system.is_whole else np.zeros((m, m)),
    )
