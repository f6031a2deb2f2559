"""The analysed samples, with their phenotype and covariates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastgam import checks
from fastgam.data import Floats
from fastgam.errors import DataError, FormulaError, warn
from fastgam.lmm import text
from fastgam.lmm.genotypes import Genotypes
from fastgam.lmm.report import Report
from fastgam.lmm.sample_files import SampleFile
from fastgam.lmm.samples import SampleTable, held_table
from fastgam.lmm.smooths import FormulaCovariates, is_formula


def read_phenotype(genotypes: Genotypes, given: Any, column: int) -> Floats:
    """`column` counts from 1."""
    if given is None:
        return genotypes.phenotype(column)
    if text.is_path(given):
        table = SampleFile(given, genotypes.n_samples).phenotype(column)
    elif isinstance(given, pd.DataFrame):  # its other columns need not be numbers
        place = checks.count("The phenotype's column", column, 1, given.shape[1]) - 1
        table = held_table(given.iloc[:, place], "phenotype")
    else:
        values, labels = held_table(given, "phenotype")
        place = checks.count("The phenotype's column", column, 1, values.shape[1]) - 1
        table = SampleTable(values[:, [place]], labels)
    return genotypes.order.arranged(table, "phenotype")[:, 0]


def _read_covariates(genotypes: Genotypes, given: Any) -> Floats:
    if given is None:
        return np.zeros((genotypes.n_samples, 0))
    if text.is_path(given):
        return genotypes.order.arranged(SampleFile(given, genotypes.n_samples).covariates(), "covariates")
    table = held_table(given, "covariates")
    if isinstance(given, pd.Series | pd.DataFrame):
        for name, column in pd.DataFrame(given).items():
            if isinstance(column.dtype, pd.CategoricalDtype) and column.nunique() > 2:
                warn(
                    f"The covariate {name!r} has categories, which were used as numbers. For a factor, give "
                    "a formula and data=; for a slope, convert it with .astype(float)."
                )
    return genotypes.order.arranged(table, "covariates")


def _orthonormal(W: Floats) -> Floats:
    """With an intercept, if the columns do not span one."""
    Q, R = np.linalg.qr(np.column_stack([W, np.ones(len(W))]))
    spread = np.linalg.norm(W - W.mean(axis=0), axis=0)
    is_spanned = np.abs(R.diagonal()) <= np.append(
        1e-7 * spread + 1e-13 * np.linalg.norm(W, axis=0), 1e-13 * len(W)
    )
    for j in np.flatnonzero(is_spanned[:-1]):
        raise DataError(
            f"The covariates are collinear in the analysed samples: column {j + 1} is zero, or a "
            "combination of earlier ones. Leave it out."
        )
    return Q[:, :-1] if is_spanned[-1] else Q


@dataclass(frozen=True, eq=False)
class Analysed:
    samples: NDArray[np.bool_]
    response: Floats
    fixed: Floats  # orthonormal columns, which span the intercept
    formula: FormulaCovariates | None
    given: Floats  # the covariates as they were given, and then any intercept that was added

    @classmethod
    def of(
        cls, genotypes: Genotypes, y: Floats, covariates: Any, data: Any, context: Any, report: Report
    ) -> Analysed:
        if data is None if is_formula(covariates) else data is not None or context is not None:
            raise FormulaError(
                "A formula of covariates needs data=, and nothing else takes data= or context=."
            )
        has_phenotype, formula = ~np.isnan(y), None
        if is_formula(covariates):
            formula = FormulaCovariates.of(covariates, data, context, y, genotypes.order)
            samples, W, y = formula.samples, formula.fixed, formula.response
        else:
            W = _read_covariates(genotypes, covariates)
            samples = has_phenotype & ~np.isnan(W).any(axis=1)
            W, y = W[samples], y[samples]
        counts = {
            "no phenotype": (~has_phenotype).sum(),
            "a missing covariate": (has_phenotype & ~samples).sum(),
        }
        report.samples.update(
            {"analysed": len(y)} | {name: int(count) for name, count in counts.items() if count}
        )
        if len(y) < W.shape[1] + 4:
            raise DataError(
                f"Only {len(y)} samples have the phenotype and all {W.shape[1]} covariates, which is too "
                "few. Choose another phenotype, or fewer covariates."
            )
        fixed = _orthonormal(W)
        report.n_covariates = fixed.shape[1]
        return cls(samples, y, fixed, formula, np.column_stack([W, np.ones(len(y))])[:, : fixed.shape[1]])

    def coefficients(self, shifts: Floats, covariance: Floats) -> dict[str, list[float]]:
        """The given covariates' coefficients, from how far those of `fixed` lie from least squares."""
        to_given = np.linalg.inv(self.fixed.T @ self.given)
        return {
            "estimate": (to_given @ (self.fixed.T @ self.response + shifts)).tolist(),
            "std_error": np.sqrt(np.diag(to_given @ covariance @ to_given.T)).tolist(),
        }
