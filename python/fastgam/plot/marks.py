"""Each kind of panel, for a term or for residuals, drawn from a table on a grid that is fine enough."""

from collections.abc import Callable, Sequence

import matplotlib.dates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from fastgam.data import Floats
from fastgam.plot import style, text

_MOST_BANDS, _MOST_NAMED, _MOST_TICKS = 6, 10, 30
_LEGEND_KEY = 36  # the points that a line and its gaps take beside each name
_MOST_HALVINGS = 16


def along(axis: Axis, values: np.ndarray) -> Floats:
    """Positions on an axis, which is told if they are dates. Durations are in days."""
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "D")
    if values.dtype.kind != "M":
        return values
    axis.axis_date()
    locator = matplotlib.dates.AutoDateLocator(minticks=3, maxticks=7)
    axis.set_major_locator(locator)
    axis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator))
    return matplotlib.dates.date2num(values)


def curve(panel: Axes, x: np.ndarray, table: pd.DataFrame) -> None:
    style.zero_line(panel)
    x = along(panel.xaxis, x)
    style.band(panel, x, table["lower"], table["upper"])
    panel.plot(x, table["estimate"], color=style.LINE, zorder=3)


def rug(panel: Axes, x: np.ndarray) -> None:
    place = panel.get_xaxis_transform()
    panel.vlines(along(panel.xaxis, x), 0, 0.025, transform=place, color="0.2", linewidth=0.4, alpha=0.5)


def curves(panel: Axes, x: np.ndarray, table: pd.DataFrame, names: Sequence[str], title: str) -> None:
    """Draw a curve for each name. The table has the points x for each of them in turn."""
    style.zero_line(panel)
    x = along(panel.xaxis, x)
    values, lower, upper = table[["estimate", "lower", "upper"]].to_numpy().T.reshape(3, len(names), -1)
    if len(names) > _MOST_NAMED:
        lines = np.stack(np.broadcast_arrays(x, values), axis=2)
        alpha = max(min(3 / len(names) ** 0.5, 0.7), 0.08)
        panel.add_collection(LineCollection(list(lines), colors=style.LINE, linewidths=0.7, alpha=alpha))
        panel.autoscale_view()
        return
    handles = [panel.plot(x, line, color=f"C{j}")[0] for j, line in enumerate(values)]
    for j in range(len(names) if len(names) <= _MOST_BANDS else 0):
        style.band(panel, x, lower[j], upper[j], f"C{j}")
    _legend(panel, handles, names, title)


def _legend(panel: Axes, handles: Sequence[Line2D], names: Sequence[str], title: str) -> None:
    room, font = 0.9 * text.lengths(panel)[0], FontProperties(size="small")
    is_many = len(names) > 4
    is_narrow = max(text.width(name, font) for name in names) <= room / 2 - _LEGEND_KEY
    if not is_narrow:  # it would hide the curves
        font.set_size("x-small")
    columns = 2 if is_many and is_narrow else 1
    # Names that start with an underscore would be left out, so they are filled in afterwards.
    legend = panel.legend(handles, [" "] * len(names), title=" ", edgecolor="none", prop=font, ncols=columns)
    for entry, name in zip([legend.get_title(), *legend.get_texts()], [title, *names], strict=True):
        entry.set(text=name, fontproperties=font, **style.PLAIN)
        text.fit(entry, room - _LEGEND_KEY, 1 if is_many else 2)


def _room_below(panel: Axes, height: float) -> float:
    """The room for upright tick labels. Without a layout engine, the panel will not give way to them."""
    if panel.figure.figure.get_layout_engine():
        return 0.4 * height
    return max(min(0.4 * height, panel.bbox.y0 * 72 / panel.figure.dpi - 22), 20)


def points(panel: Axes, names: Sequence[str], table: pd.DataFrame) -> None:
    """Draw an interval for each name."""
    style.zero_line(panel)
    places, is_few = np.arange(len(names)), len(names) <= _MOST_TICKS
    panel.vlines(places, table["lower"], table["upper"], color=style.LINE, linewidth=1.5 if is_few else 0.4)
    panel.plot(places, table["estimate"], "o", color=style.LINE, markersize=5 if is_few else 1.5)
    step = 1 if is_few else len(names) // 12
    shown, (across, up) = names[::step], text.lengths(panel)
    turned = 90 if len(shown) > 4 and sum(len(name) + 2 for name in shown) > 40 else 0
    room = _room_below(panel, up) if turned else across / len(shown)
    ticks = [Text(text=name, fontsize="small") for name in shown]
    for tick in ticks:
        text.fit(tick, room, int(np.clip(across / len(shown) // 12, 1, 3)) if turned else 3)
    size = min(tick.get_fontproperties().get_size_in_points() for tick in ticks)
    labels = [tick.get_text() for tick in ticks]
    panel.set_xticks(places[::step], labels, rotation=turned, fontsize=size, **style.PLAIN)
    panel.set_xlim(-0.6, len(names) - 0.4)


def normal_quantiles(panel: Axes, table: pd.DataFrame) -> None:
    effects = np.sort(table["estimate"])
    expected = ndtri((np.arange(len(effects)) + 0.5) / len(effects))
    ends, size = expected[[0, -1]], 14 if len(effects) < 100 else 5
    panel.plot(ends, effects.mean() + effects.std() * ends, color=style.GUIDE, zorder=0)
    panel.scatter(expected, effects, s=size, color=style.LINE, rasterized=len(effects) > 2000)


def reach(values: Floats) -> float:
    """How far the colours must run, equally on either side of zero."""
    return float(np.abs(values[np.isfinite(values)]).max(initial=0)) or 1.0


def _colour_bar(panel: Axes, drawn: ScalarMappable) -> None:
    ticks = MaxNLocator(6, symmetric=True)
    bar = panel.figure.colorbar(drawn, ax=panel, pad=0.02, aspect=25, panchor=False, ticks=ticks)
    bar.ax.spines["outline"].set_visible(False)


def surface(panel: Axes, x: np.ndarray, y: np.ndarray, values: Floats, most: float) -> None:
    """Draw contours of `values`, which has a row for each y, and NaN where it is to be blank."""
    x, y = along(panel.xaxis, x), along(panel.yaxis, y)
    levels, masked = MaxNLocator(14, symmetric=True).tick_values(-most, most), np.ma.masked_invalid(values)
    _colour_bar(panel, panel.contourf(x, y, masked, levels, cmap=style.DIVERGING))
    if np.isfinite(values).any():
        panel.contour(x, y, masked, levels, colors="0.3", linewidths=0.3, linestyles="solid")


def outlines(panel: Axes, loops: Sequence[Floats]) -> None:
    for loop in loops:
        panel.plot(*loop.T, color="0.15", linewidth=1)
    panel.set_aspect("equal")


def _region(vertices: Floats) -> PathPatch:
    """A region's patch. Rows of NaN separate its loops; one inside another is a hole."""
    pieces = np.split(vertices, np.flatnonzero(np.isnan(vertices).any(axis=1)))
    loops = [loop for piece in pieces if len(loop := piece[np.isfinite(piece).all(axis=1)])]
    paths = []
    for loop in loops:
        is_hole = sum(Path(other).contains_point(loop[0]) for other in loops if other is not loop) % 2
        x, y = (loop - loop[0]).T
        # A hole must run the other way round.
        turned = loop[::-1] if (x @ np.roll(y, -1) < y @ np.roll(x, -1)) != is_hole else loop
        paths.append(Path(np.vstack([turned, turned[:1]]), closed=True))
    return PathPatch(Path.make_compound_path(*paths))


def regions(panel: Axes, polygons: Sequence[Floats], table: pd.DataFrame) -> None:
    values = table["estimate"].to_numpy()
    norm, width = Normalize(-reach(values), reach(values)), 0.4 if len(polygons) < 1000 else 0.0
    patches = map(_region, polygons)
    drawn = PatchCollection(patches, cmap=style.DIVERGING, norm=norm, edgecolor="0.4", linewidth=width)
    drawn.set_array(values)
    panel.add_collection(drawn)
    panel.autoscale_view()
    panel.set_aspect("equal")
    _colour_bar(panel, drawn)


def refined(
    grid: Floats, values_at: Callable[[Floats], Floats], observed: Floats, tolerance: float, most: int
) -> Floats:
    """A sorted grid on which lines miss the curves by at most `tolerance` times their height.

    Args:
        grid: The points to start from.
        values_at: Gives a row for each curve and a column for each point, with NaN where nothing is drawn.
        observed: The covariate's values. If they are skewed, whole wiggles can hide between two grid points.
        tolerance: A share of the height.
        most: The most points to end with.
    """
    values = values_at(grid)
    quantiles = np.quantile(observed, np.linspace(0, 1, 101)) if len(observed) else grid[:0]
    trials = np.setdiff1d(np.append((grid[1:] + grid[:-1]) / 2, quantiles), grid)
    for _ in range(_MOST_HALVINGS):
        if not len(trials) or len(grid) >= most or not np.isfinite(values).any():
            break
        found = values_at(trials)
        drawn = np.array([np.interp(trials, grid, curve) for curve in values])
        errors = np.nan_to_num(np.abs(found - drawn)).max(axis=0)
        worst = np.argsort(-errors)[: most - len(grid)]
        added = worst[errors[worst] > tolerance * (np.nanmax(values) - np.nanmin(values))]
        grid = np.append(grid, trials[added])
        order = np.argsort(grid)
        grid, values = grid[order], np.hstack([values, found[:, added]])[:, order]
        is_new = np.isin(grid, trials[added])
        trials = np.setdiff1d(((grid[1:] + grid[:-1]) / 2)[is_new[1:] | is_new[:-1]], grid)
    return grid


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
