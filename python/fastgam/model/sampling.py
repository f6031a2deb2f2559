"""A model's methods for intervals and random draws."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fastgam import checks
from fastgam.errors import FormulaError
from fastgam.formula import Variable
from fastgam.model.results import Results
from fastgam.paths import choosing
from fastgam.paths.rows.responses import response_variables
from fastgam.results.fitted import Fitted
from fastgam.results.posterior.bands import covariance_root
from fastgam.results.predictions import new_data, new_levels, predicting, simulation
from fastgam.results.predictions.draw_weights import draw_weights, series_starts
from fastgam.results.predictions.new_levels import new_level_variances


def _mixed_variables(fitted: Fitted) -> tuple[list[Variable], list[Variable]]:
    """Any slopes and positions, and any grouping factors."""
    terms, correlation = (fitted.mixed.terms, fitted.mixed.correlation) if fitted.mixed else ((), None)
    pairs = [(term.slopes, term.groups) for term in terms]
    pairs += [(list(correlation.variables.positions), correlation.variables.groups)] if correlation else []
    return [v for own, _ in pairs for v in own], [v for _, own in pairs for v in own]


def _response_names(fitted: Fitted) -> list[str]:
    return [variable.label for variable in response_variables(fitted.family, fitted.formulas)]


class Sampling(Results):
    def intervals(
        self,
        newdata: Any = None,
        level: float = 0.95,
        kind: str = "confidence",
        *,
        pred_type: str = "response",
        exclude: str | Sequence[str] | None = None,
        unconditional: bool = False,
        offset: Any = None,
        weights: Any = None,
        random: bool | str | Sequence[str] = False,
        seed: int | None = 0,
    ) -> pd.DataFrame:
        """The columns estimate, lower and upper. The arguments that are not listed are those of `predict`.

        If a row has several quantities, such as a mean and a standard deviation, it is repeated for each, and
        the column `quantity` names them.

        Args:
            kind: "confidence" for what `predict` gives, or "prediction" for a new response. That has new
                values of any random effects that are not predicted: those of an unseen level, of a term in
                `exclude`, and of `gamm` unless `random` asks for them.
            pred_type: "response", or "link" for confidence intervals of the linear predictors.
            weights: Of the new responses, such as numbers of trials: a column name, an array or a number. By
                default, the trials of a two-column response or the column that the fit named, if the new
                data have them; or else 1.
            unconditional: Whether to allow for uncertainty in the smoothing parameters, and in the variance
                between new groups. It matters with fewer than about twenty groups.
            seed: For the limits that are simulated: those of a non-Gaussian response, or with no single link.

        >>> import fastgam
        >>> model = fastgam.gam("y ~ s(x2)", fastgam.datasets.simulate(300, seed=1))
        >>> list(model.intervals({"x2": [0.3]}, kind="prediction"))
        ['estimate', 'lower', 'upper']
        """
        is_new = checks.choice("kind", kind, ("confidence", "prediction")) == "prediction"
        on_link = checks.choice("pred_type", pred_type, ("response", "link")) == "link"
        level, rng = checks.level(level), np.random.default_rng(checks.seed(seed))
        if (is_new and on_link) or (weights is not None and not is_new):
            raise FormulaError(
                "kind='prediction' takes weights but no pred_type='link', and 'confidence' the reverse."
            )
        fitted, covariance = self._with_covariance(unconditional)
        family, blocks = fitted.family, new_data.blocks_without(fitted, exclude)
        if not (on_link or family.is_separable):
            raise FormulaError(f"For {family!r}, use pred_type='link', or survival(se_fit=True).")
        chosen, mixed = new_data.random_terms(fitted, random), fitted.mixed
        slopes = []
        if is_new:  # the variance of a new group's effects depends on these
            slopes += new_levels.other_variables(
                fitted, [b for b in fitted.design.smooths if b not in blocks]
            )
            slopes += [variable for term in mixed.terms for variable in term.slopes] if mixed else []
        frame = new_data.predictor_frame(fitted, newdata, blocks, offset, chosen, slopes)
        eta, variances = predicting.predictors(fitted, frame, blocks, covariance, newdata is None, chosen)
        if is_new:
            unconditional_at, each = level if unconditional else None, np.arange(len(eta))
            variances[each, each] += new_levels.new_group_variances(fitted, frame, blocks, unconditional_at)
            variances[0, 0] += new_level_variances(fitted, frame, chosen, unconditional_at)
            simulation.warn_of_unused_scale(fitted)
            weights = draw_weights(fitted, newdata, weights, frame)
            limits = simulation.prediction(fitted, eta, variances, weights, level, rng)
            names = _response_names(fitted)
        elif on_link:
            limits = simulation.about(fitted, eta, np.einsum("kkn->kn", variances), level)
            limits = limits[:, : family.predictors]
            names = [f"link.{k}" if k else "link" for k in range(family.predictors)]
        else:
            limits, names = (
                simulation.confidence(fitted, eta, variances, level, rng),
                list(family.response_names),
            )
        values, count = new_data.aligned(limits.T, frame), limits.shape[1]
        index = new_data.row_index(fitted, newdata).repeat(count)
        table = pd.DataFrame(values.reshape(-1, 3), index, ["estimate", "lower", "upper"])
        if count > 1:
            table.insert(0, "quantity", np.tile(names if len(names) == count else range(count), len(values)))
        return table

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
        fitted, covariance = self._dense_covariance("posterior_samples()", unconditional)
        choosing.check_matrix(size := checks.count("size", size, 1), len(covariance))
        noise = np.random.default_rng(checks.seed(seed)).normal(size=(size, len(covariance)))
        draws = fitted.solution.beta[:, None] + covariance_root(covariance) @ noise.T
        return pd.DataFrame(fitted.design.to_model(draws).T, columns=self.coefficient_names_)

    def simulate(
        self,
        newdata: Any = None,
        size: int = 1,
        seed: int | None = None,
        *,
        exclude: str | Sequence[str] | None = None,
        offset: Any = None,
        weights: Any = None,
        ar_start: Any = None,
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
        fitted, rng = self._fitted, np.random.default_rng(checks.seed(seed))
        blocks = new_data.blocks_without(fitted, exclude)
        others, groups = _mixed_variables(fitted)
        groups += [factor for block in blocks for factor in new_levels.grouping_factors(fitted, block)]
        frame = new_data.predictor_frame(fitted, newdata, blocks, offset, (), others, groups)
        choosing.check_matrix(frame.n_rows, size := checks.count("size", size, 1))
        eta = predicting.predictors(fitted, frame, blocks, None, newdata is None)[0]
        etas = new_levels.with_new_groups(fitted, frame, blocks, eta, size, rng)
        simulation.warn_of_unused_scale(fitted)
        weights = draw_weights(fitted, newdata, weights, frame)
        starts = series_starts(fitted, newdata, ar_start, frame)
        if fitted.mixed:
            draws = simulation.of_mixed(fitted, fitted.mixed, frame, etas[:, 0], weights, rng)
        else:
            draws = np.vstack([simulation.responses(fitted, eta, weights, rng) for eta in etas])
        if fitted.objective.rho:
            draws = simulation.in_series(fitted, draws, etas[:, 0], weights, starts)
        names = [f"sim_{j + 1}" for j in range(size)]
        columns = (
            names if len(draws) == size else pd.MultiIndex.from_product([names, _response_names(fitted)])
        )
        return pd.DataFrame(new_data.aligned(draws.T, frame), new_data.row_index(fitted, newdata), columns)
