"""A model's methods for its random effects and the correlation of its residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from fastgam import checks
from fastgam.errors import FormulaError
from fastgam.mixed import tables
from fastgam.model.results import Results
from fastgam.results.diagnostics.autocorrelation import autocorrelation
from fastgam.results.diagnostics.residuals import residuals

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class MixedResults(Results):
    def random_effects(self) -> pd.DataFrame:
        """The predicted effects of `random=`: group, level, term, estimate and std_error.

        A standard error is that of the prediction, and allows for the uncertainty of the other terms.
        """
        if not ((mixed := self._fitted.mixed) and mixed.terms):
            raise FormulaError("The model has no random=. For a term with bs='re', use smooth_estimates().")
        fitted, covariance = self._with_covariance(False)
        return tables.effects_table(mixed, fitted.schema, fitted.scale, covariance)

    def correlation_parameters(self, level: float = 0.95) -> pd.DataFrame:
        """The estimate, lower and upper of each correlation of random effects, and then of the residuals'.

        The limits of a fixed parameter are NaN. `variance_components` has the standard deviations.
        """
        if (mixed := self._fitted.mixed) is None:
            raise FormulaError("Only gamm estimates correlations. Fit the model with it.")
        return tables.correlation_table(mixed, self._fitted.solution, checks.level(level))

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
        values, lags = residuals(self._fitted.conditional, kind, 0), checks.count("lags", lags, 1, 10_000)
        return autocorrelation(self._fitted, values, lags, checks.level(level))

    def plot_autocorrelation(
        self, lags: int = 20, kind: str = "normalised", *, level: float = 0.95, axes: Axes | None = None
    ) -> Figure:
        """Draws `autocorrelation`."""
        from fastgam.plot.residuals import plot_autocorrelation

        return plot_autocorrelation(self.autocorrelation(lags, kind, level=level), kind, axes)
