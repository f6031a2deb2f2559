"""The generalized additive model. Its methods check their arguments, and `results` does their work."""

from __future__ import annotations

import copy
import math
import os
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Literal, Self, TypeAlias, TypedDict, Unpack, overload

import jax
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fastgam import checks
from fastgam.correlations.base import Correlation
from fastgam.data import Floats, RowValues, TableOrFiles
from fastgam.engine.solution import HISTORY_COLUMNS
from fastgam.errors import FormulaError, NotFittedError, warn
from fastgam.families.base import Family
from fastgam.formula.rows import SERIES
from fastgam.introspection import snapshot
from fastgam.model import agreeing, arguments
from fastgam.model.check import Check, check
from fastgam.model.criterion_function import criterion_function
from fastgam.model.fitting import fit_model
from fastgam.model.refitting import with_exact_hessian
from fastgam.model.updating import updated
from fastgam.model.waiting import shows_wait, with_serial_blas
from fastgam.results import goodness, variance_components
from fastgam.results.diagnostics import autocorrelation, cautions, concurvity, residuals
from fastgam.results.fitted import Fitted
from fastgam.results.posterior.bands import Bands
from fastgam.results.posterior.covariance import Covariance, Covariances
from fastgam.results.predictions import intervals, new_data, predicting, simulation, survival
from fastgam.results.predictions.jax_predictor import Predictor
from fastgam.results.predictions.new_data import NewData, Request
from fastgam.results.summary import Summary, summarise
from fastgam.results.terms import estimates
from fastgam.results.terms.selection import TermRequest
from fastgam.runtime.jax_settings import without_callers_mesh
from fastgam.runtime.progress import ProgressOption, waiting_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# These names serve the overloads, by which an editor knows what `predict` and `survival` return.
Values: TypeAlias = Literal["response", "link"]
Terms: TypeAlias = Literal["terms"]
Yes: TypeAlias = Literal[True]
No: TypeAlias = Literal[False]
Prediction: TypeAlias = Floats | pd.DataFrame | tuple[Floats | pd.DataFrame, ...]


class SurvivalKeywords(TypedDict, total=False):
    unconditional: bool
    offset: RowValues


class Keywords(SurvivalKeywords, total=False):
    exclude: str | Sequence[str] | None
    random: bool | str | Sequence[str]


class GAM:
    """A generalized additive model. Its arguments are those of `gam`, `bam` and `gamm`, less the data.

    Each array that it returns is a copy. What is costly is computed when first asked for. A call that lasts
    over a second says what it is doing, as `progress` allows.

    >>> import fastgam
    >>> data = fastgam.datasets.simulate(300, family="poisson", seed=1)
    >>> fastgam.GAM("y ~ s(x1) + s(x2)", family="poisson").fit(data).converged_
    True
    """

    _state: Fitted | None = None

    @checks.naming_unknown_keywords
    def __init__(
        self,
        formula: str | Sequence[str],
        family: str | Family = "gaussian",
        *,
        method: str = "REML",
        select: bool = False,
        gamma: float = 1.0,
        scale: float | None = None,
        sp: ArrayLike | None = None,
        knots: Mapping[str, ArrayLike] | None = None,
        para_pen: Mapping[str, object] | None = None,
        context: Mapping[str, object] | None = None,
        start: GAM | None = None,
        execution_path: str = "auto",
        discrete: bool | int | None = None,
        rho: float | None = None,
        chunk_size: int | str | None = None,
        random: Mapping[str, str] | None = None,
        correlation: str | Correlation | None = None,
        device: str | jax.Device | None = None,
        mesh: jax.sharding.Mesh | None = None,
        progress: ProgressOption = "auto",
    ) -> None:
        given = dict(locals())
        if start is not None and not isinstance(start, GAM):
            raise FormulaError(f"start must be a fitted model, not a {type(start).__name__}.")
        self._settings = arguments.read_settings(given)
        self._arguments = arguments.recorded(given, self._settings)
        self._earlier = None if start is None else start._fitted

    def __repr__(self) -> str:
        texts = [formula.text for formula in self._settings.formulas]
        state = "not fitted" if self._state is None else f"n={self.n_obs_}, edf={self.edf_total_:.2f}"
        family = self._settings.family if self._state is None else self._state.family
        return f"<GAM {texts[0] if len(texts) == 1 else texts!r}, {family!r}, {state}>"

    @property
    def _fitted(self) -> Fitted:
        if self._state is None:
            raise NotFittedError("The model has not been fitted. Call fit(data) first.")
        return self._state

    def _set_state(self, fitted: Fitted) -> None:
        """Take a new fit, and forget all that was computed from any earlier one."""
        for name in list(vars(self)):
            if isinstance(vars(GAM).get(name), cached_property):
                del vars(self)[name]
        self._state = fitted

    @cached_property
    def _covariances(self) -> Covariances:
        return Covariances(self._fitted, partial(with_exact_hessian, progress=self._settings.progress))

    # Fitting and saving.

    @shows_wait("Fitting")
    def fit(
        self,
        data: TableOrFiles,
        weights: RowValues = None,
        offset: RowValues = None,
        ar_start: RowValues = None,
    ) -> Self:
        """Fit the model to a table or Parquet files, and return it. The rest are column names or arrays."""
        extras = {"weights": weights, "offset": offset, SERIES: ar_start}
        self._settings.context.refresh()
        if ar_start is not None:
            arguments.check_series_starts(self._settings, self._arguments["rho"] is not None)
        hosts, sums = self._settings.placement.hosts, dict[str, float]()
        with without_callers_mesh(), hosts.together():
            if hosts.count > 1:
                named = {key: v if isinstance(v, str | None) else "an array" for key, v in extras.items()}
                agreeing.check_arguments(hosts, self._arguments | named | {"family": self._settings.family})
            fitted = fit_model(self._settings, data, extras, self._earlier)
            if hosts.count > 1:
                fitted, sums = agreeing.detached(fitted)
        cautions.warn_of_separation(fitted)
        cautions.warn_of_runaway_means(fitted)
        self._settings.context.release(fitted.schema.context)
        self._set_state(fitted)
        vars(self).update(sums)
        self._earlier = None  # a chain of warm starts must not keep all of its models alive
        if fitted.rows.held is None and goodness.has_simple_null(fitted):
            self.null_deviance_  # noqa: B018  (so that the summary will not need the files)
        return self

    @shows_wait("Adding the rows")
    def update(
        self,
        more_rows: TableOrFiles,
        *,
        weights: RowValues = None,
        offset: RowValues = None,
        ar_start: RowValues = None,
    ) -> Self:
        """A new Gaussian model of the old rows and these, on the same basis. The old rows are not read again.

        A coefficient that was aliased is estimated, if the new rows identify it.

        Args:
            more_rows: A table or Parquet files, with no level that the model lacks.
            weights: A column name or an array; by default, the column that the fit named.
            offset: A column name or an array, with the same default.
            ar_start: Given likewise. Unless it says otherwise, the first new row continues the last series.

        >>> import fastgam
        >>> data = fastgam.datasets.simulate(3000, seed=1)
        >>> fastgam.bam("y ~ s(x1) + s(x2)", data[:2000]).update(data[2000:]).n_obs_
        3000
        """
        model, extras = copy.copy(self), {"weights": weights, "offset": offset, SERIES: ar_start}
        model._set_state(updated(self._settings, self._covariances.dense_fit("update()"), more_rows, extras))
        return model

    @shows_wait("Saving the model")
    def save(self, path: str | os.PathLike[str], *, rows: bool | None = None) -> None:
        """Write the model to a file that `fastgam.load` reads. It holds arrays and JSON, and no code.

        Args:
            path: A file there is replaced only once the new one is whole.
            rows: Whether to keep the training rows, which residuals, checks and Cox survival need. By default
                they are kept, unless they are in Parquet files.
        """
        from fastgam.io import saving

        fitted = self._fitted
        with_rows = saving.keeps_rows(fitted, None if rows is None else checks.flag("rows", rows))
        # Without the rows, the exact Hessian could not be computed later.
        solution = self._covariances.solution_at_hand if with_rows else self._covariances.exact_solution
        sums = {name: getattr(self, name) for name in saving.MODEL_SUMS}
        saving.write_model(path, self._settings, self._arguments, fitted, solution, sums, with_rows)

    # Predictions and draws.

    def _bands(
        self, level: float, unconditional: bool, seed: int | None, simultaneous: bool = False
    ) -> Bands:
        return Bands(
            simultaneous=checks.flag("simultaneous", simultaneous),
            level=checks.level(level),
            seed=checks.seed(seed),
            unconditional=checks.flag("unconditional", unconditional),
        )

    def _for_prediction(self, se_fit: bool, unconditional: bool) -> tuple[Fitted, Covariance | None]:
        """The fit to predict from, with its covariance if standard errors are wanted."""
        if checks.flag("se_fit", se_fit):
            return self._covariances.for_prediction(checks.flag("unconditional", unconditional))
        if unconditional:
            warn(
                "unconditional=True has no effect without se_fit=True, since it changes only standard errors."
            )
        return self._fitted, None

    @overload
    def predict(
        self, newdata: NewData = ..., pred_type: Values = ..., se_fit: No = ..., **more: Unpack[Keywords]
    ) -> Floats: ...
    @overload
    def predict(
        self, newdata: NewData = ..., pred_type: Values = ..., se_fit: Yes = ..., **more: Unpack[Keywords]
    ) -> tuple[Floats, Floats]: ...
    @overload
    def predict(
        self, newdata: NewData = ..., pred_type: Terms = ..., se_fit: No = ..., **more: Unpack[Keywords]
    ) -> pd.DataFrame: ...
    @overload
    def predict(
        self, newdata: NewData = ..., pred_type: Terms = ..., se_fit: Yes = ..., **more: Unpack[Keywords]
    ) -> tuple[pd.DataFrame, pd.DataFrame]: ...
    @overload
    def predict(
        self, newdata: NewData = ..., pred_type: str = ..., se_fit: bool = ..., **more: Unpack[Keywords]
    ) -> Prediction: ...
    @shows_wait("Predicting")
    @checks.naming_unknown_keywords
    def predict(
        self,
        newdata: NewData = None,
        pred_type: str = "response",
        se_fit: bool = False,
        *,
        exclude: str | Sequence[str] | None = None,
        unconditional: bool = False,
        offset: RowValues = None,
        random: bool | str | Sequence[str] = False,
    ) -> Prediction:
        """Predict for each row of `newdata`, or for the rows used in fitting.

        Args:
            newdata: A table with the covariates. A row with a missing one gives NaN.
            pred_type: "response" or "link" for an array, with columns if the family has several (see its
                `response_names`); "terms" for a frame with a column for each term.
            se_fit: Whether to return the pair (values, standard errors).
            exclude: Labels of terms to leave out, such as "s(subject)". Their columns are not needed.
            unconditional: Whether standard errors allow for uncertainty in the smoothing parameters.
            offset: A column name, array, Series or number that replaces the model's offset: the `offset=` of
                the fit if it had one, and otherwise any `offset()` in the first formula.
            random: Whether to add the predicted random effects of `gamm`, or those of which groupings.

        >>> import fastgam
        >>> model = fastgam.gam("y ~ s(x2)", fastgam.datasets.simulate(300, seed=1))
        >>> values, errors = model.predict({"x2": [0.2, 0.5]}, se_fit=True)
        >>> values.shape
        (2,)
        """
        pred_type = checks.choice("pred_type", pred_type, ("response", "link", "terms"))
        fitted, covariance = self._for_prediction(se_fit, unconditional)
        request = Request.of(fitted, newdata, exclude, offset, random)
        if pred_type == "terms":
            results = predicting.predict_terms(request, covariance)
        else:
            results = predicting.predict_values(request, covariance, on_link=pred_type == "link")
        return tuple(results) if se_fit else results[0]

    @shows_wait("Building the model matrix")
    def predict_matrix(self, newdata: NewData = None) -> Floats:
        """The matrix that gives the linear predictor, less offsets, when it multiplies `coefficients_`."""
        return predicting.model_matrix(self._fitted, newdata)

    @overload
    def survival(
        self, newdata: NewData, times: ArrayLike, se_fit: No = ..., **more: Unpack[SurvivalKeywords]
    ) -> Floats: ...
    @overload
    def survival(
        self, newdata: NewData, times: ArrayLike, se_fit: Yes, **more: Unpack[SurvivalKeywords]
    ) -> tuple[Floats, Floats]: ...
    @overload
    def survival(
        self, newdata: NewData, times: ArrayLike, se_fit: bool, **more: Unpack[SurvivalKeywords]
    ) -> Floats | tuple[Floats, ...]: ...
    @shows_wait("Computing the survival curves")
    def survival(
        self,
        newdata: NewData,
        times: ArrayLike,
        se_fit: bool = False,
        *,
        unconditional: bool = False,
        offset: RowValues = None,
    ) -> Floats | tuple[Floats, ...]:
        """A Cox model's survival curves: a row for each of `newdata`, and a column for each of `times`.

        With `se_fit`, it returns the pair (probabilities, standard errors). `newdata` needs any stratum. The
        other arguments are those of `predict`.
        """
        fitted, covariance = self._for_prediction(se_fit, unconditional)
        request = Request(fitted, newdata, fitted.design.blocks, offset)
        results = survival.curves(request, times, covariance and covariance.matrix)
        return tuple(results) if se_fit else results[0]

    @shows_wait("Computing the intervals")
    def intervals(
        self,
        newdata: NewData = None,
        level: float = 0.95,
        kind: str = "confidence",
        *,
        pred_type: str = "response",
        exclude: str | Sequence[str] | None = None,
        unconditional: bool = False,
        offset: RowValues = None,
        weights: RowValues = None,
        random: bool | str | Sequence[str] = False,
        seed: int | None = 0,
    ) -> pd.DataFrame:
        """Each row's estimate, lower and upper. The arguments that are not listed are those of `predict`.

        If a row has several quantities, such as a mean and a standard deviation, it is repeated for each, and
        the column `quantity` names them.

        Args:
            kind: "confidence" for what `predict` gives, or "prediction" for a new response. That has new
                values of any random effects that are not predicted: those of an unseen level, of a term in
                `exclude`, and of `gamm` unless `random` asks for them.
            pred_type: "response", or "link" for confidence intervals of the linear predictors.
            weights: The new responses' weights, such as trials: a column name, an array or a number. By
                default, the trials of a two-column response or the column that the fit named, if the new
                data have them; or else 1.
            unconditional: Whether to allow for uncertainty in the smoothing parameters, and in the variance
                between new groups. It matters with fewer than about twenty groups.
            seed: The seed of simulated limits: those of a non-Gaussian response, or with no single link.

        >>> import fastgam
        >>> model = fastgam.gam("y ~ s(x2)", fastgam.datasets.simulate(300, seed=1))
        >>> list(model.intervals({"x2": [0.3]}, kind="prediction"))
        ['estimate', 'lower', 'upper']
        """
        is_new = checks.choice("kind", kind, ("confidence", "prediction")) == "prediction"
        on_link = checks.choice("pred_type", pred_type, ("response", "link")) == "link"
        bands = self._bands(level, unconditional, seed)
        if (is_new and on_link) or (weights is not None and not is_new):
            raise FormulaError(
                "kind='prediction' takes weights but no pred_type='link', and 'confidence' the reverse."
            )
        fitted, covariance = self._covariances.for_prediction(bands.unconditional)
        if not (on_link or fitted.family.is_separable):
            raise FormulaError(f"For {fitted.family!r}, use pred_type='link', or survival(se_fit=True).")
        request = Request.of(fitted, newdata, exclude, offset, random)
        if is_new:
            return intervals.prediction_intervals(request, covariance, weights, bands)
        return intervals.confidence_intervals(request, covariance, on_link, bands)

    @shows_wait("Drawing from the posterior")
    def posterior_samples(
        self, size: int = 1000, seed: int | None = None, *, unconditional: bool = False
    ) -> pd.DataFrame:
        """Draws of `coefficients_` (the columns) from their normal posterior, with `Vp_` or else `Vc_`.

        >>> import fastgam
        >>> model = fastgam.gam("y ~ s(x2)", fastgam.datasets.simulate(300, seed=1))
        >>> curves = model.predict_matrix({"x2": [0.2, 0.4]}) @ model.posterior_samples(50, seed=1).T
        >>> curves.shape
        (2, 50)
        """
        size, rng = checks.count("size", size, 1), np.random.default_rng(checks.seed(seed))
        unconditional = checks.flag("unconditional", unconditional)
        dense, covariance = self._covariances.whole("posterior_samples()", unconditional)
        return simulation.posterior_samples(dense, covariance.matrix, size, rng)

    @shows_wait("Simulating responses")
    def simulate(
        self,
        newdata: NewData = None,
        size: int = 1,
        seed: int | None = None,
        *,
        exclude: str | Sequence[str] | None = None,
        offset: RowValues = None,
        weights: RowValues = None,
        ar_start: RowValues = None,
    ) -> pd.DataFrame:
        """Responses drawn at the estimated parameters, in the columns sim_1, sim_2 and on.

        A binomial response is a proportion. Several responses make a second level of columns. New random
        effects are drawn for unseen levels, and for all the groups of `gamm`; a term in `exclude` is zero.
        With rho, `ar_start` marks the new rows that start a series; by default, the column that the fit
        named does. The other arguments are those of `intervals`.

        >>> import fastgam
        >>> fastgam.gam("y ~ s(x2)", fastgam.datasets.simulate(300, seed=1)).simulate(size=2, seed=1).shape
        (300, 2)
        """
        request = Request.of(self._fitted, newdata, exclude, offset, random=False)
        size, rng = checks.count("size", size, 1), np.random.default_rng(checks.seed(seed))
        return simulation.simulate(request, size, weights, ar_start, rng)

    # Single terms.

    @shows_wait("Evaluating the term")
    def smooth_estimates(
        self,
        term: str,
        newdata: NewData = None,
        *,
        points: int | None = None,
        level: float = 0.95,
        simultaneous: bool = False,
        unconditional: bool = False,
        seed: int | None = 0,
    ) -> pd.DataFrame:
        """A term on the scale of its linear predictor: its variables, estimate, std_error, lower, upper.

        Args:
            term: A label. "s(x):g" stands for the smooths of all of g's levels. A numeric `by` is set to 1.
            newdata: Where to evaluate it; by default, on a grid. Incomplete rows are left out.
            points: The grid's size along each numeric covariate.
            level: The band's coverage.
            simultaneous: Whether the band is to cover all of a smooth's points at once.
            unconditional: Whether to allow for uncertainty in the smoothing parameters.
            seed: The seed of the simulation behind a simultaneous band.

        >>> import fastgam
        >>> model = fastgam.gam("y ~ s(x2)", fastgam.datasets.simulate(300, seed=1))
        >>> list(model.smooth_estimates("s(x2)", simultaneous=True))
        ['x2', 'estimate', 'std_error', 'lower', 'upper']
        """
        bands = self._bands(level, unconditional, seed, simultaneous)
        return estimates.smooth_estimates(TermRequest(self._covariances, term, newdata, points), bands)

    @shows_wait("Computing the derivatives")
    def derivatives(
        self,
        term: str,
        newdata: NewData = None,
        *,
        wrt: str | None = None,
        order: int = 1,
        points: int | None = None,
        level: float = 0.95,
        simultaneous: bool = False,
        unconditional: bool = False,
        seed: int | None = 0,
    ) -> pd.DataFrame:
        """A term's first or second derivative, in a table like `smooth_estimates`. A date counts in days.

        Args:
            wrt: The covariate to differentiate by, if the term has several numeric ones.
            order: 1 or 2.

        >>> import fastgam
        >>> model = fastgam.gam("y ~ s(x1)", fastgam.datasets.simulate(1000, seed=1))
        >>> bool((model.derivatives("s(x1)", {"x1": [0.5, 0.8]})["lower"] > 0).all())
        True
        """
        bands = self._bands(level, unconditional, seed, simultaneous)
        request = TermRequest(self._covariances, term, newdata, points)
        return estimates.derivatives(request, bands, wrt, checks.count("order", order, 1, 2))

    @shows_wait("Computing the differences")
    def differences(
        self,
        term: str,
        newdata: NewData = None,
        *,
        levels: Sequence[object] | None = None,
        means: bool = False,
        points: int | None = None,
        level: float = 0.95,
        simultaneous: bool = False,
        unconditional: bool = False,
        seed: int | None = 0,
    ) -> pd.DataFrame:
        """The smooth of level_1 less that of level_2 for each pair, in a table like `smooth_estimates`.

        Args:
            term: A smooth with a factor, such as "s(x):g" for s(x, by=g), or "s(x,g)".
            levels: The levels to compare; by default, all of them.
            means: Whether to add the terms of the factor alone, which hold its levels' means. They may
                spell it otherwise, as in `C(g)`, an ordered copy of it, or an indicator of a level.

        >>> import fastgam
        >>> data = fastgam.datasets.simulate(300, seed=1).assign(g=["a", "b"] * 150)
        >>> list(fastgam.gam("y ~ g + s(x2, by=g)", data).differences("s(x2):g", means=True))
        ['level_1', 'level_2', 'x2', 'estimate', 'std_error', 'lower', 'upper']
        """
        bands = self._bands(level, unconditional, seed, simultaneous)
        request = TermRequest(self._covariances, term, newdata, points)
        return estimates.differences(request, bands, levels, checks.flag("means", means))

    @shows_wait("Drawing the terms")
    def plot(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        parametric: bool = False,
        level: float = 0.95,
        rug: bool = True,
        residuals: bool = False,
        too_far: float | None = 0.1,
        unconditional: bool = False,
        axes: Axes | Sequence[Axes] | None = None,
    ) -> Figure:
        """Draw terms on the scale of their linear predictors.

        Args:
            terms: The terms' labels; by default, the smooths, or the parametric terms if there are none.
            parametric: Whether the default takes in the parametric terms too.
            level: The pointwise bands' coverage.
            rug: Whether to mark the covariates' values, if the model has its rows.
            residuals: Whether to draw partial residuals about each curve.
            too_far: A surface is blank this far from any row, on the unit square; or None.
            unconditional: Whether the bands allow for uncertainty in the smoothing parameters.
            axes: Where to draw, one for each panel; by default, in a new figure.

        >>> import fastgam
        >>> model = fastgam.gam("y ~ s(x1) + s(x2)", fastgam.datasets.simulate(300, seed=1))
        >>> len(model.plot(residuals=True).axes)
        2
        """
        from fastgam.plot.terms import Options, blocks_to_draw, plot_terms

        blocks = blocks_to_draw(self._fitted, terms, parametric)
        fitted, covariance = self._covariances.for_prediction(checks.flag("unconditional", unconditional))
        options = Options(
            level=checks.level(level),
            rug=checks.flag("rug", rug),
            residuals=checks.flag("residuals", residuals),
            too_far=None if too_far is None else checks.number("too_far", too_far, above=0),
        )
        blocks = self._fitted.same_blocks_in(fitted, blocks)
        return plot_terms(fitted, blocks, covariance.matrix, options, axes)

    # Tests, variances and checks.

    @shows_wait("Computing the summary")
    @with_serial_blas
    def summary(self) -> Summary:
        """Tests of the parametric coefficients and the smooth terms, and measures of fit."""
        return summarise(self._fitted, self.null_deviance_)

    @shows_wait("Computing the variance components")
    @with_serial_blas
    def variance_components(self, level: float = 0.95) -> pd.DataFrame:
        """The std_dev, lower and upper of each smoothing parameter, random effect and estimated scale.

        The intervals come from the REML or ML criterion. They are NaN under GCV, and for a fixed parameter.

        >>> import fastgam
        >>> model = fastgam.gam("y ~ s(x2)", fastgam.datasets.simulate(300, seed=1))
        >>> list(model.variance_components().index)
        ['s(x2)', 'scale']
        """
        return variance_components.variance_components(self._covariances, checks.level(level))

    @shows_wait("Predicting the random effects")
    def random_effects(self) -> pd.DataFrame:
        """The predicted effects of `random=`: group, level, term, estimate and std_error.

        A standard error is that of the prediction, and allows for the uncertainty of the other terms.
        """
        return variance_components.random_effects(self._fitted)

    def correlation_parameters(self, level: float = 0.95) -> pd.DataFrame:
        """The estimate, lower and upper of each correlation of random effects, and then of the residuals'.

        The limits of a fixed parameter are NaN. `variance_components` has the standard deviations.
        """
        return variance_components.correlation_parameters(self._fitted, checks.level(level))

    @shows_wait("Computing the residuals")
    def residuals(self, kind: str = "deviance", *, random: bool = False, seed: int | None = 0) -> Floats:
        """The "deviance", "pearson", "response", "working", "quantile" or "normalised" residuals.

        Normalised ones are Pearson's with any correlation taken out, over the square root of the scale.
        Quantile residuals of a discrete or censored response are randomised, by `seed`. Those of `gamm`
        are from the fit without its random effects, unless they are normalised or `random` is true.
        """
        fitted = self._fitted
        with_effects = new_data.random_terms_named(fitted, checks.flag("random", random))
        return residuals.residuals(fitted.conditional if with_effects else fitted, kind, checks.seed(seed))

    @shows_wait("Computing the leverages")
    def leverage(self) -> Floats:
        """The diagonal of the influence matrix, for each row used. It sums to `edf_total_`."""
        return residuals.leverage(self._fitted)

    @shows_wait("Computing Cook's distances")
    def cooks_distance(self) -> Floats:
        """About how far the fit would move without each row, in squared standard errors for each edf."""
        return residuals.cooks_distance(self._fitted)

    @shows_wait("Computing the concurvity")
    def concurvity(self, full: bool = True) -> pd.DataFrame:
        """The share of each term (a column) that others could explain, from 0 to 1.

        The rows are the worst case over its functions, that of the observed one, and an estimate from its
        basis. The parametric terms count as one, "para".

        Args:
            full: Whether the others are taken together. If not, each measure has a row for each of them.

        >>> import fastgam
        >>> model = fastgam.gam("y ~ s(x1) + s(x2)", fastgam.datasets.simulate(300, seed=1))
        >>> model.concurvity(full=False).loc["worst"].shape
        (3, 3)
        """
        self._covariances.check_size("concurvity()")
        return concurvity.concurvity(self._fitted, checks.flag("full", full))

    @shows_wait("Checking the model")
    def check(
        self, kind: str = "deviance", *, level: float = 0.95, rows: int = 5000, seed: int | None = 0
    ) -> Check:
        """Convergence, a test of each basis's size, and residuals that `.plot()` draws.

        Args:
            kind: The kind of residuals.
            level: The coverage of the QQ plot's pointwise band.
            rows: The most rows to check. If the fit has more, so many are chosen at random.
            seed: The seed of that choice, and of the simulations.

        >>> import fastgam
        >>> model = fastgam.gam("y ~ s(x2, k=4)", fastgam.datasets.simulate(1000, seed=1))
        >>> bool(model.check().basis.loc["s(x2)", "p_value"] < 0.01)
        True
        """
        fitted, level = self._fitted.conditional, checks.level(level)
        return check(fitted, kind, level, checks.count("rows", rows, 10, 100_000), checks.seed(seed))

    @shows_wait("Computing the autocorrelation")
    def autocorrelation(
        self, lags: int = 20, kind: str = "normalised", *, level: float = 0.95
    ) -> pd.DataFrame:
        """The residuals' autocorrelation within groups, given any random effects.

        The columns are lag, autocorrelation, pairs, and the limit within which that of independent residuals
        would lie. A lag counts steps of the position under corAR1 and corARMA, and otherwise rows. A spatial
        correlation has `lags` classes of distance instead, up to half the greatest.

        >>> import fastgam
        >>> list(fastgam.gam("y ~ s(x2)", fastgam.datasets.simulate(300, seed=1)).autocorrelation(3)["pairs"])
        [299, 298, 297]
        """
        lags = checks.count("lags", lags, 1, 10_000)
        return autocorrelation.autocorrelation(self._fitted, kind, lags, checks.level(level))

    def plot_autocorrelation(
        self, lags: int = 20, kind: str = "normalised", *, level: float = 0.95, axes: Axes | None = None
    ) -> Figure:
        """Draw the table that `autocorrelation` returns."""
        from fastgam.plot.marks import plot_autocorrelation

        return plot_autocorrelation(self.autocorrelation(lags, kind, level=level), kind, axes)

    # Functions for other JAX programs.

    def as_jax(self, *, exclude: str | Sequence[str] | None = None) -> Predictor:
        """The linear predictor as a pure function of a dict of arrays, for `jit`, `grad` and `vmap`.

        It computes in JAX's default precision. Dates are days since 1970. A factor is given by its levels if
        they are all numbers, and otherwise by their places in the function's `levels`; outside `jit`, text
        will do too. Any other value gives NaN. An offset that was fitted as an array has the key "offset".
        The function's keyword `offset` replaces the model's offset, as that of `predict` does.

        >>> import fastgam, jax
        >>> predictor = fastgam.gam("y ~ s(x2)", fastgam.datasets.simulate(300, seed=1)).as_jax()
        >>> bool(jax.jit(jax.grad(lambda x: predictor({"x2": x})[0]))(0.1) > 0)
        True
        """
        return Predictor(self._fitted, new_data.blocks_without(self._fitted, exclude))

    @shows_wait("Setting up the criterion")
    def criterion_function(self) -> Callable[[jax.typing.ArrayLike], jax.Array]:
        """`criterion_` as a pure function of the logarithms of the estimated smoothing parameters.

        The coefficients, the scale and `theta_` are at their optimum for each value, and it is NaN if none is
        found. It has two derivatives, works under `jit` and `vmap`, and needs `jax.enable_x64()`.
        """
        return criterion_function(self._fitted)

    # The attributes of the fit.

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
    @shows_wait("Computing the covariance")
    @with_serial_blas
    def Vp_(self) -> Floats:
        """The coefficients' Bayesian posterior covariance."""
        return self._covariances.bayesian()

    @property
    @shows_wait("Computing the covariance")
    @with_serial_blas
    def Ve_(self) -> Floats:
        """The coefficients' frequentist covariance."""
        return self._covariances.frequentist()

    @property
    @shows_wait("Computing the covariance")
    @with_serial_blas
    def Vc_(self) -> Floats:
        """`Vp_` corrected for uncertainty in smoothing parameters that REML or ML estimated."""
        return self._covariances.corrected()

    @property
    @shows_wait("Computing the fitted values")
    def fitted_values_(self) -> Floats:
        """The predictions for the rows used, as `predict()` gives them."""
        return predicting.fitted_values(self._fitted)

    @property
    @shows_wait("Computing the linear predictor")
    def linear_predictor_(self) -> Floats:
        return predicting.fitted_predictors(self._fitted)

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
        return np.array([self._fitted.edf_of(block) for block in self._fitted.design.smooths])

    @property
    def edf_total_(self) -> float:
        return self._fitted.edf_total

    @property
    def deviance_(self) -> float:
        return self._fitted.deviance

    @cached_property
    @shows_wait("Computing the null deviance")
    def null_deviance_(self) -> float:
        return goodness.null_deviance(self._fitted)

    @property
    def criterion_(self) -> float:
        """The minimised REML, ML, GCV or UBRE score, as mgcv's `gcv.ubre`."""
        return self._fitted.solution.criterion

    @cached_property
    @shows_wait("Computing the log-likelihood")
    def log_likelihood_(self) -> float:
        """The log-likelihood, which is NaN for a quasi family and under PQL."""
        return goodness.log_likelihood(self._fitted)

    @property
    @shows_wait("Computing the AIC")
    @with_serial_blas
    def aic_(self) -> float:
        """The AIC, with degrees of freedom corrected for smoothness selection (Wood, Pya and Säfken 2016)."""
        return 2 * self._covariances.parameter_count - 2 * self.log_likelihood_

    @property
    @shows_wait("Computing the BIC")
    @with_serial_blas
    def bic_(self) -> float:
        size = self._fitted.objective.census.sample_size
        return math.log(size) * self._covariances.parameter_count - 2 * self.log_likelihood_

    @property
    def converged_(self) -> bool:
        return self._fitted.solution.failure is None

    @property
    def n_iter_(self) -> int:
        """The number of points at which the criterion was evaluated."""
        return len(self._fitted.solution.history)

    @property
    def history_(self) -> pd.DataFrame:
        """A row for each point that was tried: criterion, gradient, step, inner_iterations, accepted."""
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


def load(
    path: str | os.PathLike[str], *, context: Mapping[str, object] | None = None, family: Family | None = None
) -> GAM:
    """Read a model that `GAM.save` wrote. A basis of your own must have been registered.

    Args:
        path: The file.
        context: Any functions that the formula names, since a file holds no code.
        family: The family, if it is one of your own that is not registered.

    >>> import fastgam, tempfile
    >>> model = fastgam.gam("y ~ s(x2)", fastgam.datasets.simulate(300, seed=1))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model.save(f"{folder}/model.fastgam", rows=False)
    ...     fastgam.load(f"{folder}/model.fastgam").aic_ == model.aic_
    True
    """
    from fastgam.io import saving

    with waiting_for("Reading the model"), saving.opened(path, context, family) as saved:
        model = GAM(**saved.arguments)
        model._set_state(saved.fitted(model._settings))
    vars(model).update(saved.sums)
    return model
