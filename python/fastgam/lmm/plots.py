"""Manhattan and QQ plots of a scan's table."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import betaincinv, chdtri

from fastgam import checks
from fastgam.data import Floats, as_float
from fastgam.errors import DataError
from fastgam.lmm.files.snps import UNKNOWN

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _tested(table: pd.DataFrame, column: str | None) -> tuple[pd.DataFrame, Floats]:
    """The rows that have a p-value, and their p-values. Any that underflowed is the least positive float."""
    known = [name for name in ("p_wald", "p_lrt", "p_score") if name in getattr(table, "columns", ())]
    if known:
        column = checks.choice("column", column or known[0], known)
        table = table.dropna(subset=column)
    if not known or table.empty:
        raise DataError("The table has no p-values. Give the result of scan().")
    return table, np.maximum(table[column].to_numpy(float), np.finfo(float).tiny)


def _chromosome_rank(name: str) -> tuple[bool, float, str]:
    """A key that sorts numbered chromosomes first, then named ones, and then the SNPs that have none."""
    return name == UNKNOWN, np.nan_to_num(as_float(name.removeprefix("chr")), nan=1e9), name


def manhattan(
    table: pd.DataFrame,
    column: str | None = None,
    *,
    threshold: float | None = 5e-8,
    axes: Axes | None = None,
) -> Figure:
    """Plot each SNP's −log₁₀ p along the genome.

    Args:
        table: The result of `scan`, or a table read from an .assoc.txt file.
        column: The column of p-values to draw. By default, the first.
        threshold: The p-value at which to draw a line, if any.
        axes: Where to draw. By default, in a new figure.
    """
    from fastgam.plot import style

    table, p = _tested(table, column)
    figure, (panel,) = style.panels(1, axes)
    if axes is None:
        figure.set_figwidth(10)
    names, positions = table["chr"].astype(str).to_numpy(), table["ps"].to_numpy(float)
    positions = positions if (positions >= 0).any() else np.arange(len(p))
    order = sorted(set(names), key=_chromosome_rank)
    start, gap, centres = 0.0, max(np.ptp(positions), 1) * len(order) / 400, []
    for j, name in enumerate(order):
        rows, colour = names == name, (style.LINE, "0.55")[j % 2]
        x = start + positions[rows] - positions[rows].min()
        panel.scatter(x, -np.log10(p[rows]), s=5, color=colour, linewidths=0, rasterized=len(p) > 2000)
        centres.append((start + x.max()) / 2)
        start = x.max() + gap
    if threshold is not None:
        height = -np.log10(checks.number("threshold", threshold, above=0, below=1))
        panel.axhline(height, color="firebrick", linewidth=0.8, linestyle="--")
    labels = ["unplaced" if name == UNKNOWN else name for name in order]
    panel.set_xticks(centres, labels, fontsize="small", **style.PLAIN)
    panel.set(xmargin=0.01, ylim=(0, None))
    style.label(panel, "Chromosome", "−log₁₀ p")
    return figure


def qq(table: pd.DataFrame, column: str | None = None, *, axes: Axes | None = None) -> Figure:
    """Plot the sorted −log₁₀ p against its expected values, with the 95% band of independent tests."""
    from fastgam.plot import style

    p = np.sort(_tested(table, column)[1])
    figure, (panel,) = style.panels(1, axes)
    n, ranks = len(p), np.unique(np.geomspace(1, len(p), 200).round())
    lower, upper = (-np.log10(betaincinv(ranks, n + 1 - ranks, share)) for share in (0.975, 0.025))
    expected = -np.log10(np.arange(1, n + 1) / (n + 1))
    style.band(panel, -np.log10(ranks / (n + 1)), lower, upper)
    panel.plot(expected[[0, -1]], expected[[0, -1]], color=style.LINE, linewidth=0.8)
    panel.scatter(expected, -np.log10(p), s=6, color=style.POINTS, linewidths=0, rasterized=n > 2000)
    inflation = chdtri(1, np.median(p)) / chdtri(1, 0.5)
    style.label(panel, "Expected −log₁₀ p", "Observed −log₁₀ p", f"Inflation {inflation:.2f}")
    return figure
