"""A fitted model's state."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastgam.correlations.base import Correlation
from fastgam.data import Floats, Frame
from fastgam.design import Block, Design, row_blocks
from fastgam.engine.solution import Solution
from fastgam.families.base import Family, Parameters, Response
from fastgam.formula import Formula, Schema, Variable
from fastgam.formula.terms import names_in
from fastgam.mixed.estimates import Mixed
from fastgam.mixed.random_effects import RandomEffects
from fastgam.paths.estimates import Route
from fastgam.paths.problems.objective import Objective
from fastgam.paths.products import CrossProducts
from fastgam.paths.rows import Observed, RowLabels, Rows, UnknownLabels, pieces_for
from fastgam.results.posterior.dense import Posterior
from fastgam.results.posterior.sparse import SparsePosterior
from fastgam.results.totals import Totals
from fastgam.runtime.kernel_settings import serial_blas


@dataclass(frozen=True, eq=False)
class Fitted:
    """All that a fit leaves. It keeps the model's variables, or the way to their files, but no matrix."""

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
    def is_scale_known(self) -> bool:
        return self.objective.scale is not None

    @property
    def is_mixed(self) -> bool:
        return self.mixed is not None

    @property
    def has_likelihood(self) -> bool:
        """False if it solves estimating equations, as under PQL, or with rho on a working model."""
        return self.objective.is_quadratic or not (self.is_mixed or self.objective.rho)

    @property
    def random_terms(self) -> tuple[RandomEffects, ...]:
        """The terms of gamm's `random=`. A smooth with bs="re" is not one of them."""
        return self.mixed.terms if self.mixed else ()

    @property
    def correlation(self) -> Correlation | None:
        """The structure that gamm's `correlation=` gave the residuals."""
        return self.mixed.correlation if self.mixed else None

    @property
    def n_variance_parameters(self) -> int:
        """How many parameters gamm estimated for the random effects and the correlation."""
        return self.mixed.n_estimated if self.mixed else 0

    @property
    def dense_posterior(self) -> Posterior:
        """The posterior with its p × p matrices, which a sparse fit has only once it is densified."""
        assert self.posterior.is_dense
        return cast(Posterior, self.posterior)

    @property
    def covariance(self) -> Floats:
        """The working coefficients' posterior covariance; on the sparse path, only its dense corner."""
        return self.scale * self.posterior.inverse

    @property
    def has_rows(self) -> bool:
        """Whether it has its rows. If it was saved without, `sample` has only levels and extremes."""
        return self.rows.are_readable

    @property
    def frame(self) -> Frame:
        """All the rows used, read again if need be."""
        size = 2**62 if self.rows.held else 2**20
        return Frame.joined([piece.frame for piece in self.rows.pieces(size)])

    def responses(self) -> list[Response]:
        return [piece.response for piece in pieces_for(self.family, self.rows)]

    def has_weight(self) -> NDArray[np.bool_]:
        """Whether each row used has a weight above zero."""
        return np.concatenate([piece.response.weights > 0 for piece in pieces_for(self.family, self.rows)])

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

    def source_columns(self, variable: Variable) -> set[str]:
        """The names of the data's columns from which a variable is computed."""
        return names_in([variable]) & set(self.schema.columns)

    def same_blocks_in(self, other: "Fitted", blocks: Iterable[Block]) -> list[Block]:
        """The counterparts of these blocks in another form of this fit, such as the densified one."""
        return [other.design.blocks[self.design.blocks.index(block)] for block in blocks]

    def replace_keeping_sums(self, **changes: Any) -> "Fitted":
        """Another form of this fit: it has the changed fields, but the same scale, deviance and totals."""
        changed = replace(self, **changes)
        vars(changed).update(scale=self.scale, deviance=self.deviance, totals=self.totals)
        return changed

    @property
    def conditional(self) -> "Fitted":
        """The fit with the predicted random effects in its rows' η, which is all that changes."""
        if self.mixed is None or self.held_eta is None:
            return self
        eta = self.held_eta + self.mixed.predict(self.sample, self.mixed.terms)
        return self.replace_keeping_sums(held_eta=eta, mixed=replace(self.mixed, effects=None))

    def at(self, eta: Floats) -> Parameters:
        return Parameters(eta, self.solution.theta, self.scale if self.family.has_scale else 1.0)

    def _eta_of(self, frame: Frame) -> Floats:
        design = self.design
        parts = [design.matrix(some).matvec(self.solution.beta) for _, some in row_blocks(frame, design.size)]
        return np.hstack(parts) + design.offset(frame)

    def pieces(self) -> Iterator[tuple[Observed, Floats]]:
        """The rows used, some at a time, with their η."""
        start = 0
        for piece in pieces_for(self.family, self.rows):
            rows = slice(start, start + piece.frame.n_rows)
            start = rows.stop
            yield piece, self._eta_of(piece.frame) if self.held_eta is None else self.held_eta[:, rows]

    @cached_property
    def totals(self) -> Totals:
        if self.products:
            return Totals.of_products(self.products, self.solution.beta)
        pieces = ((piece, Parameters(eta, self.solution.theta)) for piece, eta in self.pieces())
        with serial_blas():
            on_this_host = Totals.of_rows(self.family, pieces, self.objective.rho)
        return reduce(Totals.plus, self.objective.hosts.gather(on_this_host))

    def deviances(self, piece: Observed, eta: Floats) -> Floats:
        return np.maximum(self.family.deviances(self.at(eta), piece.response), 0)

    @cached_property
    def deviance(self) -> float:
        if self.family.capabilities.glm is not None:  # its loss is half its deviance
            return max(2 * self.totals.loss, 0)
        return float(self.objective.hosts.total(sum(self.deviances(*piece).sum() for piece in self.pieces())))

    def edf_of(self, block: Block) -> float:
        return self.posterior.edf[block.columns].sum()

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
        glm = self.family.capabilities.glm
        if self.is_mixed or glm is None or not glm.has_pearson_scale:
            return self.solution.criterion_scale
        skew = 0 if self.objective.on_working_model else self.totals.skew / self.objective.n_rows
        return float(self.totals.pearson / max(self.residual_df, 1e-8) / (1 + max(skew, -0.9)))
