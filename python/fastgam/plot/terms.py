"""A panel for each smooth of one covariate."""

from __future__ import annotations

import math
from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fastgam.columns import Floats
from fastgam.design.design import SmoothBlock
from fastgam.errors import FormulaError
from fastgam.inference.curves import curve, observed_values
from fastgam.inference.fitted import Fitted

_COLOUR = "#1f5f8b"
_POINTS = 200
_MOST_RUG_MARKS = 1000


def _panels(count: int, axes: Axes | Sequence[Axes] | None) -> tuple[Figure, list[Axes]]:
    if axes is None:
        columns = count if count <= 3 else math.ceil(math.sqrt(count))
        rows = math.ceil(count / columns)
        figure = plt.figure(figsize=(4.2 * columns, 3.2 * rows), layout="constrained")
        return figure, [figure.add_subplot(rows, columns, j + 1) for j in range(count)]
    given = list(np.asarray(axes, dtype=object).ravel())
    if len(given) < count or not all(isinstance(panel, Axes) for panel in given):
        raise FormulaError(f"axes must hold a matplotlib Axes for each of the {count} terms drawn.")
    return given[0].figure.figure, given[:count]


def plot_curves(
    fitted: Fitted,
    blocks: Sequence[SmoothBlock],
    covariance: Floats,
    level: float,
    rug: bool,
    axes: Axes | Sequence[Axes] | None,
) -> Figure:
    figure, panels = _panels(len(blocks), axes)
    for block, panel in zip(blocks, panels, strict=True):
        table = curve(fitted, block, _POINTS, level, covariance)
        panel.axhline(0, color="0.75", linewidth=0.7, zorder=0)
        panel.fill_between(table["x"], table["lower"], table["upper"], color=_COLOUR, alpha=0.2, linewidth=0)
        panel.plot(table["x"], table["estimate"], color=_COLOUR)
        if rug:
            x = np.sort(observed_values(fitted, block))
            x = x[:: len(x) // _MOST_RUG_MARKS + 1]
            panel.vlines(
                x, 0, 0.025, transform=panel.get_xaxis_transform(), color="0.2", linewidth=0.4, alpha=0.5
            )
        edf = fitted.posterior.edf[block.columns].sum()
        panel.set_xlabel(block.term.covariates[0].label, parse_math=False, usetex=False)
        panel.set_ylabel(f"{block.label}, edf {edf:.2f}", parse_math=False, usetex=False)
        panel.spines[["top", "right"]].set_visible(False)
    return figure
