"""Computes a kinship or runs a scan, for the Python functions and the command alike."""

import contextlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fastgam import checks
from fastgam.data import Floats
from fastgam.errors import DataError, FormulaError
from fastgam.lmm.covariates import Analysed
from fastgam.lmm.decomposition import Decomposition, Kinship, check_memory, decompose
from fastgam.lmm.files.genotypes import Genotypes
from fastgam.lmm.files.kinships import read_kinship
from fastgam.lmm.files.snps import UNKNOWN
from fastgam.lmm.filters import UNLISTED, UNPLACED, Filters, check_any_left, impute
from fastgam.lmm.null_model import NullModel
from fastgam.lmm.report import Report
from fastgam.runtime.backend import host_device


@dataclass(frozen=True, eq=False)
class Study:
    """Genotypes, with the samples that are analysed. Each method writes what it did in the given report."""

    genotypes: Genotypes
    analysed: Analysed
    progress: bool

    def _products(self, filters: Filters, report: Report, standardise: bool = False) -> tuple[Floats, int]:
        """Σ x xᵀ over the SNPs that pass, each centred on all the samples; and their number."""
        n = self.genotypes.n_samples
        check_memory(n, copies=2)
        total, product, count = np.zeros((n, n)), np.empty((n, n)), 0
        for block in filters.blocks(self.genotypes, self.analysed, report, self.progress):
            values = block.everyone[block.kept]
            values -= impute(values)[0][:, None]
            if standardise:
                values /= np.sqrt(np.einsum("ij,ij->i", values, values) / n)[:, None]
            total += np.matmul(values.T, values, out=product)
            count += len(values)
        return total, count

    def kinship(self, filters: Filters, report: Report, standardise: bool = False) -> Floats:
        total, count = self._products(filters, report, standardise)
        check_any_left(report)
        total /= count
        return total

    def _leaving_each_out(self, filters: Filters) -> Iterator[tuple[str, Floats]]:
        """Each chromosome, with the kinship of the others. The sum over all of them is made only once."""
        names = list(dict.fromkeys(snp.chr for snp, _ in self.genotypes.listed() if snp.chr != UNKNOWN))
        if len(names) < 2:
            raise DataError("loco=True needs SNPs on two or more chromosomes. Give their annotation.")
        report = Report()
        total, count = self._products(filters.without(names[0]), report)
        check_any_left(report)
        for name in names:
            part, part_count = self._products(filters.within(name), Report())
            if name == names[0]:
                total, count = total + part, count + part_count
            yield name, (total - part) / max(count - part_count, 1)

    def _kinships(self, given: Kinship | None, filters: Filters, loco: object) -> Iterator[tuple]:
        """Each chromosome to scan, or None for them all, with its kinship."""
        if loco is not True:
            yield loco, self.kinship(filters.without(loco), Report()) if given is None else given
        elif given is None:
            yield from self._leaving_each_out(filters)
        else:
            raise FormulaError("loco=True computes a kinship for each chromosome. Leave out kinship.")

    def _decomposed(self, given: Kinship) -> Decomposition:
        """The kinship's decomposition on the analysed samples, in the genotypes' order."""
        order, samples = self.genotypes.order, self.analysed.samples
        if not isinstance(given, Decomposition):
            K, labels = read_kinship(given)
            places = order.places(labels, len(K), "kinship")
            if not np.array_equal(places, np.arange(len(K))):
                K = K[np.ix_(places, places)]
            return decompose(K, samples)
        eigen = given.in_order(order.places(given.labels, len(given.samples), "kinship"))
        if (eigen.samples != samples).any() or len(eigen.vectors) != len(given.vectors):
            raise DataError(
                f"The decomposition is of {given.samples.sum():,} samples, which are not the "
                f"{samples.sum():,} with the phenotype and covariates. Decompose the kinship on those."
            )
        return eigen

    def scan(
        self, given: Kinship | None, filters: Filters, loco: object, test: str, bounds: tuple, report: Report
    ) -> Iterator[pd.DataFrame]:
        """A table of tests for each block of SNPs. `bounds` are those of the variance ratio."""
        host_device()  # a process that cannot run JAX is refused before the long decomposition
        least = checks.number("The least variance ratio", bounds[0], above=0)
        most = checks.number("The greatest variance ratio", bounds[1], above=least)
        block_size = min(self.genotypes.block_size, self.genotypes.n_snps or 2**62)
        seen: Counter[str] = Counter()
        for chromosome, kinship in self._kinships(given, filters, loco):
            scanned = filters.within(chromosome)
            null = NullModel.of(self.analysed, self._decomposed(kinship), (least, most), report)
            report.snps = Counter()
            blocks = scanned.blocks(self.genotypes, self.analysed, report, self.progress)
            with contextlib.closing(blocks):
                yield from null.scan(blocks, block_size, test, report)
            if loco is True:  # each pass sees the whole file, and would count these again
                del report.snps[f"not on chromosome {scanned.chromosome}"], seen[UNLISTED], seen[UNPLACED]
                report.snps = seen = seen + report.snps
        check_any_left(report)
