"""`kinship` and `scan`, and the steps that they share with the command."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from fastgam import checks
from fastgam.data import Floats
from fastgam.errors import DataError, FormulaError
from fastgam.lmm.covariates import Analysed, read_phenotype
from fastgam.lmm.decomposition import Decomposition, decompose
from fastgam.lmm.filters import UNLISTED, UNPLACED, Filters, check_any_left
from fastgam.lmm.genotypes import Genotypes, Plink, open_genotypes
from fastgam.lmm.kinship_files import read_kinship
from fastgam.lmm.null_model import TESTS, NullModel
from fastgam.lmm.relatedness import summed_products
from fastgam.lmm.report import Report
from fastgam.lmm.smooths import is_formula
from fastgam.lmm.snp_files import UNKNOWN
from fastgam.runtime.backend import host_device


def _products(
    source: Genotypes,
    analysed: Analysed,
    filters: Filters,
    is_standardised: bool,
    report: Report,
    progress: bool,
) -> tuple[Floats, int]:
    blocks = filters.blocks(source, analysed.samples, analysed.fixed, report, progress)
    return summed_products(blocks, source.n_samples, is_standardised)


def compute_kinship(
    source: Genotypes,
    phenotype: Any,
    column: int,
    covariates: Any,
    filters: Filters,
    is_standardised: bool,
    report: Report,
    progress: bool,
) -> Floats:
    y = np.zeros(source.n_samples)
    if phenotype is not None or isinstance(source, Plink):
        given = read_phenotype(source, phenotype, column)
        y = y if np.isnan(given).all() else given
    elif column != 1:
        raise FormulaError("A phenotype's column was chosen, but there are no phenotypes. Give them too.")
    analysed = Analysed.of(source, y, covariates, None, None, report)
    total, count = _products(source, analysed, filters, is_standardised, report, progress)
    check_any_left(report)
    total /= count
    return total


@checks.naming_unknown_keywords
def kinship(
    genotypes: Any,
    kind: str = "centred",
    *,
    phenotype: Any = None,
    column: int = 1,
    covariates: Any = None,
    annotation: Any = None,
    snps: Any = None,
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
        phenotype: With the covariates, it decides only the samples on which SNPs are filtered. If it has no
            values, they are all.
        loco: A chromosome to leave out.
    """
    kind = checks.choice("kind", kind, ("centred", "standardised", "centered", "standardized"))
    if is_formula(covariates):
        raise FormulaError("kinship() takes covariates as an array or a file, and not as a formula.")
    if isinstance(loco, bool | np.bool_):
        raise FormulaError("For a kinship, loco names one chromosome. scan(loco=True) goes through them all.")
    filters = Filters.read(maf, missing, hwe, r2, snps).on(loco, is_left_out=True)
    source, shows = open_genotypes(genotypes, annotation), checks.flag("progress", progress)
    return compute_kinship(source, phenotype, column, covariates, filters, kind[0] == "s", Report(), shows)


def _decomposed(source: Genotypes, given: Any, analysed: Analysed) -> Decomposition:
    if not isinstance(given, Decomposition):
        K, labels = read_kinship(given)
        places = source.order.places(labels, len(K), "kinship")
        if not np.array_equal(places, np.arange(len(K))):
            K = K[np.ix_(places, places)]
        return decompose(K, analysed.samples)
    eigen = given.in_order(source.order.places(given.labels, len(given.samples), "kinship"))
    if (eigen.samples != analysed.samples).any() or len(eigen.vectors) != len(given.vectors):
        raise DataError(
            f"The decomposition is of {given.samples.sum():,} samples, which are not the "
            f"{analysed.samples.sum():,} with the phenotype and covariates. Decompose the kinship on those."
        )
    return eigen


def _kinships(
    source: Genotypes, given: Any, analysed: Analysed, filters: Filters, loco: object, progress: bool
) -> Iterator[tuple[Any, Filters]]:
    """Each kinship, with the filters of the SNPs that it serves."""
    if given is not None and loco is True:
        raise FormulaError("loco=True computes a kinship for each chromosome. Leave out kinship.")
    if given is not None:
        yield given, filters.on(loco, is_left_out=False)
        return
    chromosomes: Iterable[object] = [loco]
    if loco is True:
        chromosomes = [
            name for name in dict.fromkeys(snp.chr for snp, _ in source.listed()) if name != UNKNOWN
        ]
        if len(chromosomes) < 2:
            raise DataError("loco=True needs SNPs on two or more chromosomes. Give their annotation.")
    whole = None
    for name in chromosomes:
        if whole is None:
            report = Report()
            total, count = _products(
                source, analysed, filters.on(name, is_left_out=True), False, report, progress
            )
            check_any_left(report)
        if loco is True:  # the sum over all the chromosomes is made once
            own, own_count = _products(source, analysed, filters.on(name, False), False, Report(), progress)
            whole = whole or (total + own, count + own_count)
            total, count = whole[0] - own, whole[1] - own_count
        yield total / max(count, 1), filters.on(name, is_left_out=False)


def scan_blocks(
    source: Genotypes,
    analysed: Analysed,
    given: Any,
    filters: Filters,
    loco: object,
    test: str,
    bounds: tuple[Any, Any],
    report: Report,
    progress: bool,
) -> Iterator[pd.DataFrame]:
    host_device()  # a process that cannot run JAX is refused before the long decomposition
    least = checks.number("The least variance ratio", bounds[0], above=0)
    most, seen = checks.number("The greatest variance ratio", bounds[1], above=least), Counter[str]()
    for matrix, own in _kinships(source, given, analysed, filters, loco, progress):
        null = NullModel.of(analysed, _decomposed(source, matrix, analysed), (least, most), report)
        report.snps = Counter()
        blocks = own.blocks(source, analysed.samples, analysed.fixed, report, progress)
        with contextlib.closing(blocks):
            yield from null.scan(blocks, min(source.block_size, source.n_snps or 2**62), test, report)
        if loco is True:  # each pass sees the whole file, and would count these again
            del report.snps[f"not on chromosome {own.chromosome}"], seen[UNLISTED], seen[UNPLACED]
            report.snps = seen = seen + report.snps
    check_any_left(report)


@checks.naming_unknown_keywords
def scan(
    genotypes: Any,
    phenotype: Any = None,
    kinship: Any = None,
    covariates: Any = None,
    *,
    test: str = "all",
    column: int = 1,
    data: Any = None,
    context: Mapping[str, object] | None = None,
    annotation: Any = None,
    snps: Any = None,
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
        column: Of the phenotypes, counted from 1.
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
        most_ratio: Its upper bound.
        progress: Whether to show a progress bar.
    """
    test, filters = checks.choice("test", test, TESTS), Filters.read(maf, missing, hwe, r2, snps)
    source, report = open_genotypes(genotypes, annotation), Report()
    analysed = Analysed.of(
        source, read_phenotype(source, phenotype, column), covariates, data, context, report
    )
    loco = bool(loco) if isinstance(loco, np.bool_) else loco
    options = (
        None if loco is False else loco,
        test,
        (least_ratio, most_ratio),
        report,
        checks.flag("progress", progress),
    )
    table = pd.concat(scan_blocks(source, analysed, kinship, filters, *options), ignore_index=True)
    table.attrs["report"] = report
    return table
