"""The panels of `Check.plot`, and the autocorrelation plot."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fastgam.plot import style, text


def plot_residuals(
    rows: pd.DataFrame, quantiles: pd.DataFrame, kind: str, is_simulated: bool, axes: Sequence[Axes] | None
) -> Figure:
    figure, (qq, spread, histogram, fit) = style.panels(4, axes)
    name, expected = f"{kind.capitalize()} residual", quantiles["expected"]
    style.band(qq, expected, quantiles["lower"], quantiles["upper"])
    qq.plot(expected, expected, color=style.LINE, linewidth=0.8)
    qq.scatter(expected, quantiles["observed"], s=6, color=style.POINTS, linewidths=0, zorder=3)
    style.label(qq, "Simulated quantile" if is_simulated else "Normal quantile", name)
    style.zero_line(spread)
    style.dots(spread, rows["linear_predictor"], rows["residual"])
    style.label(spread, "Linear predictor", name)
    histogram.hist(rows["residual"], min(int(len(rows) ** 0.5), 40), color=style.LINE, alpha=0.6)
    style.label(histogram, name, "Rows")
    style.dots(fit, rows["fitted"], rows["response"])
    is_on_link = rows["fitted"].equals(rows["linear_predictor"])
    style.label(fit, "Linear predictor" if is_on_link else "Fitted value", "Response")
    text.fit_labels([qq, spread, histogram, fit])
    return figure


def plot_autocorrelation(table: pd.DataFrame, kind: str, axes: Axes | None) -> Figure:
    figure, (panel,) = style.panels(1, axes)
    x, values = table.iloc[:, 0], table["autocorrelation"]
    style.band(panel, x, -table["limit"], table["limit"])
    style.zero_line(panel)
    panel.vlines(x, 0, values, color=style.LINE)
    panel.scatter(x, values, s=14, color=style.LINE, zorder=3)
    panel.locator_params(axis="x", integer=x.name == "lag")
    style.label(panel, str(x.name).capitalize(), f"Autocorrelation of {kind} residuals")
    text.fit_labels([panel])
    return figure
