"""Figures, and the marks that all panels share."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from fastgam.data import Floats
from fastgam.errors import FormulaError

GivenAxes: TypeAlias = Axes | Sequence[Axes] | None

LINE, POINTS, GUIDE, DIVERGING = "#1f5f8b", "0.25", "0.75", "RdBu_r"
# Users' names must not be read as mathematics.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def panels(count: int, axes: GivenAxes) -> tuple[Figure, list[Axes]]:
    if axes is None:
        columns = count if count <= 3 else min(math.ceil(math.sqrt(count)), 5)
        rows = math.ceil(count / columns)
        figure = plt.figure(figsize=(4.2 * columns, 3.2 * rows), layout="constrained")
        return figure, [figure.add_subplot(rows, columns, j + 1) for j in range(count)]
    given = list(np.asarray(axes, dtype=object).ravel())
    if len(given) < count or not all(isinstance(panel, Axes) for panel in given):
        raise FormulaError(f"axes must hold a matplotlib Axes for each of the {count} panels.")
    return given[0].figure.figure, given[:count]


def label(panel: Axes, x: str, y: str, title: str = "") -> None:
    panel.set_xlabel(x, **PLAIN)
    panel.set_ylabel(y, **PLAIN)
    panel.set_title(title, fontsize="medium", **PLAIN)
    panel.spines[["top", "right"]].set_visible(False)


def band(panel: Axes, x: ArrayLike, lower: ArrayLike, upper: ArrayLike, colour: str = LINE) -> None:
    panel.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)


def dots(panel: Axes, x: Floats, y: Floats) -> None:
    """Draw points, which are the fainter the more of them there are."""
    alpha = float(np.clip(12 / math.sqrt(len(x) + 1), 0.15, 0.8))
    panel.scatter(x, y, s=7, color=POINTS, alpha=alpha, linewidths=0, rasterized=len(x) > 2000)


def zero_line(panel: Axes) -> None:
    panel.axhline(0, color=GUIDE, linewidth=0.7, zorder=0)
