"""Covariates that a formula describes, and the smoothness that they have under the null model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from fastgam.data import Floats, Table
from fastgam.data.alignment import labels_of
from fastgam.engine.criteria.evaluation import EXACT
from fastgam.engine.taylor import Expansion
from fastgam.errors import DataError, FitError, FormulaError
from fastgam.formula import parse_formula
from fastgam.lmm.decomposition import Decomposition
from fastgam.lmm.samples import Labels, SampleOrder
from fastgam.mixed.likelihood import MixedLikelihood
from fastgam.model.gam import GAM
from fastgam.ops.arrays import Array, namespace
from fastgam.paths.in_memory import minimise
from fastgam.paths.problems.building import first_state, framed, least_squares_start
from fastgam.paths.problems.strategy import choose_strategy
from fastgam.paths.rows.sources import read_source
from fastgam.paths.setting_up import SetUp, set_up
from fastgam.runtime import sizes

_RESPONSE = "the phenotype"


def is_formula(covariates: object) -> bool:
    """A path can start with a tilde too."""
    return (
        isinstance(covariates, str)
        and covariates.lstrip().startswith("~")
        and not covariates.startswith("~/")
    )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Eigenvalues:
    """The whitening of rotated rows, whose variances are exp(θ) d + 1."""

    values: Any

    def whiten(self, theta: Array, u: Array) -> tuple[Array, Array]:
        xp = namespace(theta)
        variances = xp.exp(theta[0]) * self.values + 1
        return u / xp.sqrt(variances)[:, None], xp.log(variances).sum()


@dataclass(frozen=True, eq=False)
class FormulaCovariates:
    samples: NDArray[np.bool_]
    response: Floats  # less any offset
    matrix: Floats  # of the working coefficients
    ready: SetUp

    @classmethod
    def of(cls, formula: str, data: Any, context: Any, y: Floats, order: SampleOrder) -> FormulaCovariates:
        """The model is set up on the data's rows as they stand, which are then put in the samples' order."""
        table = Table(data)
        places = order.places(Labels(() if table.index is None else (table.index,)), table.n_rows, "data")
        if len(np.unique(places)) < len(places):
            raise DataError("Several samples have one row of the data. Give each sample a label of its own.")
        response = np.full(table.n_rows, np.nan)
        response[places] = y
        if parse_formula(formula, context).response is not None:
            raise FormulaError("The formula of covariates has no left side, as in '~ sex + s(age)'.")
        context = {**(context or {}), _RESPONSE: response}
        if table.index is None:  # otherwise a Series in the context is matched to the data
            for name, value in context.items():
                if labels_of(value) is not None and len(value) == len(y) and name in formula:
                    context[name] = value.take(order.places(Labels.of(value), len(y), f"context's {name!r}"))
        settings = GAM(f"`{_RESPONSE}` {formula}", context=context, execution_path="dense")._settings
        ready = set_up(settings, read_source(settings, table, {}))
        design, frame = ready.model.design, ready.pilot.frame
        for j in np.flatnonzero(~design.identified):
            raise DataError(
                f"The covariates are collinear: others span {design.names[j]}. Leave one of them out."
            )
        samples = frame.kept[places]
        rows = (np.cumsum(frame.kept) - 1)[places[samples]]
        response = ready.pilot.response.y - design.offset(frame)[0]
        return cls(samples, response[rows], design.matrix(frame).values[rows], ready)

    @property
    def fixed(self) -> Floats:
        return self.matrix[:, ~self.ready.model.design.penalised]

    def _log_lambda(self, eigen: Decomposition, bounds: tuple[float, float]) -> Floats:
        """By REML, together with the variance ratio."""
        _, objective, model, observed, start, _ = self.ready
        design, n = model.design, sizes.row_class(len(self.response))
        beta, _, _, metric = least_squares_start(model, design.offset(observed.frame), start)
        rows = np.column_stack([self.matrix @ beta[: design.size] - self.response, self.matrix])
        whitening: Any = _Eigenvalues(sizes.padded(eigen.values, n))
        data = sizes.padded(eigen.vectors.T @ rows, n, len(beta) + 1)
        likelihood, strategy = (
            MixedLikelihood(beta, data, np.float64(0), (), None, whitening),
            choose_strategy(objective, design, 0),
        )
        theta = np.log(np.clip([1 / eigen.values.mean()], *bounds))
        problem, z = framed(objective, design, model.log_lambda, theta, likelihood, metric, strategy)
        problem.lower[-1], problem.upper[-1] = np.log(bounds)
        first = first_state(z, Expansion(beta, np.float64(0), beta, metric), EXACT, 0)
        solution = minimise(objective, design, strategy, problem, first, False)
        if solution.failure:
            raise FitError(f"The null model did not converge: {solution.failure}. Simplify the covariates.")
        return solution.log_lambda

    def random_columns(
        self, eigen: Decomposition, bounds: tuple[float, float]
    ) -> tuple[Floats, dict[str, float]]:
        """The penalised columns, scaled to have the identity for a penalty; and the smoothing parameters."""
        design = self.ready.model.design
        if not design.penalised.any():
            return self.matrix[:, :0], {}
        table, log_lambda = design.penalties, self._log_lambda(eigen, bounds)
        root = np.sqrt(table.fixed + np.exp(log_lambda) @ table.free)[:, None] * table.stacked(
            np.eye(design.size)
        )
        root = root[np.argsort(-np.abs(root).max(axis=1))][:, design.penalised]  # the QR then keeps weak rows
        R: Any = np.linalg.qr(root, "r")
        columns = scipy.linalg.solve_triangular(R, self.matrix[:, design.penalised].T, trans="T").T
        values = zip(design.smoothing.names, design.smoothing.values(log_lambda), strict=True)
        return columns, {f"smoothing parameter of {name}": float(value) for name, value in values}
