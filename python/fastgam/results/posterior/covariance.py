"""The coefficients' covariances, with and without the uncertainty of the smoothing parameters."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastgam.data import Floats
from fastgam.design import Block
from fastgam.engine.solution import Solution
from fastgam.errors import FitError, warn
from fastgam.families.base import Family
from fastgam.ops.host import HostMatrix
from fastgam.results.fitted import Fitted
from fastgam.results.posterior.bands import Bands, Marginal, scale_df
from fastgam.results.posterior.sparse import DENSE_LIMIT
from fastgam.runtime import lapack

_MOST_CHANGES = 2**18  # the values of the root's derivatives that are held at once


class Covariance(NamedTuple):
    """The coefficients' covariance, with a root of any vast part of it kept apart.

    Where two terms can trade an effect and the criterion is flat, its share is all but unknown. That variance
    cancels in a prediction, and would take the digits of the rest with it if the two were one matrix.
    """

    ordinary: Floats
    vast_root: Floats

    @property
    def matrix(self) -> Floats:
        return self.ordinary + self.vast_root @ self.vast_root.T


def _prior_precision(family: Family) -> float:
    """The precision of a weak prior on log λ, as mgcv sets it.

    Where λ heads for infinity the Hessian vanishes, and the second-order term would be unbounded without it.
    """
    return 0.1 if family.predictors == 1 and family.has_intercept else 0.02


def _is_correctable(fitted: Fitted) -> bool:
    return fitted.objective.is_marginal_likelihood and len(fitted.solution.log_lambda) > 0


def _smoothing_correction(fitted: Fitted, solution: Solution) -> Covariance:
    """What to add to the covariance: J V Jᵀ + V″ of Wood, Pya and Säfken (2016, §4, equation 7).

    `solution` is the fit's, with the best Hessian that can be had.
    """
    m = len(solution.log_lambda)
    values, vectors = lapack.eigenpairs(solution.hessian)
    positive = values > 1e-12 * values.max()
    moves = solution.slopes @ vectors[:, positive] / np.sqrt(values[positive])
    regularised = vectors[:m] / np.sqrt(np.maximum(values, 0) + _prior_precision(fitted.family))
    is_vast = (moves**2 > 1e4 * fitted.covariance.diagonal()[:, None]).any(axis=0)
    first_order = moves[:, ~is_vast] @ moves[:, ~is_vast].T
    return Covariance(first_order + fitted.scale * _second_order(fitted, regularised.T), moves[:, is_vast])


def _second_order(fitted: Fitted, directions: Floats) -> Floats:
    """The sum of dR dRᵀ over directions in log λ, where R is the covariance's triangular root.

    Which root is triangular depends on the coordinates. They are the model's here, as in mgcv.
    """
    design, P = fitted.design, fitted.dense_posterior.root
    # This is an RQ decomposition of the root, which is the QR decomposition of its reversed transpose.
    R = P @ lapack.orthonormal_columns(design.to_model(P)[design.identified][::-1].T)[0][:, ::-1]
    stacked, p = HostMatrix.whole(design.penalties.stacked(R)), R.shape[1]
    weights = directions * np.exp(fitted.solution.log_lambda) @ design.penalties.free
    # With C the lower triangle of Rᵀ dS R, its diagonal halved, dR is −R Cᵀ.
    triangle, total = np.tri(p) - np.eye(p) / 2, np.zeros((p, p))
    at_once = max(_MOST_CHANGES // max(p**2, 1), 1)
    for first in range(0, len(weights), at_once):
        changes = stacked.gram(weights[first : first + at_once, None, None])
        changes *= triangle
        total += HostMatrix.whole(changes.reshape(-1, p)).gram(np.ones((1, 1, len(changes) * p)))
    return R @ total @ R.T


class Covariances:
    """The covariances of one fit. Each costly part is computed once, when it is first needed.

    `with_exact_hessian` gives the fit's solution with the criterion's whole Hessian, which takes the solver.
    An argument `wanted` says what needs a p × p matrix, for the error if the fit is too large for one.
    """

    def __init__(self, fitted: Fitted, with_exact_hessian: Callable[[Fitted], Solution]) -> None:
        self.fitted, self._with_exact_hessian = fitted, with_exact_hessian

    @cached_property
    def exact_solution(self) -> Solution:
        return self._with_exact_hessian(self.fitted)

    @property
    def solution_at_hand(self) -> Solution:
        """The exact solution if it has been computed, and otherwise the fit's own."""
        return vars(self).get("exact_solution", self.fitted.solution)

    def check_size(self, wanted: str) -> None:
        size = self.fitted.design.size
        if not self.fitted.posterior.affords(size):
            raise FitError(
                f"{wanted} would need a dense matrix, which the sparse path makes for up to {DENSE_LIMIT:,} "
                f"coefficients, and this model has {size:,}. Use predict(se_fit=True), summary(), "
                "variance_components(), edf_total_ and criterion_, which work at any size."
            )

    def _densify(self, solution: Solution) -> tuple[Fitted, Solution]:
        """The fit as the dense path would have left it, and a version of its solution in the same terms."""
        fitted = self.fitted
        design, solution, posterior = fitted.posterior.densified(fitted.design, solution)
        if posterior is not fitted.posterior:
            fitted = fitted.replace_keeping_sums(design=design, solution=solution, posterior=posterior)
        return fitted, solution

    @cached_property
    def _densified(self) -> Fitted:
        return self._densify(self.fitted.solution)[0]

    def dense_fit(self, wanted: str) -> Fitted:
        """The fit with its p × p matrices."""
        self.check_size(wanted)
        return self._densified

    @cached_property
    def _correction(self) -> Covariance:
        if not _is_correctable(self.fitted):
            zeros = np.zeros_like(self._densified.posterior.inverse)
            return Covariance(zeros, zeros[:, :0])
        return _smoothing_correction(*self._densify(self.exact_solution))

    def whole(self, wanted: str, unconditional: bool) -> tuple[Fitted, Covariance]:
        """The dense fit, and the covariance of all its working coefficients."""
        dense = self.dense_fit(wanted)
        if not unconditional:
            return dense, Covariance(dense.covariance, dense.posterior.inverse[:, :0])
        if not dense.objective.is_marginal_likelihood and len(dense.solution.log_lambda):
            warn(
                "unconditional=True has no effect, since GCV and UBRE do not measure the uncertainty of the "
                "smoothing parameters. Fit the model with method='REML'."
            )
        return dense, Covariance(dense.covariance + self._correction.ordinary, self._correction.vast_root)

    def for_prediction(self, unconditional: bool) -> tuple[Fitted, Covariance]:
        """The fit to predict from, which stays sparse if it can, and the covariance that goes with it."""
        if unconditional:
            return self.whole("unconditional=True", True)
        return self.fitted, Covariance(self.fitted.covariance, self.fitted.posterior.inverse[:, :0])

    def marginal(self, blocks: Sequence[Block], bands: Bands, wanted: str) -> Marginal:
        """The distribution of some terms' coefficients. A sparse fit is densified only if they need that."""
        fitted, df = self.fitted, scale_df(self.fitted)
        design, dense_blocks, beta = fitted.posterior.dense_part(fitted.design, fitted.solution.beta)
        if not bands.unconditional and all(block in dense_blocks for block in blocks):
            return Marginal(design, [dense_blocks[block] for block in blocks], beta, fitted.covariance, df)
        dense, covariance = self.whole(wanted, bands.unconditional)
        blocks = fitted.same_blocks_in(dense, blocks)
        return Marginal(dense.design, blocks, dense.solution.beta, covariance.matrix, df)

    def _to_model(self, covariance: Floats) -> Floats:
        moved = self._densified.design.to_model(self._densified.design.to_model(covariance).T)
        return (moved + moved.T) / 2

    def bayesian(self) -> Floats:
        return self._to_model(self.dense_fit("Vp_").covariance)

    def frequentist(self) -> Floats:
        posterior = self.dense_fit("Ve_").dense_posterior
        return self._to_model(self.fitted.scale * posterior.influence @ posterior.inverse)

    def corrected(self) -> Floats:
        return self._to_model(self.dense_fit("Vc_").covariance + self._correction.matrix)

    @cached_property
    def corrected_edf(self) -> float:
        """The degrees of freedom for AIC, at most those of the bias-corrected estimate."""
        dense = self.dense_fit("The corrected degrees of freedom of aic_ and bic_")
        if not _is_correctable(dense):
            return dense.edf_total
        posterior = dense.dense_posterior
        scale = max(dense.scale, np.finfo(float).tiny)
        extra = np.vdot(self._correction.matrix, posterior.information) / scale
        return float(min(dense.edf_total + extra, posterior.reference_edf()))

    @property
    def parameter_count(self) -> float:
        """What AIC and BIC count: the corrected degrees of freedom, and the other estimated parameters."""
        fitted = self.fitted
        others = fitted.n_variance_parameters if fitted.is_mixed else len(fitted.solution.theta)
        return self.corrected_edf + others + (not fitted.is_scale_known)
