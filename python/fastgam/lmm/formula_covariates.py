"""Covariates that a formula describes, and the smoothness that they have under the null model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeGuard

import jax
import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from fastgam.data import Floats, Table, TableLike, labels_of
from fastgam.errors import DataError, FitError, FormulaError
from fastgam.formula import parse_formula
from fastgam.lmm.decomposition import Decomposition
from fastgam.lmm.samples import Labels, SampleOrder
from fastgam.mixed.likelihood import MixedLikelihood
from fastgam.mixed.whitening import RowWhitening
from fastgam.model.gam import GAM
from fastgam.ops.arrays import Array, namespace
from fastgam.paths.mixed import pose_mixed
from fastgam.paths.problems.starting import least_squares_start
from fastgam.paths.rows import read_source
from fastgam.paths.setting_up import SetUp, set_up
from fastgam.runtime import sizes

_RESPONSE = "the phenotype"


def is_formula(covariates: object) -> TypeGuard[str]:
    """A path can start with a tilde too."""
    text = covariates if isinstance(covariates, str) else ""
    return text.lstrip().startswith("~") and not text.startswith("~/")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Eigenvalues(RowWhitening):
    """The whitening of rotated rows, whose variances are exp(θ) d + 1."""

    values: Array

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
    def of(
        cls, formula: str, data: TableLike, context: Mapping[str, Any] | None, y: Floats, order: SampleOrder
    ) -> "FormulaCovariates":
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
        if not design.identified.all():
            name = design.names[design.identified.argmin()]
            raise DataError(f"The covariates are collinear: others span {name}. Leave one of them out.")
        samples = frame.kept[places]
        rows = (np.cumsum(frame.kept) - 1)[places[samples]]
        response = ready.pilot.response.y - design.offset(frame)[0]
        return cls(samples, response[rows], design.matrix(frame).values[rows], ready)

    @property
    def fixed(self) -> Floats:
        return self.matrix[:, ~self.ready.model.design.penalised]

    def _log_lambda(self, eigen: Decomposition, bounds: tuple[float, float]) -> Floats:
        """The log smoothing parameters, estimated by REML together with the variance ratio."""
        ready, n = self.ready, sizes.row_class(len(self.response))
        model = ready.model
        beta = least_squares_start(model, model.design.offset(ready.pilot.frame), ready.start).beta
        rows = np.column_stack([self.matrix @ beta[: model.design.size] - self.response, self.matrix])
        likelihood = MixedLikelihood(
            n_rows=np.float64(ready.objective.n_rows),
            beta=beta,
            data=sizes.padded(eigen.vectors.T @ rows, n, len(beta) + 1),
            floor=np.float64(0),
            groupings=(),
            places=None,
            whitening=_Eigenvalues(sizes.padded(eigen.values, n)),
        )
        theta, (least, most) = np.log(np.clip([1 / eigen.values.mean()], *bounds)), np.log(bounds)
        posed = pose_mixed(ready.objective, model, likelihood, model.log_lambda, theta, (least, most))
        solution = posed.solve(progress=False)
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
        weights = table.fixed + np.exp(log_lambda) @ table.free
        root = np.sqrt(weights)[:, None] * table.stacked(np.eye(design.size))
        root = root[np.argsort(-np.abs(root).max(axis=1))][:, design.penalised]  # the QR then keeps weak rows
        R = np.asarray(np.linalg.qr(root, "r"))
        columns = scipy.linalg.solve_triangular(R, self.matrix[:, design.penalised].T, trans="T").T
        values = zip(design.smoothing.names, design.smoothing.values(log_lambda), strict=True)
        return columns, {f"smoothing parameter of {name}": float(value) for name, value in values}
