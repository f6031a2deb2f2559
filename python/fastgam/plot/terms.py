"""Chooses the picture for each term."""

from __future__ import annotations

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

from fastgam.data import Column, Factor, Floats, Frame, Kind
from fastgam.data.columns import evenly_spread
from fastgam.design.design import Block, SmoothBlock
from fastgam.design.functional import flattened
from fastgam.errors import warn
from fastgam.plot import marks, style, text
from fastgam.plot.resolution import refined
from fastgam.results.diagnostics.residuals import residuals
from fastgam.results.fitted import Fitted
from fastgam.results.posterior.bands import pointwise, scale_df
from fastgam.results.posterior.dense import Posterior
from fastgam.results.predictions.linear import term_values
from fastgam.results.summary import parametric_table
from fastgam.results.terms import grids
from fastgam.results.terms.estimates import estimates
from fastgam.smooths.fields.markov_random_field import MarkovRandomField
from fastgam.smooths.fields.soap_film import SoapFilm
from fastgam.smooths.radial.sphere import SphericalSpline

Panel: TypeAlias = Callable[[Axes], None]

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


def _thinned(n: int, most: int) -> np.ndarray:
    return evenly_spread(n, min(n, most)) if n else np.zeros(0, np.intp)


@dataclass(frozen=True, eq=False)
class _Term:
    fitted: Fitted
    block: Block
    covariance: Floats
    options: Options

    @property
    def title(self) -> str:
        edf = self.fitted.posterior.edf[self.block.columns].sum()
        return (
            f"{self.block.label}, edf {edf:.2f}"
            if isinstance(self.block, SmoothBlock)
            else f"Effect of {self.block.label}"
        )

    def name(self, label: str) -> str:
        return label + " (days)" * (self.fitted.schema.variables[label].kind is Kind.DURATION)

    def shown(self, label: str, column: Column) -> np.ndarray:
        return np.asarray(grids.shown(self.fitted, label, column))

    def table(self, axes: Mapping[str, Column]) -> pd.DataFrame:
        frame = grids.switched_on(self.fitted, self.block, grids.crossed(self.block, axes))
        return estimates(self.fitted, self.block, frame, self.covariance, self.options.level)

    @cached_property
    def observed(self) -> Frame:
        """Some of the rows to which the term applies, with a row for each entry of a matrix; or none."""
        sample, block = self.fitted.sample, self.block
        is_on = np.full(sample.n_rows, self.fitted.has_rows)
        if isinstance(block, SmoothBlock) and block.term.level is not None:
            is_on &= block.term.multiplier(sample) != 0
        some = sample.take(np.flatnonzero(is_on)[_thinned(int(is_on.sum()), _MOST_ROWS)])
        width = (block.term.width(sample) if isinstance(block, SmoothBlock) else None) or 1
        columns = {
            v.label: flattened(some[v.label], width) if width > 1 else some[v.label]
            for v in block.term.variables
        }
        return Frame(columns, some.n_rows * width)

    def marked(self, label: str) -> np.ndarray:
        return self.shown(label, self.observed[label][_thinned(self.observed.n_rows, _MOST_MARKS)])

    def fine_axis(
        self, axes: Mapping[str, Column], label: str, fineness: tuple[float, int], across: str | None = None
    ) -> Floats:
        """The label's axis, with the further points that the term needs. A surface also runs `across`."""
        others = {k: axis[_thinned(len(axis), _PROBED)] for k, axis in axes.items() if k != label}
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
        """They belong to a curve only in the rows where the term is that curve."""
        fitted, block, frame = self.fitted, self.block, self.fitted.frame
        is_on = np.concatenate([piece.response.weights > 0 for piece, _ in fitted.pieces()])
        if isinstance(block, SmoothBlock):
            if block.term.width(frame):
                return
            is_on &= block.term.by is None or block.term.multiplier(frame) == 1
        rows = np.flatnonzero(is_on)[_thinned(int(is_on.sum()), _MOST_ROWS)]
        values = (
            term_values(fitted, frame.take(rows), [block], None)[0][0]
            + residuals(fitted, "working", None)[rows]
        )
        style.dots(panel, marks.along(panel.xaxis, self.shown(label, frame[label][rows])), values)
        panel.collections[-1].set_gid(_RESIDUALS)

    def curve(self, axes: Mapping[str, Column], label: str, panel: Axes) -> None:
        axes = {**axes, label: self.fine_axis(axes, label, _ONE_CURVE)}
        marks.curve(panel, self.shown(label, axes[label]), self.table(axes))
        if self.options.residuals:
            self._partial_residuals(panel, label)
        if self.options.rug:
            marks.rug(panel, self.marked(label))
        style.label(panel, self.name(label), self.title)

    def _names(self, axes: Mapping[str, Column], labels: Sequence[str]) -> list[str]:
        levels = (self.shown(label, axes[label]).astype(str) for label in reversed(labels))
        return [", ".join(reversed(own)) for own in product(*levels)]

    def curves(self, axes: Mapping[str, Column], label: str, factors: Sequence[str], panel: Axes) -> None:
        axes = {**axes, label: self.fine_axis(axes, label, _MANY_CURVES)}
        most = max(round(_MOST_CURVES ** (1 / len(factors))), 2)
        some = {k: axes[k][_thinned(len(axes[k]), most)] for k in factors}
        names, total = self._names(some, factors), math.prod(len(axes[k]) for k in factors)
        table = self.table({label: axes[label]} | {k: some.get(k, axis) for k, axis in axes.items()})
        marks.curves(panel, self.shown(label, axes[label]), table, names, ", ".join(factors))
        if self.options.rug:
            marks.rug(panel, self.marked(label))
        style.label(
            panel, self.name(label), self.title, f"{len(names):,} of {total:,} curves" * (len(names) < total)
        )

    def effects(self, axes: Mapping[str, Column], factors: Sequence[str], panel: Axes) -> None:
        basis = self.block.term.basis if isinstance(self.block, SmoothBlock) else None
        if isinstance(basis, MarkovRandomField) and basis.polygons:
            marks.regions(panel, basis.polygons, self.table(axes))
            style.label(panel, "", "", self.title)
        elif basis is not None and basis.random:
            marks.normal_quantiles(panel, self.table(axes))
            style.label(panel, "Normal quantile", self.title)
        else:
            marks.points(
                panel, self._names(axes, factors) if factors else [self.block.label], self.table(axes)
            )
            style.label(panel, ", ".join(factors), self.title)

    def coefficients(self, panel: Axes) -> None:
        names = list(self.fitted.design.names[self.block.columns])
        own = parametric_table(self.fitted).loc[names]
        errors, design = own["std_error"], self.fitted.design
        if isinstance(self.fitted.posterior, Posterior):  # its covariance may be the unconditional one
            variances = design.to_model(design.to_model(self.covariance).T).diagonal()
            errors = 0 * errors + np.sqrt(variances[self.block.columns])  # an aliased one's stays NaN
        marks.points(
            panel, names, pointwise(own["estimate"], errors, self.options.level, scale_df(self.fitted))
        )
        style.label(panel, "", "Coefficient")

    def _is_far(self, axes: Mapping[str, Column], points: Mapping[str, Column]) -> np.ndarray:
        """On the grid of two variables' `points`. Their whole `axes` are the sides of the unit square."""
        x, y = map(np.asarray, points.values())
        if self.options.too_far is None or not self.observed.n_rows:
            return np.zeros((len(y), len(x)), bool)
        unit = np.array([np.ptp(np.asarray(axes[label])) for label in points])
        rows = np.column_stack([np.asarray(self.observed[label]) for label in points])
        return KDTree(rows / unit).query(np.stack(np.meshgrid(x, y), axis=2) / unit)[0] > self.options.too_far

    def _surface(
        self,
        axes: Mapping[str, Column],
        labels: Sequence[str],
        values: Floats,
        most: float,
        title: str,
        panel: Axes,
    ) -> None:
        x, y = (self.shown(label, axes[label]) for label in labels)
        marks.surface(panel, x, y, values, most)
        if isinstance(self.block, SmoothBlock) and isinstance(film := self.block.term.basis, SoapFilm):
            marks.outlines(panel, film.outlines)
        if self.options.rug:
            x, y = (
                marks.along(axis, self.marked(k))
                for axis, k in zip((panel.xaxis, panel.yaxis), labels, strict=True)
            )
            panel.scatter(x, y, s=2, color="0.1", alpha=0.35, linewidths=0)
        style.label(panel, self.name(labels[0]), self.name(labels[1]), title)

    def surfaces(self, numeric: Sequence[str]) -> Iterator[Panel]:
        """Slices at a few values of the third variable, and at the middle of any later ones."""
        basis = self.block.term.basis if isinstance(self.block, SmoothBlock) else None
        axes = grids.axes_of(self.fitted, self.block, 200 if isinstance(basis, SoapFilm) else 80)
        labels = numeric[1::-1] if isinstance(basis, SphericalSpline) else numeric[:2]
        rest = [label for label, axis in axes.items() if label not in labels and len(axis) > 1]
        fixed = {label: axis[len(axis) // 2 :][:1] for label, axis in axes.items() if label not in labels}
        slices = [fixed]
        if rest:
            axis = axes[rest[0]]
            count = (
                len(axis)
                if isinstance(axis, Factor) and len(axis) <= _MOST_LEVEL_PANELS
                else min(_SLICES, len(axis))
            )
            slices = [
                fixed | {rest[0]: axis[(2 * j + 1) * len(axis) // (2 * count) :][:1]} for j in range(count)
            ]
        if not isinstance(basis, SoapFilm):
            plane = {label: axes[label] for label in labels} | slices[len(slices) // 2]
            axes |= {x: self.fine_axis(plane, x, _SURFACE, across=y) for x, y in (labels, labels[::-1])}
        is_far = self._is_far(axes, {label: axes[label] for label in labels}) & (
            not isinstance(basis, SoapFilm)
        )
        tables = (self.table({label: axes[label] for label in labels} | own) for own in slices)
        values = np.where(
            is_far, np.nan, [table["estimate"].to_numpy().reshape(is_far.shape) for table in tables]
        )
        for own, part in zip(slices, values, strict=True):
            at = ", ".join(f"{label} = {_briefly(self.shown(label, own[label])[0])}" for label in rest)
            yield partial(
                self._surface, axes, labels, part, marks.reach(values), f"{self.title}\n{at}".strip()
            )

    def panels(self) -> Iterator[Panel]:
        columns = (self.fitted.sample[variable.label] for variable in self.block.term.variables)
        if not isinstance(self.block, SmoothBlock) and any(
            np.ndim(c) > 1 for c in columns if not isinstance(c, Factor)
        ):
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


def _briefly(value: object) -> str:
    if isinstance(value, np.timedelta64):
        return f"{value / np.timedelta64(1, 'D'):.3g} days"
    return f"{value:.4g}" if isinstance(value, float) else str(value)[:16]


def _levels_together(terms: Sequence[_Term], panel: Axes) -> None:
    """The curves of a factor `by` that has too many levels for a panel each."""
    first, block = terms[0], terms[0].block
    assert isinstance(block, SmoothBlock) and block.term.by
    width = block.columns.stop - block.columns.start
    ((label, x),) = grids.axes_of(first.fitted, block, max(50, 5 * width)).items()
    for j in _thinned(len(terms), _PROBED):
        x = terms[j].fine_axis({label: x}, label, _MANY_CURVES)
    some = [terms[j] for j in _thinned(len(terms), _MOST_CURVES)]
    table = pd.concat([term.table({label: x}) for term in some])
    marks.curves(panel, first.shown(label, x), table, [term.block.label for term in some], "")
    if first.options.rug:
        marked = np.concatenate([term.marked(label) for term in some])
        marks.rug(panel, marked[_thinned(len(marked), _MOST_MARKS)])
    style.label(
        panel,
        first.name(label),
        block.term.stem,
        f"{len(some):,} of {len(terms):,} curves" * (len(some) < len(terms)),
    )


def plot_terms(
    fitted: Fitted,
    blocks: Sequence[Block],
    covariance: Floats,
    options: Options,
    axes: Axes | Sequence[Axes] | None,
) -> Figure:
    if options.residuals:
        residuals(fitted, "working", None)  # so that a family with none is refused before a figure is made
    panels: list[Panel] = []
    for _, own in groupby(blocks, lambda block: block.term.stem if isinstance(block, SmoothBlock) else block):
        terms = [_Term(fitted, block, covariance, options) for block in own]
        if len(terms) > _MOST_LEVEL_PANELS and [
            isinstance(axis, Factor) for axis in grids.axes_of(fitted, terms[0].block).values()
        ] == [False]:
            panels.append(partial(_levels_together, terms))
        else:
            panels += (panel for term in terms for panel in term.panels())
    figure, places = style.panels(len(panels), axes)
    for draw, place in zip(panels, places, strict=True):
        draw(place)
    text.fit_labels(places)
    if options.residuals and not any(
        c.get_gid() == _RESIDUALS for place in places for c in place.collections
    ):
        warn(
            "No partial residuals were drawn. They go only about the single curve of one covariate, with no "
            "numeric by. Leave out residuals=True."
        )
    return figure
