"""A likelihood whose rows and family are behind a handle, so that neither of them chooses the program."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp

from fastgam.engine.likelihoods.base import Tether
from fastgam.engine.likelihoods.rows import JointHessian, LikelihoodOfRows
from fastgam.engine.taylor import Curvature, Expansion, Taylor
from fastgam.ops.arrays import Array, namespace
from fastgam.tapes.rows import RowsHandle


def _joined(first: Array, second: Array) -> Array:
    return namespace(first, second).concatenate([first, second])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TapedLikelihood(LikelihoodOfRows):
    """Its methods are those of `RowLikelihood`, as custom calls. θ may be padded with zeros."""

    rows: RowsHandle
    n_predictors: Array
    n_thetas: Array  # without the padding
    has_information: bool = field(metadata={"static": True})  # whether it has the expected curvature's tapes
    tether: Tether | None = None

    def expand(self, beta: Array, theta: Array) -> Expansion:
        p = len(beta)
        loss = Taylor(*self.rows.call("expand", [_joined(beta, theta)], [(), (p,), (p, p)]))
        return Expansion(beta, *(loss if self.tether is None else loss.plus(self.tether.expand(beta))))

    def resume(self, last: Expansion, theta: Array) -> Expansion:
        return last._replace(loss=jnp.where(self.n_thetas > 0, jnp.inf, last.loss))  # it was for another θ

    def joint(self, at: Expansion, theta: Array) -> Taylor:
        """If there is any place for θ, the Hessian is a `JointHessian`."""
        if len(theta) == 0:
            return at.taylor
        x = _joined(at.beta, theta)
        gradient, rows = self.rows.call("in_theta", [x], [theta.shape, (len(theta), len(x))])
        return Taylor(at.loss, _joined(at.gradient, gradient), JointHessian(at.curvature, rows.T))

    def information(self, beta: Array, theta: Array) -> Curvature | None:
        if not self.has_information:
            return None
        (information,) = self.rows.call("information", [_joined(beta, theta)], [(len(beta), len(beta))])
        return information if self.tether is None else information + self.tether.curvature

    def saturation(self, theta: Array, log_scale: Array) -> Taylor:
        point = _joined(theta, log_scale[None])
        return Taylor(*self.rows.call("saturation", [point], [(), point.shape, 2 * point.shape]))

    def trace_gradient(self, A: Curvature, x: Array, expected: bool) -> Array:
        """The gradient in x of tr(A G)."""
        return self.rows.call("third", [x, A], [x.shape], expected and self.has_information)[0]

    def fourth(self, A: Array, u: Array, x: Array, directions: Array, expected: bool) -> tuple[Array, Array]:
        m, expected = directions.shape[1], expected and self.has_information
        hessian, slopes = self.rows.call("fourth", [x, A, u, directions.T], [(m, m), (m, *A.shape)], expected)
        return hessian, slopes
