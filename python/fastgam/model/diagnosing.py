"""A model's methods for judging its fit."""

from __future__ import annotations

import pandas as pd

from fastgam import checks
from fastgam.data import Floats
from fastgam.model.check import Check, check
from fastgam.model.results import Results
from fastgam.results.diagnostics import influence
from fastgam.results.diagnostics.concurvity import concurvity
from fastgam.results.diagnostics.residuals import residuals
from fastgam.results.posterior.densify import check_dense_size
from fastgam.results.predictions import new_data
from fastgam.results.summary import Summary, summarise
from fastgam.results.variance_components import variance_components


class Diagnosing(Results):
    def summary(self) -> Summary:
        """Tests of the parametric coefficients and the smooth terms, and measures of fit."""
        return summarise(self._fitted, self.null_deviance_)

    def variance_components(self, level: float = 0.95) -> pd.DataFrame:
        """The std_dev, lower and upper of each smoothing parameter, random effect and estimated scale.

        The intervals come from the REML or ML criterion. They are NaN under GCV, and for a fixed parameter.

        >>> import fastgam
        >>> model = fastgam.gam("y ~ s(x2)", fastgam.datasets.simulate(300, seed=1))
        >>> list(model.variance_components().index)
        ['s(x2)', 'scale']
        """
        fitted, level = self._fitted, checks.level(level)
        solution = fitted.solution if fitted.objective.criterion == "GCV" else self._exact_solution
        return variance_components(fitted, solution, level)

    def residuals(self, kind: str = "deviance", *, random: bool = False, seed: int | None = 0) -> Floats:
        """The "deviance", "pearson", "response", "working", "quantile" or "normalised" residuals.

        Normalised ones are Pearson's with any correlation taken out, over the square root of the scale.
        Quantile residuals of a discrete or censored response are randomised, by `seed`. Those of `gamm`
        are from the fit without its random effects, unless they are normalised or `random` is true.
        """
        fitted = (
            self._fitted.conditional
            if new_data.random_terms(self._fitted, checks.flag("random", random))
            else self._fitted
        )
        return residuals(fitted, kind, checks.seed(seed))

    def leverage(self) -> Floats:
        """The diagonal of the influence matrix, for each row used. It sums to `edf_total_`."""
        return influence.leverage(self._fitted)

    def cooks_distance(self) -> Floats:
        """About how far the fit would move without each row, in squared standard errors for each edf."""
        return influence.cooks_distance(self._fitted)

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
        check_dense_size(self._fitted, "concurvity()")
        return concurvity(self._fitted, checks.flag("full", full))

    def check(
        self, kind: str = "deviance", *, level: float = 0.95, rows: int = 5000, seed: int | None = 0
    ) -> Check:
        """Convergence, a test of each basis's size, and residuals that `.plot()` draws.

        Args:
            kind: Of residuals.
            level: The coverage of the QQ plot's pointwise band.
            rows: With more rows than this, so many are chosen at random.
            seed: For that choice, and the simulations.

        >>> import fastgam
        >>> model = fastgam.gam("y ~ s(x2, k=4)", fastgam.datasets.simulate(1000, seed=1))
        >>> bool(model.check().basis.loc["s(x2)", "p_value"] < 0.01)
        True
        """
        return check(
            self._fitted.conditional,
            kind,
            checks.level(level),
            checks.count("rows", rows, 10, 100_000),
            checks.seed(seed),
        )
