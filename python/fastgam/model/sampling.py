"""A model's methods for intervals and random draws."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fastgam.columns import Floats
from fastgam.errors import DataError, FormulaError
from fastgam.formula import Frame, Table, Variable
from fastgam.formula.rows import SERIES, read_extras
from fastgam.inference import simulation
from fastgam.inference.bands import covariance_root
from fastgam.inference.fitted import Fitted
from fastgam.inference.mixed_prediction import new_level_variances
from fastgam.model import new_data, predicting, routing, settings
from fastgam.model.responses import response_variables
from fastgam.model.results import Results


def _per_row(fitted: Fitted, name: str, newdata: Any, given: Any, frame: Frame) -> Floats | None:
    """Weights or series' starts for new rows: those given, or else the column that the fit named, if any."""
    table = Table(newdata)
    if given is None and fitted.extras.get(name) in table:
        given = fitted.extras[name]
    if isinstance(given, int | float | np.number):
        given = np.full(table.n_rows, given)
    return None if given is None else read_extras({name: given}, table)[name].numbers()[frame.kept]


def _weights(fitted: Fitted, newdata: Any, given: Any, frame: Frame) -> Floats:
    if newdata is None:
        if given is not None:
            raise DataError("weights= applies to new data. Pass the table as newdata.")
        return np.concatenate([piece.response.weights for piece, _ in fitted.pieces()])
    weights = _per_row(fitted, "weights", newdata, given, frame)
    if weights is not None and (weights < 0).any():
        raise DataError("weights has negative values. They must be zero or more.")
    return np.ones(frame.n_rows) if weights is None else weights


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
            kind: "confidence" for what `predict` gives, or "prediction" for a new response, which
                has new values of any random effects that are not predicted.
            pred_type: "response", or "link" for confidence intervals of the linear predictors.
            weights: Of the new responses, such as numbers of trials: a column name, an array or a number. By
                default, the column that the fit named if the new data have it, or else 1.
            seed: For the limits that are simulated: those of a non-Gaussian response, or with no single link.

        >>> import fastgam
        >>> model = fastgam.gam("y ~ s(x2)", fastgam.datasets.simulate(300, seed=1))
        >>> list(model.intervals({"x2": [0.3]}, kind="prediction"))
        ['estimate', 'lower', 'upper']
        """
        is_new = settings.choice("kind", kind, ("confidence", "prediction")) == "prediction"
        on_link = settings.choice("pred_type", pred_type, ("response", "link")) == "link"
        level, rng = settings.level(level), np.random.default_rng(settings.seed(seed))
        if (is_new and on_link) or (weights is not None and not is_new):
            raise FormulaError(
                "kind='prediction' takes weights but no pred_type='link', and 'confidence' the reverse."
            )
        fitted, covariance = self._with_covariance(unconditional)
        family, blocks = fitted.family, new_data.blocks_without(fitted, exclude)
        if not (on_link or family.is_separable):
            raise FormulaError(f"For {family!r}, use pred_type='link', or survival(se_fit=True).")
        chosen, mixed = new_data.random_terms(fitted, random), fitted.mixed
        slopes = [v for term in mixed.terms for v in term.slopes] if mixed and is_new else []
        frame = new_data.predictor_frame(fitted, newdata, blocks, offset, chosen, slopes)
        eta, variances = predicting.predictors(fitted, frame, blocks, covariance, newdata is None, chosen)
        if is_new:
            variances += fitted.scale * new_level_variances(mixed, frame, chosen) if mixed else 0
            limits = simulation.prediction(
                fitted, eta, variances, _weights(fitted, newdata, weights, frame), level, rng
            )
            names = _response_names(fitted)
        elif on_link:
            limits = simulation.about(eta, np.einsum("kkn->kn", variances), level)[:, : family.predictors]
            names = [f"link.{k}" if k else "link" for k in range(family.predictors)]
        else:
            limits, names = (
                simulation.confidence(fitted, eta, variances, level, rng),
                list(family.response_names),
            )
        values, count = new_data.aligned(limits.T, frame), limits.shape[1]
        index = new_data.index_of(newdata, frame).repeat(count)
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
        routing.check_matrix(size := settings.count("size", size, 1), len(covariance))
        noise = np.random.default_rng(settings.seed(seed)).normal(size=(size, len(covariance)))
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
    ) -> pd.DataFrame:
        """Responses drawn at the estimated parameters, in the columns sim_1, sim_2 and on.

        A binomial response is a proportion. Several responses make a second level of columns. A mixed model
        draws new random effects for the groups. The other arguments are those of `intervals`.

        >>> import fastgam
        >>> fastgam.gam("y ~ s(x2)", fastgam.datasets.simulate(300, seed=1)).simulate(size=2, seed=1).shape
        (300, 2)
        """
        fitted, rng = self._fitted, np.random.default_rng(settings.seed(seed))
        blocks = new_data.blocks_without(fitted, exclude)
        frame = new_data.predictor_frame(fitted, newdata, blocks, offset, (), *_mixed_variables(fitted))
        routing.check_matrix(frame.n_rows, size := settings.count("size", size, 1))
        eta = predicting.predictors(fitted, frame, blocks, None, newdata is None)[0]
        weights = _weights(fitted, newdata, weights, frame)
        if fitted.mixed:
            draws = simulation.of_mixed(fitted, fitted.mixed, frame, eta, weights, size, rng)
        else:
            draws = np.vstack([simulation.responses(fitted, eta, weights, rng) for _ in range(size)])
        if fitted.objective.rho:
            starts = (
                frame.extras.get(SERIES)
                if newdata is None
                else _per_row(fitted, SERIES, newdata, None, frame)
            )
            draws = simulation.in_series(
                fitted, draws, eta, weights, np.zeros(1) if starts is None else starts
            )
        names = [f"sim_{j + 1}" for j in range(size)]
        columns = (
            names if len(draws) == size else pd.MultiIndex.from_product([names, _response_names(fitted)])
        )
        return pd.DataFrame(new_data.aligned(draws.T, frame), new_data.index_of(newdata, frame), columns)
