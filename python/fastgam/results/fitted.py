"""A fitted model's state."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
import pandas as pd

from fastgam.data import Floats, Frame
from fastgam.design.design import Design, row_blocks
from fastgam.families.base import Family, Parameters
from fastgam.families.exponential.base import ExponentialFamily
from fastgam.formula import Formula, Schema, Variable
from fastgam.mixed.estimates import Mixed
from fastgam.paths.estimates import Route, Solution
from fastgam.paths.problems.objective import Objective
from fastgam.paths.products import CrossProducts
from fastgam.paths.rows.observed import JoinedRows, NoRows, Observed, Rows, pieces_for
from fastgam.paths.rows.row_labels import RowLabels, UnknownLabels
from fastgam.results.posterior.dense import Posterior
from fastgam.results.posterior.sparse import SparsePosterior
from fastgam.results.totals import Totals


@dataclass(frozen=True, eq=False)
class Fitted:
    """It keeps the model's variables, or the way to their files, but not its matrix."""

    formulas: tuple[Formula, ...]
    schema: Schema
    sample: Frame  # the rows from which the bases were built
    rows: Rows
    design: Design
    objective: Objective
    solution: Solution
    posterior: Posterior | SparsePosterior
    held_eta: Floats | None  # (K, n), or None if it is worked out on request
    extras: Mapping[str, str | None]  # for the weights and the like, each one's column; None for an array
    route: Route
    products: CrossProducts | None = None
    mixed: Mixed | None = None  # if gamm fitted it; all else is then of the model without its random effects
    labels: RowLabels | None = None  # None if it has no rows, or was loaded from a file without their labels

    @property
    def family(self) -> Family:
        return self.objective.family

    @property
    def dense_posterior(self) -> Posterior:
        """For what is done only to a fit that is dense, or has been `densified`."""
        assert isinstance(self.posterior, Posterior)
        return self.posterior

    @property
    def has_rows(self) -> bool:
        """False if it was saved without them; `sample` then has only each variable's levels or extremes."""
        first = self.rows.parts[0] if isinstance(self.rows, JoinedRows) else self.rows
        return not isinstance(first, NoRows)

    @property
    def frame(self) -> Frame:
        """All the rows used, read again if need be."""
        return Frame.joined(
            [piece.frame for piece in self.rows.pieces(2**62 if isinstance(self.rows, Observed) else 2**20)]
        )

    @property
    def row_labels(self) -> RowLabels:
        census = self.objective.census
        return self.labels or UnknownLabels(census.n_obs, census.n_read)

    @property
    def index(self) -> pd.Index:
        """The labels of the rows used. It is a copy, since an index's names can be changed."""
        if not self.has_rows:
            next(self.rows.pieces(1))  # which raises the error that says so
        return self.row_labels.index().copy()

    @property
    def replaceable_offsets(self) -> tuple[Variable, ...]:
        """The formula's offsets for which an offset given with new data stands in.

        There are none if the fit had an `offset=` of its own, since then it is that which is replaced.
        """
        return () if "offset" in self.extras else self.design.offsets[0]

    def knowing(self, other: Fitted) -> Fitted:
        """This, with the sums over rows that another form of the same fit has made."""
        vars(self).update(scale=other.scale, deviance=other.deviance, totals=other.totals)
        return self

    @property
    def conditional(self) -> Fitted:
        """With the random effects in its rows' η, which is all that changes."""
        if self.mixed is None or self.held_eta is None:
            return self
        eta = self.held_eta + self.mixed.predict(self.sample, self.mixed.terms)
        return replace(self, held_eta=eta, mixed=replace(self.mixed, effects=None)).knowing(self)

    def at(self, eta: Floats) -> Parameters:
        return Parameters(eta, self.solution.theta, self.scale if self.family.has_scale else 1.0)

    def _evaluated(self, frame: Frame) -> Floats:
        design = self.design
        parts = [design.matrix(some).matvec(self.solution.beta) for _, some in row_blocks(frame, design.size)]
        return np.hstack(parts) + design.offset(frame)

    def pieces(self) -> Iterator[tuple[Observed, Floats]]:
        """The rows used, some at a time, with their η."""
        start = 0
        for piece in pieces_for(self.family, self.rows):
            rows = slice(start, start := start + piece.frame.n_rows)
            yield piece, self._evaluated(piece.frame) if self.held_eta is None else self.held_eta[:, rows]

    @cached_property
    def totals(self) -> Totals:
        if self.products:
            return Totals.of_products(self.products, self.solution.beta)
        pieces = ((piece, Parameters(eta, self.solution.theta)) for piece, eta in self.pieces())
        own = Totals.of_rows(self.family, pieces, self.objective.rho)
        return reduce(Totals.plus, self.objective.hosts.gather(own))

    def deviances(self, piece: Observed, eta: Floats) -> Floats:
        return np.maximum(self.family.deviances(self.at(eta), piece.response), 0)

    @cached_property
    def deviance(self) -> float:
        if isinstance(self.family, ExponentialFamily):
            return max(2 * self.totals.loss, 0)
        return float(self.objective.hosts.total(sum(self.deviances(*piece).sum() for piece in self.pieces())))

    @property
    def edf_total(self) -> float:
        return float(self.posterior.edf.sum())

    @property
    def residual_df(self) -> float:
        return self.objective.n_rows - self.edf_total

    @cached_property
    def scale(self) -> float:
        """The known scale, or Pearson's estimate; with Fletcher's (2012) correction, except under fREML."""
        if self.objective.scale is not None:
            return self.objective.scale
        if self.mixed or not (isinstance(self.family, ExponentialFamily) and self.family.pearson_scale):
            return self.solution.criterion_scale
        skew = 0 if self.objective.on_working_model else self.totals.skew / self.objective.n_rows
        return float(self.totals.pearson / max(self.residual_df, 1e-8) / (1 + max(skew, -0.9)))
