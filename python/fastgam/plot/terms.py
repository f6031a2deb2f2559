"""Chooses the picture for each term."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby, product
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from fastgam import checks
from fastgam.data import Column, Factor, Floats, Frame, Kind, evenly_spread
from fastgam.design import Block
from fastgam.design.functional import flattened
from fastgam.errors import FormulaError, warn
from fastgam.plot import marks, style, text
from fastgam.plot.marks import refined
from fastgam.results.diagnostics.residuals import residuals
from fastgam.results.fitted import Fitted
from fastgam.results.posterior.bands import pointwise
from fastgam.results.predictions.linear import term_values
from fastgam.results.predictions.new_data import blocks_named
from fastgam.results.summary import parametric_table
from fastgam.results.terms import grids
from fastgam.results.terms.estimates import pointwise_table
from fastgam.smooths.base import CovariateSpace

Panel: TypeAlias = Callable[[Axes], None]
Grid: TypeAlias = Mapping[str, Column]  # the values along each variable's axis

_MOST_MARKS, _MOST_ROWS = 1000, 20_000
_MOST_LEVEL_PANELS, _MOST_CURVES, _SLICES = 12, 500, 4
_RESIDUALS = "partial residuals"
# For each kind of picture, the share of its height by which it may be out, and the most points along an axis.
_ONE_CURVE, _MANY_CURVES, _SURFACE = (0.001, 20_000), (0.003, 1000), (0.01, 400)
_PROBED = 8  # so many of a panel's curves, or of a surface's cross-sections, decide its grid


class Options(NamedTuple):
    level: float
    rug: bool
    residuals: bool
    too_far: float | None


def _share_drawn(drawn: int, total: int) -> str:
    return f"{drawn:,} of {total:,} curves" if drawn < total else ""


@dataclass(frozen=True, eq=False)
class _Term:
    """One term of a fit, with a method for each kind of panel that it may need."""

    fitted: Fitted
    block: Block
    covariance: Floats
    options: Options

    @property
    def space(self) -> CovariateSpace:
        return self.block.term.basis.covariate_space if self.block.smooth else CovariateSpace()

    @property
    def title(self) -> str:
        label, edf = self.block.label, self.fitted.edf_of(self.block)
        return f"{label}, edf {edf:.2f}" if self.block.smooth else f"Effect of {label}"

    def name(self, label: str) -> str:
        return f"{label} (days)" if self.fitted.schema.variables[label].kind is Kind.DURATION else label

    def shown(self, label: str, column: Column) -> np.ndarray:
        return np.asarray(grids.shown(self.fitted, label, column))

    def table(self, axes: Grid) -> pd.DataFrame:
        frame = grids.switched_on(self.fitted, self.block, grids.crossed(self.block, axes))
        return pointwise_table(self.fitted, self.block, frame, self.covariance, self.options.level)

    @cached_property
    def observed(self) -> Frame:
        """Some of the rows to which the term applies, with a row for each entry of a matrix; or none."""
        sample, block = self.fitted.sample, self.block
        is_on = np.full(sample.n_rows, self.fitted.has_rows)
        if block.term.level is not None:
            is_on &= block.term.multiplier(sample) != 0
        some = sample.take(np.flatnonzero(is_on)[evenly_spread(int(is_on.sum()), _MOST_ROWS)])
        width = block.term.width(sample) or 1
        labels = (variable.label for variable in block.term.variables)
        columns = {label: flattened(some[label], width) if width > 1 else some[label] for label in labels}
        return Frame(columns, some.n_rows * width)

    def marked(self, label: str) -> np.ndarray:
        return self.shown(label, self.observed[label][evenly_spread(self.observed.n_rows, _MOST_MARKS)])

    def fine_axis(
        self, axes: Grid, label: str, fineness: tuple[float, int], across: str | None = None
    ) -> Floats:
        """The label's axis, with the further points that the term needs. A surface also runs `across`."""
        others = {k: axis[evenly_spread(len(axis), _PROBED)] for k, axis in axes.items() if k != label}
        if across and self.observed.n_rows:
            others[across] = np.quantile(np.asarray(self.observed[across]), np.linspace(0, 1, _PROBED))

        def values_at(x: Floats) -> Floats:
            table = self.table({label: x} | others)
            if across is None:
                return table[["estimate", "lower", "upper"]].to_numpy().T.reshape(-1, len(x))
            is_far = self._is_far(axes, {label: x, across: others[across]})
            return np.where(is_far, np.nan, table["estimate"].to_numpy().reshape(-1, len(x)))

        return refined(np.asarray(axes[label]), values_at, np.asarray(self.observed[label]), *fineness)

    def _partial_residuals(self, panel: Axes, label: str) -> None:
        """Draw the residuals about a curve, in only those rows where the term is that curve."""
        fitted, block, frame = self.fitted, self.block, self.fitted.frame
        is_on = fitted.has_weight()
        if block.term.width(frame):
            return
        if block.term.by is not None:
            is_on &= block.term.multiplier(frame) == 1
        rows = np.flatnonzero(is_on)[evenly_spread(int(is_on.sum()), _MOST_ROWS)]
        curve = term_values(fitted, frame.take(rows), [block], None)[0][0]
        values = curve + residuals(fitted, "working", None)[rows]
        style.dots(panel, marks.along(panel.xaxis, self.shown(label, frame[label][rows])), values)
        panel.collections[-1].set_gid(_RESIDUALS)

    def curve(self, axes: Grid, label: str, panel: Axes) -> None:
        axes = {**axes, label: self.fine_axis(axes, label, _ONE_CURVE)}
        marks.curve(panel, self.shown(label, axes[label]), self.table(axes))
        if self.options.residuals:
            self._partial_residuals(panel, label)
        if self.options.rug:
            marks.rug(panel, self.marked(label))
        style.label(panel, self.name(label), self.title)

    def _names(self, axes: Grid, labels: Sequence[str]) -> list[str]:
        levels = (self.shown(label, axes[label]).astype(str) for label in reversed(labels))
        return [", ".join(reversed(combination)) for combination in product(*levels)]

    def curves(self, axes: Grid, label: str, factors: Sequence[str], panel: Axes) -> None:
        axes = {**axes, label: self.fine_axis(axes, label, _MANY_CURVES)}
        most = max(round(_MOST_CURVES ** (1 / len(factors))), 2)
        some = {k: axes[k][evenly_spread(len(axes[k]), most)] for k in factors}
        names, total = self._names(some, factors), math.prod(len(axes[k]) for k in factors)
        table = self.table({label: axes[label]} | {k: some.get(k, axis) for k, axis in axes.items()})
        marks.curves(panel, self.shown(label, axes[label]), table, names, ", ".join(factors))
        if self.options.rug:
            marks.rug(panel, self.marked(label))
        style.label(panel, self.name(label), self.title, _share_drawn(len(names), total))

    def effects(self, axes: Grid, factors: Sequence[str], panel: Axes) -> None:
        basis, table = self.block.term.basis, self.table(axes)
        if self.space.polygons:
            marks.regions(panel, self.space.polygons, table)
            style.label(panel, "", "", self.title)
        elif basis is not None and basis.random:
            marks.normal_quantiles(panel, table)
            style.label(panel, "Normal quantile", self.title)
        else:
            marks.points(panel, self._names(axes, factors) if factors else [self.block.label], table)
            style.label(panel, ", ".join(factors), self.title)

    def coefficients(self, panel: Axes) -> None:
        names = list(self.fitted.design.names[self.block.columns])
        table = parametric_table(self.fitted).frame.loc[names]
        errors, design = table["std_error"], self.fitted.design
        if self.fitted.posterior.is_dense:  # its covariance may be the unconditional one
            variances = design.to_model(design.to_model(self.covariance).T).diagonal()
            errors = 0 * errors + np.sqrt(variances[self.block.columns])  # an aliased one's stays NaN
        marks.points(panel, names, pointwise(self.fitted, table["estimate"], errors, self.options.level))
        style.label(panel, "", "Coefficient")

    def _is_far(self, axes: Grid, points: Grid) -> np.ndarray:
        """Whether each place on the grid of `points` is far from all rows, with `axes` as a unit square."""
        x, y = map(np.asarray, points.values())
        if self.options.too_far is None or not self.observed.n_rows:
            return np.zeros((len(y), len(x)), bool)
        unit = np.array([np.ptp(np.asarray(axes[label])) for label in points])
        rows = np.column_stack([np.asarray(self.observed[label]) for label in points])
        return KDTree(rows / unit).query(np.stack(np.meshgrid(x, y), axis=2) / unit)[0] > self.options.too_far

    def _surface(self, plane: Grid, values: Floats, most: float, title: str, panel: Axes) -> None:
        x, y = plane
        marks.surface(panel, self.shown(x, plane[x]), self.shown(y, plane[y]), values, most)
        if self.space.outlines:
            marks.outlines(panel, self.space.outlines)
        if self.options.rug:
            places = marks.along(panel.xaxis, self.marked(x)), marks.along(panel.yaxis, self.marked(y))
            panel.scatter(*places, s=2, color="0.1", alpha=0.35, linewidths=0)
        style.label(panel, self.name(x), self.name(y), title)

    def surfaces(self, numeric: Sequence[str]) -> Iterator[Panel]:
        """The panels of slices at a few values of the third variable, and at the middle of any later ones."""
        is_film = bool(self.space.outlines)
        axes = grids.axes_of(self.fitted, self.block, 200 if is_film else 80)
        labels = numeric[1::-1] if self.space.is_sphere else numeric[:2]
        rest = [label for label, axis in axes.items() if label not in labels and len(axis) > 1]
        middle = {label: axis[len(axis) // 2 :][:1] for label, axis in axes.items() if label not in labels}
        slices = [middle | {rest[0]: value} for value in _slice_values(axes[rest[0]])] if rest else [middle]
        plane: dict[str, Column] = {label: axes[label] for label in labels}
        if not is_film:
            probed = plane | slices[len(slices) // 2]
            plane = {x: self.fine_axis(probed, x, _SURFACE, across=y) for x, y in (labels, labels[::-1])}
        is_far = self._is_far(plane, plane) & (not is_film)
        estimates = [self.table(plane | fixed)["estimate"].to_numpy() for fixed in slices]
        values = np.where(is_far, np.nan, np.reshape(estimates, (-1, *is_far.shape)))
        for fixed, part in zip(slices, values, strict=True):
            at = ", ".join(f"{label} = {_briefly(self.shown(label, fixed[label])[0])}" for label in rest)
            title = f"{self.title}\n{at}".strip()
            yield partial(self._surface, plane, part, marks.reach(values), title)

    def panels(self) -> Iterator[Panel]:
        columns = (self.fitted.sample[variable.label] for variable in self.block.term.variables)
        if not self.block.smooth and any(not isinstance(c, Factor) and c.ndim > 1 for c in columns):
            yield self.coefficients
            return
        axes = grids.axes_of(self.fitted, self.block)
        factors = [k for k, axis in axes.items() if isinstance(axis, Factor) or len(axis) == 2]
        numeric = [k for k, axis in axes.items() if k not in factors and len(axis) > 1]
        if len(numeric) > 1:
            yield from self.surfaces(numeric)
        elif numeric and factors:
            yield partial(self.curves, axes, numeric[0], factors)
        else:
            yield partial(self.curve, axes, numeric[0]) if numeric else partial(self.effects, axes, factors)


def _slice_values(axis: Column) -> list[Column]:
    """The values at which a surface is sliced: all of a few levels, or else some spread along the axis."""
    has_few_levels = isinstance(axis, Factor) and len(axis) <= _MOST_LEVEL_PANELS
    count = len(axis) if has_few_levels else min(_SLICES, len(axis))
    return [axis[(2 * j + 1) * len(axis) // (2 * count) :][:1] for j in range(count)]


def _briefly(value: object) -> str:
    if isinstance(value, np.timedelta64):
        return f"{value / np.timedelta64(1, 'D'):.3g} days"
    return f"{value:.4g}" if isinstance(value, float) else str(value)[:16]


def _levels_together(terms: Sequence[_Term], panel: Axes) -> None:
    """Draw the curves of a factor `by` that has too many levels for a panel each."""
    first, block = terms[0], terms[0].block
    assert block.term.by
    width = block.columns.stop - block.columns.start
    ((label, x),) = grids.axes_of(first.fitted, block, max(50, 5 * width)).items()
    for j in evenly_spread(len(terms), _PROBED):
        x = terms[j].fine_axis({label: x}, label, _MANY_CURVES)
    some = [terms[j] for j in evenly_spread(len(terms), _MOST_CURVES)]
    table = pd.concat([term.table({label: x}) for term in some])
    marks.curves(panel, first.shown(label, x), table, [term.block.label for term in some], "")
    if first.options.rug:
        marked = np.concatenate([term.marked(label) for term in some])
        marks.rug(panel, marked[evenly_spread(len(marked), _MOST_MARKS)])
    style.label(panel, first.name(label), block.term.stem, _share_drawn(len(some), len(terms)))


def _is_one_curve(term: _Term) -> bool:
    axes = list(grids.axes_of(term.fitted, term.block).values())
    return len(axes) == 1 and not isinstance(axes[0], Factor)


def blocks_to_draw(fitted: Fitted, terms: str | Sequence[str] | None, parametric: bool) -> list[Block]:
    """The terms that are named, or else the default ones; see `GAM.plot`."""
    design = fitted.design
    if terms is not None:
        blocks = blocks_named(fitted, terms, "terms")
        if parametric and all(block.smooth for block in blocks):
            warn("parametric=True has no effect beside terms. Name the parametric terms there too.")
    else:
        is_all = checks.flag("parametric", parametric) or not design.smooths
        blocks = [block for block in (design.blocks if is_all else design.smooths) if block.term.variables]
    if not blocks:
        raise FormulaError("There is no term with a covariate to draw. See summary().")
    return blocks


def plot_terms(
    fitted: Fitted, blocks: Sequence[Block], covariance: Floats, options: Options, axes: style.GivenAxes
) -> Figure:
    if options.residuals:
        residuals(fitted, "working", None)  # so that a family with none is refused before a figure is made
    panels: list[Panel] = []
    for _, levels in groupby(blocks, lambda b: b.term.stem if b.smooth else b):
        terms = [_Term(fitted, block, covariance, options) for block in levels]
        if len(terms) > _MOST_LEVEL_PANELS and _is_one_curve(terms[0]):
            panels.append(partial(_levels_together, terms))
        else:
            panels += (panel for term in terms for panel in term.panels())
    figure, places = style.panels(len(panels), axes)
    for draw, place in zip(panels, places, strict=True):
        draw(place)
    text.fit_labels(places)
    drawn = {collection.get_gid() for place in places for collection in place.collections}
    if options.residuals and _RESIDUALS not in drawn:
        warn(
            "No partial residuals were drawn. They go only about the single curve of one covariate, with no "
            "numeric by. Leave out residuals=True."
        )
    return figure
