"""The generalized additive model."""

from __future__ import annotations

import copy
import os
from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeAlias

from numpy.typing import ArrayLike

from fastgam import checks
from fastgam.correlations.base import Correlation
from fastgam.data import Floats
from fastgam.design.layout import read_smooths
from fastgam.design.penalties.para_pen import read_para_pen
from fastgam.errors import FormulaError, warn
from fastgam.families.base import Family
from fastgam.families.registry import as_family
from fastgam.formula.context import Context
from fastgam.formula.rows import SERIES
from fastgam.io import saving
from fastgam.mixed.request import read_mixed
from fastgam.model import agreeing, arguments, unused_arguments
from fastgam.model.diagnosing import Diagnosing
from fastgam.model.embedding import Embedding
from fastgam.model.estimating import Estimating
from fastgam.model.fitting import fit_model
from fastgam.model.mixed_results import MixedResults
from fastgam.model.sampling import Sampling
from fastgam.model.updating import updated
from fastgam.paths import choosing
from fastgam.paths.rows.observed import Observed
from fastgam.paths.settings import Settings
from fastgam.results import goodness
from fastgam.results.diagnostics import cautions
from fastgam.results.predictions import new_data, predicting
from fastgam.runtime.jax_settings import without_callers_mesh
from fastgam.runtime.placement import read_placement
from fastgam.runtime.progress import ProgressOption

Extra: TypeAlias = str | ArrayLike | None  # a column's name, or a value for each row


class GAM(Diagnosing, Embedding, Estimating, MixedResults, Sampling):
    """A generalized additive model. Its arguments are those of `gam`, `bam` and `gamm`, less the data.

    >>> import fastgam
    >>> data = fastgam.datasets.simulate(300, family="poisson", seed=1)
    >>> fastgam.GAM("y ~ s(x1) + s(x2)", family="poisson").fit(data).converged_
    True
    """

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
        device: Any = None,
        mesh: Any = None,
        progress: ProgressOption = "auto",
    ) -> None:
        if start is not None and not isinstance(start, GAM):
            raise FormulaError(f"start must be a fitted model, not a {type(start).__name__}.")
        chosen = as_family(family)
        formulas = arguments.read_formulas(formula, chosen, context)
        criterion, known_scale = arguments.read_criterion(method, chosen, scale)
        path = checks.choice(
            "execution_path", execution_path, ("auto", "dense", "discrete", "chunked", "sparse")
        )
        is_fast = method.upper() == "FREML"
        mixed = None
        if random is not None or correlation is not None:
            mixed, path = read_mixed(random, correlation, chosen, method, path), "dense"
            if discrete is not None or rho or chunk_size is not None:
                raise FormulaError("discrete, rho and chunk_size are not for mixed models. Leave them out.")
        self._settings = Settings(
            formulas=formulas,
            requests=read_smooths(formulas, arguments.read_knots(knots)),
            family=chosen,
            criterion=criterion,
            fellner_schall=method.upper() == "EFS",
            fast=is_fast,
            select=checks.flag("select", select),
            gamma=checks.number("gamma", gamma, above=0),
            scale=known_scale,
            sp=arguments.read_sp(sp),
            para_pen=read_para_pen(para_pen),
            context=Context(context, formulas, mixed.variables if mixed else ()),
            execution_path=path,
            discrete=arguments.read_discrete(discrete, path),
            rho=arguments.read_rho(0.0 if rho is None else rho, chosen, is_fast),
            chunk_size=arguments.read_chunk_size(chunk_size, path),
            progress="auto"
            if progress == "auto"
            else checks.flag("progress, unless it is 'auto',", progress),
            mixed=mixed,
            placement=read_placement(device, mesh),
        )
        self._arguments = {
            "formula": [parsed.text for parsed in formulas],
            "method": method,
            "select": select,
            "gamma": gamma,
            "scale": scale,
            "sp": self._settings.sp,
            "knots": arguments.read_knots(knots),
            "para_pen": para_pen,
            "execution_path": mixed.path if mixed else path,
            "random": None if random is None else dict(random),
            "correlation": repr(mixed.correlation) if mixed and mixed.correlation else None,
            "discrete": discrete,
            "rho": rho,
            "chunk_size": chunk_size,
            "progress": progress,
        }
        self._earlier = None if start is None else start._fitted

    def __repr__(self) -> str:
        texts = [formula.text for formula in self._settings.formulas]
        state = "not fitted" if self._state is None else f"n={self.n_obs_}, edf={self.edf_total_:.2f}"
        family = self._settings.family if self._state is None else self._state.family
        return f"<GAM {texts[0] if len(texts) == 1 else texts!r}, {family!r}, {state}>"

    def fit(self, data: Any, weights: Extra = None, offset: Extra = None, ar_start: Extra = None) -> Self:
        """Fit the model to a table or Parquet files, and return it. The rest are column names or arrays."""
        extras = {"weights": weights, "offset": offset, SERIES: ar_start}
        self._settings.context.refresh()
        if ar_start is not None:
            unused_arguments.check_series_starts(self._settings, self._arguments["rho"] is not None)
        hosts, sums = self._settings.placement.hosts, dict[str, float]()
        with without_callers_mesh(), hosts.together():
            if hosts.count > 1:
                named = {
                    name: own if isinstance(own, str | None) else "an array" for name, own in extras.items()
                }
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
        if not isinstance(self._fitted.rows, Observed) and goodness.has_simple_null(self._fitted):
            self.null_deviance_  # noqa: B018  (so that the summary will not need the files)
        return self

    def update(
        self, more_rows: Any, *, weights: Extra = None, offset: Extra = None, ar_start: Extra = None
    ) -> Self:
        """A new Gaussian model of the old rows and these, on the same basis. The old rows are not read again.

        A coefficient that was aliased is estimated, if the new rows identify it.

        Args:
            more_rows: A table or Parquet files, with no level that the model lacks.
            weights: A column name or an array; by default, the column that the fit named.
            offset: Likewise.
            ar_start: Likewise. Unless it says otherwise, the first new row continues the last series.

        >>> import fastgam
        >>> data = fastgam.datasets.simulate(3000, seed=1)
        >>> fastgam.bam("y ~ s(x1) + s(x2)", data[:2000]).update(data[2000:]).n_obs_
        3000
        """
        model, extras = copy.copy(self), {"weights": weights, "offset": offset, SERIES: ar_start}
        model._set_state(updated(self._settings, self._dense("update()"), more_rows, extras))
        return model

    @checks.naming_unknown_keywords
    def predict(
        self,
        newdata: Any = None,
        pred_type: str = "response",
        se_fit: bool = False,
        *,
        exclude: str | Sequence[str] | None = None,
        unconditional: bool = False,
        offset: str | ArrayLike | None = None,
        random: bool | str | Sequence[str] = False,
    ) -> Any:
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
            random: For `gamm`: whether to add the predicted random effects, or those of which groupings.

        >>> import fastgam
        >>> model = fastgam.gam("y ~ s(x2)", fastgam.datasets.simulate(300, seed=1))
        >>> values, errors = model.predict({"x2": [0.2, 0.5]}, se_fit=True)
        >>> values.shape
        (2,)
        """
        pred_type = checks.choice("pred_type", pred_type, ("response", "link", "terms"))
        fitted, covariance = self._for_prediction(se_fit, unconditional)
        blocks = new_data.blocks_without(fitted, exclude)
        chosen = new_data.random_terms(fitted, random)
        if pred_type == "terms":
            if offset is not None:
                warn("offset has no effect with pred_type='terms', since no term holds an offset.")
            results = predicting.predict_terms(fitted, newdata, blocks, covariance, chosen)
        else:
            results = predicting.predict_values(
                fitted, newdata, blocks, offset, covariance, pred_type == "link", chosen
            )
        return tuple(results) if se_fit else results[0]

    def predict_matrix(self, newdata: Any = None) -> Floats:
        """The matrix that gives the linear predictor, less offsets, when it multiplies `coefficients_`."""
        frame = new_data.terms_frame(self._fitted, newdata, self._fitted.design.blocks)
        choosing.check_matrix(frame.n_rows, self._fitted.design.size)
        return new_data.aligned(self._fitted.design.model_matrix(frame), frame)

    def survival(
        self,
        newdata: Any,
        times: ArrayLike,
        se_fit: bool = False,
        *,
        unconditional: bool = False,
        offset: Extra = None,
    ) -> Any:
        """A Cox model's survival curves: a row for each of `newdata`, and a column for each of `times`.

        With `se_fit`, the pair (probabilities, standard errors). `newdata` needs any stratum. The other
        arguments are those of `predict`.
        """
        fitted, covariance = self._for_prediction(se_fit, unconditional)
        results = predicting.survival_curves(fitted, newdata, times, covariance, offset)
        return tuple(results) if se_fit else results[0]

    def save(self, path: str | os.PathLike[str], *, rows: bool | None = None) -> None:
        """Write the model to a file that `fastgam.load` reads. It holds arrays and JSON, and no code.

        Args:
            path: A file there is replaced only once the new one is whole.
            rows: Whether to keep the training rows, which residuals, checks and Cox survival need. By default
                they are kept, unless they are in Parquet files.
        """
        fitted = self._fitted
        with_rows = saving.keeps_rows(fitted, None if rows is None else checks.flag("rows", rows))
        # Without the rows, the exact Hessian could not be computed later.
        solution = (
            fitted.solution if with_rows and "_exact_solution" not in vars(self) else self._exact_solution
        )
        sums = {name: getattr(self, name) for name in saving.MODEL_SUMS}
        saving.write_model(path, self._settings, self._arguments, fitted, solution, sums, with_rows)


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
    with saving.opened(path, context, family) as saved:
        model = GAM(**saved.arguments)
        model._set_state(saved.fitted(model._settings))
    vars(model).update(saved.sums)
    return model
