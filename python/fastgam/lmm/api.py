"""The public functions `kinship` and `scan`, which check their arguments and hand them to a `Study`."""

from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager

import numpy as np
import pandas as pd

from fastgam import checks
from fastgam.data import Floats, TableLike
from fastgam.data.files.text_files import PathLike
from fastgam.errors import FormulaError
from fastgam.lmm.covariates import Analysed, phenotype_for_kinship, read_phenotype
from fastgam.lmm.decomposition import Kinship
from fastgam.lmm.files.genotypes import open_genotypes
from fastgam.lmm.filters import Filters
from fastgam.lmm.formula_covariates import is_formula
from fastgam.lmm.null_model import TESTS
from fastgam.lmm.report import Report
from fastgam.lmm.samples import ArrayOrFile
from fastgam.lmm.study import Study
from fastgam.runtime.progress import waiting_for


def _waiting(reason: str, has_bar: bool) -> AbstractContextManager[None]:
    """The status line of a long call, which would get in the way of a bar."""
    return waiting_for(reason, False if checks.flag("progress", has_bar) else "auto")


@checks.naming_unknown_keywords
def kinship(
    genotypes: ArrayOrFile,
    kind: str = "centred",
    *,
    phenotype: ArrayOrFile | None = None,
    column: int = 1,
    covariates: ArrayOrFile | None = None,
    annotation: TableLike | PathLike | None = None,
    snps: Iterable[str | int] | PathLike | None = None,
    loco: str | int | None = None,
    maf: float | None = 0.01,
    missing: float = 0.05,
    hwe: float = 0.0,
    r2: float = 0.9999,
    progress: bool = False,
) -> Floats:
    """The kinship of all the samples. The arguments that are not listed are those of `scan`.

    Args:
        kind: "centred", or "standardised" for SNPs that are scaled to unit variance too.
        phenotype: It and the covariates only choose the samples on which SNPs are filtered. A phenotype
            with no values leaves out no sample.
        loco: A chromosome to leave out.
    """
    kind = checks.choice("kind", kind, ("centred", "standardised", "centered", "standardized"))
    if is_formula(covariates):
        raise FormulaError("kinship() takes covariates as an array or a file, and not as a formula.")
    if isinstance(loco, bool | np.bool_):
        raise FormulaError("For a kinship, loco names one chromosome. scan(loco=True) goes through them all.")
    filters, report = Filters.read(maf, missing, hwe, r2, snps).without(loco), Report()
    with _waiting("Computing the kinship", progress):
        source = open_genotypes(genotypes, annotation)
        analysed = Analysed.of(source, phenotype_for_kinship(source, phenotype, column), covariates, report)
        return Study(source, analysed, progress).kinship(filters, report, kind.startswith("standard"))


@checks.naming_unknown_keywords
def scan(
    genotypes: ArrayOrFile,
    phenotype: ArrayOrFile | None = None,
    kinship: Kinship | None = None,
    covariates: ArrayOrFile | None = None,
    *,
    test: str = "all",
    column: int = 1,
    data: TableLike | None = None,
    context: Mapping[str, object] | None = None,
    annotation: TableLike | PathLike | None = None,
    snps: Iterable[str | int] | PathLike | None = None,
    loco: str | int | bool | None = None,
    maf: float | None = 0.01,
    missing: float = 0.05,
    hwe: float = 0.0,
    r2: float = 0.9999,
    least_ratio: float = 1e-5,
    most_ratio: float = 1e5,
    progress: bool = False,
) -> pd.DataFrame:
    """Test each SNP. The table has GEMMA's columns, and `at_bound`; its `attrs["report"]` is a `Report`.

    A Series, a DataFrame or a file that names its rows is matched to the samples by those names, if the
    genotypes are a DataFrame or PLINK files. Anything else is matched by position.

    Args:
        genotypes: An array (samples, SNPs) with NaN for a missing one, a BIMBAM file, or PLINK files.
        phenotype: An array or a file, with a row for each sample. By default, that of PLINK's .fam.
        kinship: A matrix, a file or a `Decomposition`. By default, the centred one of these genotypes.
        covariates: An array, a file, or a formula such as "~ sex + s(age)". An intercept is added if need be.
        test: "wald", "lrt", "score" or "all".
        column: Which column of the phenotypes to use, counted from 1.
        data: The table of a formula, with a row for each sample.
        context: What else the formula names.
        annotation: A BIMBAM annotation file, or a table of rs, ps and chr. An array's SNPs count from 0.
        snps: The names of the only SNPs to use, or a file of them.
        loco: The one chromosome to scan, which a default kinship leaves out; or True, for each in turn.
        maf: The least minor allele frequency; or None, if the values are not genotypes from 0 to 2.
        missing: The greatest share of missing genotypes.
        hwe: The least p-value of the Hardy-Weinberg test.
        r2: The greatest uncentred r² with the covariates.
        least_ratio: The lower bound of the genetic variance over the residual one.
        most_ratio: The upper bound of that ratio.
        progress: Whether to show a progress bar. Without one, a terminal or notebook shows a status line.
    """
    test, filters = checks.choice("test", test, TESTS), Filters.read(maf, missing, hwe, r2, snps)
    if isinstance(loco, bool | np.bool_):
        loco = True if loco else None
    with _waiting("Scanning the SNPs", progress):
        source, report = open_genotypes(genotypes, annotation), Report()
        y = read_phenotype(source, phenotype, column)
        study = Study(source, Analysed.of(source, y, covariates, report, data, context), progress)
        blocks = study.scan(kinship, filters, loco, test, (least_ratio, most_ratio), report)
        table = pd.concat(blocks, ignore_index=True)
    table.attrs["report"] = report
    return table
