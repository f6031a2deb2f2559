"""The attributes of a fitted model."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import pandas as pd

from fastgam import checks
from fastgam.data import Floats
from fastgam.engine.outer import HISTORY_COLUMNS
from fastgam.errors import FitError, warn
from fastgam.families.base import Family
from fastgam.introspection import snapshot
from fastgam.model import unused_arguments
from fastgam.model.refitting import with_exact_hessian
from fastgam.paths.estimates import Solution
from fastgam.paths.settings import Settings
from fastgam.results import goodness
from fastgam.results.fitted import Fitted
from fastgam.results.posterior.covariance import corrected_edf, is_correctable, smoothing_correction
from fastgam.results.posterior.densify import check_dense_size, densified
from fastgam.results.predictions.predicting import by_row, predict_values


class NotFittedError(FitError, AttributeError):
    """An AttributeError too, so that `hasattr(model, "coefficients_")` says whether it has been fitted."""


class Results:
    """Each array that is returned is a copy. What is costly is computed when first asked for."""

    _settings: Settings
    _state: Fitted | None = None

    @property
    def _fitted(self) -> Fitted:
        if self._state is None:
            raise NotFittedError("The model has not been fitted. Call fit(data) first.")
        return self._state

    def _set_state(self, fitted: Fitted) -> None:
        for name, member in vars(Results).items():
            if isinstance(member, cached_property):
                vars(self).pop(name, None)
        self._state = fitted

    @cached_property
    def _densified(self) -> Fitted:
        return densified(self._fitted, self._fitted.solution)

    def _dense(self, wanted: str) -> Fitted:
        """The fit with its p × p matrices, which `wanted` needs."""
        check_dense_size(self._fitted, wanted)
        return self._densified

    @cached_property
    def _correction(self) -> Floats:
        if not is_correctable(self._fitted):
            return np.zeros_like(self._densified.posterior.inverse)
        if self._fitted.design.groups is None:
            return smoothing_correction(self._fitted, self._exact_solution)
        dense = densified(self._fitted, self._exact_solution)
        return smoothing_correction(dense, dense.solution)

    @cached_property
    def _exact_solution(self) -> Solution:
        return with_exact_hessian(self._fitted)

    def _with_covariance(self, unconditional: bool) -> tuple[Fitted, Floats]:
        """The fit to predict from, and the covariance of its working coefficients."""
        if not checks.flag("unconditional", unconditional):
            return self._fitted, self._fitted.scale * self._fitted.posterior.inverse
        return self._dense_covariance("unconditional=True", True)

    def _dense_covariance(self, wanted: str, unconditional: bool) -> tuple[Fitted, Floats]:
        fitted = self._dense(wanted)
        covariance = fitted.scale * fitted.posterior.inverse
        if not checks.flag("unconditional", unconditional):
            return fitted, covariance
        unused_arguments.check_unconditional(fitted)
        return fitted, covariance + self._correction

    def _for_prediction(self, se_fit: bool, unconditional: bool) -> tuple[Fitted, Floats | None]:
        """As `_with_covariance`, but with no covariance unless standard errors are wanted."""
        if checks.flag("se_fit", se_fit):
            return self._with_covariance(unconditional)
        if unconditional:
            warn(
                "unconditional=True has no effect without se_fit=True, since it changes only standard errors."
            )
        return self._fitted, None

    def _to_model(self, covariance: Floats) -> Floats:
        moved = self._densified.design.to_model(self._densified.design.to_model(covariance).T)
        return (moved + moved.T) / 2

    @property
    def coefficients_(self) -> Floats:
        """The coefficients, for the columns of `predict_matrix`. An aliased one is zero."""
        return self._fitted.design.to_model(self._fitted.solution.beta)

    @property
    def coefficient_names_(self) -> list[str]:
        return list(self._fitted.design.names)

    @property
    def smoothing_params_(self) -> Floats:
        """The smoothing parameters, fixed ones too, in the order that `sp=` takes them."""
        return self._fitted.design.smoothing.values(self._fitted.solution.log_lambda)

    @property
    def smoothing_param_names_(self) -> list[str]:
        return list(self._fitted.design.smoothing.names)

    @property
    def scale_(self) -> float:
        """The known scale, or Fletcher's estimate of it."""
        return self._fitted.scale

    @property
    def theta_(self) -> Floats:
        """The family's own parameters; empty if it has none."""
        return np.array(self._fitted.family.natural_theta(self._fitted.solution.theta))

    @property
    def family_(self) -> Family:
        return snapshot(self._fitted.family)

    @property
    def Vp_(self) -> Floats:
        """The coefficients' Bayesian posterior covariance."""
        return self._to_model(self._dense_covariance("Vp_", False)[1])

    @property
    def Ve_(self) -> Floats:
        """Their frequentist covariance."""
        posterior = self._dense("Ve_").dense_posterior
        return self._to_model(self.scale_ * posterior.influence @ posterior.inverse)

    @property
    def Vc_(self) -> Floats:
        """`Vp_` corrected for uncertainty in smoothing parameters that REML or ML estimated."""
        return self._to_model(self._dense_covariance("Vc_", False)[1] + self._correction)

    @property
    def fitted_values_(self) -> Floats:
        """As `predict()` gives them."""
        fitted = self._fitted
        if not fitted.family.has_intercept:  # the baseline that it leaves out must be estimated
            return predict_values(fitted, None, fitted.design.blocks, None, None, on_link=False)[0]
        return by_row(np.hstack([fitted.family.predict(fitted.at(eta)) for _, eta in fitted.pieces()]))

    @property
    def linear_predictor_(self) -> Floats:
        return by_row(np.hstack([eta[: self._fitted.family.predictors] for _, eta in self._fitted.pieces()]))

    @property
    def n_obs_(self) -> int:
        return self._fitted.objective.census.n_obs

    @property
    def rows_used_(self) -> pd.Index:
        """The labels of the rows that were fitted; their positions, if the data had no index."""
        return self._fitted.index

    @property
    def n_dropped_(self) -> int:
        """The number of rows left out for a missing value."""
        return self._fitted.objective.census.n_read - self.n_obs_

    @property
    def edf_(self) -> Floats:
        """The effective degrees of freedom of each smooth."""
        return np.array(
            [self._fitted.posterior.edf[block.columns].sum() for block in self._fitted.design.smooths]
        )

    @property
    def edf_total_(self) -> float:
        return self._fitted.edf_total

    @property
    def deviance_(self) -> float:
        return self._fitted.deviance

    @cached_property
    def null_deviance_(self) -> float:
        return goodness.null_deviance(self._fitted)

    @property
    def criterion_(self) -> float:
        """The minimised REML, ML, GCV or UBRE score, as mgcv's `gcv.ubre`."""
        return self._fitted.solution.criterion

    @cached_property
    def log_likelihood_(self) -> float:
        """NaN for a quasi family, and under PQL."""
        return goodness.log_likelihood(self._fitted)

    @cached_property
    def _corrected_edf(self) -> float:
        return corrected_edf(
            self._dense("The corrected degrees of freedom of aic_ and bic_"), self._correction
        )

    @property
    def _parameter_count(self) -> float:
        fitted = self._fitted
        others = fitted.mixed.n_estimated if fitted.mixed else len(fitted.solution.theta)
        return self._corrected_edf + others + (fitted.objective.scale is None)

    @property
    def aic_(self) -> float:
        """With the degrees of freedom corrected for smoothness selection (Wood, Pya and Säfken 2016)."""
        return 2 * self._parameter_count - 2 * self.log_likelihood_

    @property
    def bic_(self) -> float:
        size = self._fitted.objective.census.sample_size
        return math.log(size) * self._parameter_count - 2 * self.log_likelihood_

    @property
    def converged_(self) -> bool:
        return self._fitted.solution.failure is None

    @property
    def n_iter_(self) -> int:
        """The number of points at which the criterion was evaluated."""
        return len(self._fitted.solution.history)

    @property
    def history_(self) -> pd.DataFrame:
        """A row for each such point: criterion, gradient, step, inner_iterations, accepted."""
        table = pd.DataFrame(self._fitted.solution.history, columns=HISTORY_COLUMNS)
        return table.astype({"inner_iterations": int, "accepted": bool})

    @property
    def execution_path_(self) -> str:
        return self._fitted.route.path

    @property
    def execution_path_reason_(self) -> str:
        return self._fitted.route.reason

    @property
    def lambda_strategy_(self) -> str:
        """How the smoothing parameters were stepped, such as "newton" or "efs"."""
        return self._fitted.solution.strategy.name

    @property
    def lambda_strategy_reason_(self) -> str:
        return self._fitted.solution.strategy.reason
