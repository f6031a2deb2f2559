"""The analysed samples, with their phenotype and covariates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastgam.columns import Floats
from fastgam.errors import DataError, FormulaError
from fastgam.lmm import text
from fastgam.lmm.genotypes import Genotypes
from fastgam.lmm.report import Report
from fastgam.lmm.smooths import FormulaCovariates, is_formula
from fastgam.model import settings


def check_rows(genotypes: Genotypes, name: str, count: int) -> None:
    if count != genotypes.n_samples:
        raise DataError(
            f"{genotypes.name} has {genotypes.n_samples:,} samples, but {name} {count:,} rows. Give a row "
            "for each sample, in the same order, with NA for a missing value."
        )


def read_phenotype(genotypes: Genotypes, given: Any, column: int) -> Floats:
    """`column` counts from 1."""
    table = genotypes.phenotypes() if given is None else text.as_table(given, "phenotype")
    check_rows(genotypes, "the phenotype has", len(table))
    return table[:, settings.count("The phenotype's column", column, 1, table.shape[1]) - 1]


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
            formula = FormulaCovariates.of(covariates, data, context, y)
            samples, W, y = formula.samples, formula.fixed, formula.response
        else:
            W = np.zeros((len(y), 0)) if covariates is None else text.as_table(covariates, "covariates")
            check_rows(genotypes, "the covariates have", len(W))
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
        return cls(samples, y, _orthonormal(W), formula)
