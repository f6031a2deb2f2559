"""The analysed samples, with their phenotype and covariates."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastgam.data import Floats, TableLike
from fastgam.errors import DataError, FormulaError, warn
from fastgam.lmm.files import text
from fastgam.lmm.files.genotypes import Genotypes
from fastgam.lmm.files.phenotypes import SampleFile
from fastgam.lmm.formula_covariates import FormulaCovariates, is_formula
from fastgam.lmm.report import Report, count_if_any
from fastgam.lmm.samples import ArrayOrFile, SampleTable, held_table, phenotype_place


def read_phenotype(genotypes: Genotypes, given: ArrayOrFile | None, column: int) -> Floats:
    """Each sample's phenotype, or NaN. `column` counts from 1."""
    if given is None:
        return genotypes.phenotype(column)
    if text.is_path(given):
        table = SampleFile(given, genotypes.n_samples).phenotype(column)
    elif isinstance(given, pd.DataFrame):  # its other columns need not be numbers
        table = held_table(given.iloc[:, phenotype_place(column, given.shape[1])], "phenotype")
    else:
        values, labels = held_table(given, "phenotype")
        table = SampleTable(values[:, [phenotype_place(column, values.shape[1])]], labels)
    return genotypes.order.arranged(table, "phenotype")[:, 0]


def phenotype_for_kinship(genotypes: Genotypes, given: ArrayOrFile | None, column: int) -> Floats:
    """The phenotype, which only chooses a kinship's samples; or zeros, if there is none to choose them."""
    if given is not None or genotypes.has_phenotypes:
        y = read_phenotype(genotypes, given, column)
        if not np.isnan(y).all():
            return y
    elif column != 1:
        raise FormulaError("A phenotype's column was chosen, but there are no phenotypes. Give them too.")
    return np.zeros(genotypes.n_samples)


def _read_covariates(genotypes: Genotypes, given: ArrayOrFile | None) -> Floats:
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
    """An orthonormal basis of the covariates, and of an intercept if they do not span one."""
    Q, R = np.linalg.qr(np.column_stack([W, np.ones(len(W))]))
    spread = np.linalg.norm(W - W.mean(axis=0), axis=0)
    rounding = np.append(1e-7 * spread + 1e-13 * np.linalg.norm(W, axis=0), 1e-13 * len(W))
    is_spanned = np.abs(R.diagonal()) <= rounding
    if is_spanned[:-1].any():
        raise DataError(
            f"The covariates are collinear in the analysed samples: column {is_spanned.argmax() + 1} is "
            "zero, or a combination of earlier ones. Leave it out."
        )
    return Q[:, :-1] if is_spanned[-1] else Q


@dataclass(frozen=True, eq=False)
class Analysed:
    samples: NDArray[np.bool_]  # which of all the samples have the phenotype and every covariate
    response: Floats
    fixed: Floats  # orthonormal columns, which span the intercept
    formula: FormulaCovariates | None
    given: Floats  # the covariates as they were given, and then any intercept that was added

    @classmethod
    def of(
        cls,
        genotypes: Genotypes,
        y: Floats,
        covariates: ArrayOrFile | None,
        report: Report,
        data: TableLike | None = None,
        context: Mapping[str, object] | None = None,
    ) -> "Analysed":
        has_phenotype, formula = ~np.isnan(y), None
        if is_formula(covariates) and data is not None:
            formula = FormulaCovariates.of(covariates, data, context, y, genotypes.order)
            samples, W, y = formula.samples, formula.fixed, formula.response
        elif is_formula(covariates) or data is not None or context is not None:
            raise FormulaError(
                "A formula of covariates needs data=, and nothing else takes data= or context=."
            )
        else:
            W = _read_covariates(genotypes, covariates)
            samples = has_phenotype & ~np.isnan(W).any(axis=1)
            W, y = W[samples], y[samples]
        report.samples["analysed"] = len(y)
        count_if_any(report.samples, "no phenotype", ~has_phenotype)
        count_if_any(report.samples, "a missing covariate", has_phenotype & ~samples)
        if len(y) < W.shape[1] + 4:
            raise DataError(
                f"Only {len(y)} samples have the phenotype and all {W.shape[1]} covariates, which is too "
                "few. Choose another phenotype, or fewer covariates."
            )
        fixed = _orthonormal(W)
        report.n_covariates = fixed.shape[1]
        given = np.column_stack([W, np.ones(len(y))])[:, : fixed.shape[1]]
        return cls(samples=samples, response=y, fixed=fixed, formula=formula, given=given)

    def coefficients(self, shifts: Floats, covariance: Floats) -> dict[str, list[float]]:
        """The given covariates' coefficients, from how far those of `fixed` lie from least squares."""
        to_given = np.linalg.inv(self.fixed.T @ self.given)
        return {
            "estimate": (to_given @ (self.fixed.T @ self.response + shifts)).tolist(),
            "std_error": np.sqrt(np.diag(to_given @ covariance @ to_given.T)).tolist(),
        }
