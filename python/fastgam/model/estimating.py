"""A model's methods for looking at its terms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fastgam import checks
from fastgam.data import Factor, Frame
from fastgam.data.levels import positions
from fastgam.design.design import Block, SmoothBlock
from fastgam.errors import FormulaError, suggest, warn
from fastgam.formula import Variable
from fastgam.model import unused_arguments
from fastgam.model.results import Results
from fastgam.results.fitted import Fitted
from fastgam.results.posterior.bands import Bands, Marginal, combination, scale_df
from fastgam.results.posterior.sparse import SparsePosterior
from fastgam.results.predictions import new_data
from fastgam.results.terms import estimates, grids
from fastgam.results.terms.level_means import level_means

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _in_rows_given(fitted: Fitted, table: pd.DataFrame, frame: Frame, newdata: Any) -> pd.DataFrame:
    """A table that has the frame's rows once or more, under the index that they have in the new data."""
    if newdata is not None:
        index = new_data.row_index(fitted, newdata)[frame.kept]
        table.index = index if len(table) == len(index) else index[np.arange(len(table)) % len(index)]
    return table


def _level_codes(label: str, known: tuple[str, ...], levels: Sequence[Any] | None) -> list[int]:
    """The places of the levels that are to be compared. As in new data, 2.0 names the level "2"."""
    if levels is None:
        return list(range(len(known)))
    codes = []
    for level in [levels] if isinstance(levels, str) else levels:
        (code,) = positions([str(level)], known, by_value=not isinstance(level, str))
        if code < 0:
            raise FormulaError(f"{label} has no level {str(level)!r}.{suggest(str(level), known)}")
        if code not in codes:
            codes.append(code)
    if len(codes) < 2:
        raise FormulaError("levels must name two or more to compare.")
    return codes


class Estimating(Results):
    def _bands(self, level: float, simultaneous: bool, seed: int | None) -> Bands:
        is_simultaneous = checks.flag("simultaneous", simultaneous)
        return Bands(checks.level(level), is_simultaneous, checks.seed(seed), scale_df(self._fitted))

    def _marginal(self, blocks: Sequence[Block], unconditional: bool, wanted: str) -> Marginal:
        fitted, posterior = self._fitted, self._fitted.posterior
        if isinstance(posterior, SparsePosterior) and not checks.flag("unconditional", unconditional):
            split = posterior.space.split
            if all(block in split.dense_blocks for block in blocks):
                own, beta = [split.dense_blocks[b] for b in blocks], fitted.solution.beta[split.dense_columns]
                return Marginal(split.dense, own, beta, fitted.scale * posterior.inverse)
        dense, covariance = self._dense_covariance(wanted, unconditional)
        own = [dense.design.blocks[fitted.design.blocks.index(block)] for block in blocks]
        return Marginal(dense.design, own, dense.solution.beta, covariance)

    def _term(
        self, term: str, newdata: Any, points: int | None, without: str = ""
    ) -> tuple[list[Block], Frame]:
        """The blocks that a label names, and the values of their covariates at which to evaluate them."""
        fitted, blocks = self._fitted, self._blocks(term)
        if newdata is None:
            axes = grids.axes_of(
                fitted, blocks[0], None if points is None else checks.count("points", points, 2)
            )
            return blocks, grids.crossed(blocks[0], {k: axis for k, axis in axes.items() if k != without})
        if points is not None:
            raise FormulaError(
                "points sets the size of a grid, and newdata replaces the grid. Give one of them."
            )
        return blocks, new_data.covariate_frame(fitted, newdata, blocks[0], without)

    def _blocks(self, term: str) -> list[Block]:
        if not isinstance(term, str):
            raise FormulaError(f"term must be one label, such as 's(x)', not {term!r}.")
        return new_data.blocks_named(self._fitted, term, "term")

    def smooth_estimates(
        self,
        term: str,
        newdata: Any = None,
        *,
        points: int | None = None,
        level: float = 0.95,
        simultaneous: bool = False,
        unconditional: bool = False,
        seed: int | None = 0,
    ) -> pd.DataFrame:
        """A term on the scale of its linear predictor: its variables, estimate, std_error, lower, upper.

        Args:
            term: Its label. "s(x):g" stands for the smooths of all of g's levels. A numeric `by` is set to 1.
            newdata: Where to evaluate it; by default, on a grid. Incomplete rows are left out.
            points: The grid's size along each numeric covariate.
            level: The band's coverage.
            simultaneous: Whether the band is to cover all of a smooth's points at once.
            unconditional: Whether to allow for uncertainty in the smoothing parameters.
            seed: For the simulation behind a simultaneous band.

        >>> import fastgam
        >>> model = fastgam.gam("y ~ s(x2)", fastgam.datasets.simulate(300, seed=1))
        >>> list(model.smooth_estimates("s(x2)", simultaneous=True))
        ['x2', 'estimate', 'std_error', 'lower', 'upper']
        """
        blocks, frame = self._term(term, newdata, points)
        bands, tables = self._bands(level, simultaneous, seed), []
        unused_arguments.check_by_column(self._fitted, blocks, newdata, frame)
        for block in blocks:
            own = grids.switched_on(self._fitted, block, frame)
            if bands.simultaneous or checks.flag("unconditional", unconditional):
                marginal = self._marginal([block], unconditional, f"This band of {block.label}")
                tables.append(
                    grids.as_table(self._fitted, own).join(combination(marginal, [(1, own)], bands))
                )
            else:
                covariance = self._with_covariance(False)[1]
                tables.append(estimates.estimates(self._fitted, block, own, covariance, bands.level))
        return _in_rows_given(self._fitted, pd.concat(tables, ignore_index=True), frame, newdata)

    def derivatives(
        self,
        term: str,
        newdata: Any = None,
        *,
        wrt: str | None = None,
        order: int = 1,
        points: int | None = None,
        level: float = 0.95,
        simultaneous: bool = False,
        unconditional: bool = False,
        seed: int | None = 0,
    ) -> pd.DataFrame:
        """As `smooth_estimates`, for the term's first or second derivative. A date counts in days.

        Args:
            wrt: The covariate to differentiate by, if the term has several numeric ones.
            order: 1 or 2.

        >>> import fastgam
        >>> model = fastgam.gam("y ~ s(x1)", fastgam.datasets.simulate(1000, seed=1))
        >>> bool((model.derivatives("s(x1)", {"x1": [0.5, 0.8]})["lower"] > 0).all())
        True
        """
        blocks, frame = self._term(term, newdata, points)
        bands, tables = self._bands(level, simultaneous, seed), []
        fitted, order = self._fitted, checks.count("order", order, 1, 2)
        numeric = [
            label
            for label, axis in grids.axes_of(fitted, blocks[0], 3).items()
            if not isinstance(axis, Factor) and len(axis) == 3
        ]
        if wrt not in numeric and (wrt is not None or len(numeric) != 1):
            raise FormulaError(
                f"Choose one of the numeric covariates of {term} with wrt=: {', '.join(numeric)}."
                if numeric
                else f"{term} has no numeric covariate to differentiate by. Use smooth_estimates()."
            )
        unused_arguments.check_by_column(fitted, blocks, newdata, frame)
        for block in blocks:
            marginal = self._marginal([block], unconditional, f"The derivatives of {block.label}")
            own = grids.switched_on(fitted, block, frame)
            tables.append(estimates.derivatives(fitted, marginal, own, wrt or numeric[0], order, bands))
        return _in_rows_given(self._fitted, pd.concat(tables, ignore_index=True), frame, newdata)

    def _compared_factor(self, term: str) -> tuple[Variable, tuple[str, ...]]:
        """The term's last factor, with its levels."""
        for variable in reversed(self._blocks(term)[0].term.variables):
            if isinstance(column := self._fitted.sample[variable.label], Factor):
                return variable, column.levels
        raise FormulaError(f"{term} has no factor whose levels could differ. Use one such as s(x, by=g).")

    def differences(
        self,
        term: str,
        newdata: Any = None,
        *,
        levels: Sequence[Any] | None = None,
        means: bool = False,
        points: int | None = None,
        level: float = 0.95,
        simultaneous: bool = False,
        unconditional: bool = False,
        seed: int | None = 0,
    ) -> pd.DataFrame:
        """As `smooth_estimates`, for the smooth of level_1 less that of level_2, for each pair of levels.

        Args:
            term: A smooth with a factor, such as "s(x):g" for s(x, by=g), or "s(x,g)".
            levels: Those to compare; by default, all of them.
            means: Whether to add the terms of the factor alone, which hold its levels' means. They may
                spell it otherwise, as in `C(g)`, an ordered copy of it, or an indicator of a level.

        >>> import fastgam
        >>> data = fastgam.datasets.simulate(300, seed=1).assign(g=["a", "b"] * 150)
        >>> list(fastgam.gam("y ~ g + s(x2, by=g)", data).differences("s(x2):g", means=True))
        ['level_1', 'level_2', 'x2', 'estimate', 'std_error', 'lower', 'upper']
        """
        fitted, (factor, known) = self._fitted, self._compared_factor(term)
        blocks, frame = self._term(term, newdata, points, without=factor.label)
        first, codes = blocks[0], _level_codes(factor.label, known, levels)
        if isinstance(first, SmoothBlock) and first.term.level is not None:
            blocks = list(new_data.levels_of(fitted, first))
        else:
            if first.term.variables[-1] != factor:  # the last is any `by`
                unused_arguments.check_by_column(fitted, blocks, newdata, frame)
            frame = grids.switched_on(fitted, first, frame)
        by_level = Frame({factor.label: grids.all_levels(known)}, len(known))
        if checks.flag("means", means):
            mean_blocks, by_level = level_means(fitted, factor, blocks)
            blocks += mean_blocks
        marginal = self._marginal(blocks, unconditional, f"The differences of {term}")
        table = estimates.differences(
            fitted, marginal, frame, factor.label, by_level, codes, self._bands(level, simultaneous, seed)
        )
        return _in_rows_given(fitted, table, frame, newdata)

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
            terms: Their labels; by default, the smooths, or the parametric terms if there are none.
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
        from fastgam.plot.terms import Options, plot_terms

        design = self._fitted.design
        if terms is not None:
            asked = new_data.blocks_named(self._fitted, terms, "terms")
            if parametric and all(isinstance(block, SmoothBlock) for block in asked):
                warn("parametric=True has no effect beside terms. Name the parametric terms there too.")
        else:
            is_all = checks.flag("parametric", parametric) or not design.smooths
            asked = [block for block in (design.blocks if is_all else design.smooths) if block.term.variables]
        if not asked:
            raise FormulaError("There is no term with a covariate to draw. See summary().")
        fitted, covariance = self._with_covariance(unconditional)
        options = Options(
            checks.level(level),
            checks.flag("rug", rug),
            checks.flag("residuals", residuals),
            None if too_far is None else checks.number("too_far", too_far, above=0),
        )
        blocks = [fitted.design.blocks[design.blocks.index(block)] for block in asked]
        return plot_terms(fitted, blocks, covariance, options, axes)
