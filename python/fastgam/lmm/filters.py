"""Chooses the SNPs to use, by GEMMA's rules."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from fastgam import checks
from fastgam.data import Floats
from fastgam.errors import DataError, FormulaError
from fastgam.lmm.covariates import Analysed
from fastgam.lmm.files import text
from fastgam.lmm.files.genotypes import Genotypes
from fastgam.lmm.files.snps import UNKNOWN, Snp, chromosome_name, listed_names
from fastgam.lmm.report import Report, count_if_any

UNLISTED, UNPLACED = "not in the list", "on no known chromosome"


@lru_cache(maxsize=2**14)
def hardy_weinberg(n: int, rare: int, mixed: int) -> float:
    """The exact test of Wigginton, Cutler and Abecasis (2005), for `mixed` heterozygotes among n samples."""
    h = np.arange(rare % 2, rare + 1, 2)
    logs = h * np.log(2) - gammaln(h + 1) - gammaln((rare - h) / 2 + 1) - gammaln(n - (rare + h) / 2 + 1)
    chances = np.exp(logs - logs.max())
    return float(chances[chances <= chances[mixed // 2] * (1 + 1e-9)].sum() / chances.sum())


def _equilibrium_p_values(values: Floats) -> Floats:
    """Each row's Hardy-Weinberg p-value. A dosage counts as the nearest genotype."""
    low, high, n = (mask.sum(axis=1) for mask in (values <= 0.5, values >= 1.5, ~np.isnan(values)))
    mixed = n - low - high
    return np.array(list(map(hardy_weinberg, n, 2 * np.minimum(low, high) + mixed, mixed)))


def impute(values: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """Set each row's missing values to its mean, in place. Return the means, and how many were missing."""
    gaps = np.isnan(values)
    if not gaps.any():
        return values.sum(axis=1) / values.shape[1], np.zeros(len(values), np.intp)
    counts = np.count_nonzero(gaps, axis=1)
    means = values.sum(axis=1, where=~gaps) / np.maximum(values.shape[1] - counts, 1)
    np.copyto(values, means[:, None], where=gaps)
    return means, counts


def _share(name: str, value: object, most: float = 1) -> float:
    share = checks.number(name, value)
    if not 0 <= share <= most:
        raise FormulaError(f"{name} must be from 0 to {most:g}, not {value!r}.")
    return share


class Block(NamedTuple):
    snps: list[Snp]  # those that passed, which the last three fields describe too
    everyone: Floats  # (SNPs read, all samples), with missing values
    kept: NDArray[np.bool_]  # which of the SNPs read passed
    analysed: Floats  # (SNPs, analysed samples), imputed
    frequency: Floats
    n_missing: NDArray[np.intp]


@dataclass(frozen=True)
class Filters:
    maf: float | None  # None if the values are not genotypes
    missing: float
    hwe: float
    r2: float
    names: frozenset[str] | None
    chromosome: str | None = None
    is_left_out: bool = False  # whether that is the one chromosome not to use, or the one to use

    @classmethod
    def read(cls, maf: object, missing: object, hwe: object, r2: object, snps: object) -> "Filters":
        if maf is None and hwe:
            raise FormulaError("The Hardy-Weinberg test is for genotypes, and these were said not to be.")
        return cls(
            maf=None if maf is None else _share("maf", maf, 0.5),
            missing=_share("missing", missing),
            hwe=_share("hwe", hwe),
            r2=_share("r2", r2),
            names=None if snps is None else listed_names(snps),
        )

    def within(self, chromosome: object) -> "Filters":
        """These filters, for just the SNPs on a chromosome. None stands for no restriction."""
        name = None if chromosome is None else chromosome_name(chromosome)
        return replace(self, chromosome=name, is_left_out=False)

    def without(self, chromosome: object) -> "Filters":
        return replace(self.within(chromosome), is_left_out=True)

    def _is_unplaced(self, snp: Snp) -> bool:
        # As in GEMMA, a kinship keeps a SNP on chromosome NA, but not one that the annotation lacks.
        return not snp.is_annotated if self.is_left_out else snp.chr == UNKNOWN

    def _wanted(self, genotypes: Genotypes, report: Report, tick: Callable) -> Iterator[tuple[Snp, object]]:
        """The SNPs that pass by their name and chromosome, each with its key. Only these need be read."""
        chosen, has_chromosome = self.chromosome, False
        for snp, key in genotypes.listed():
            tick()
            has_chromosome |= snp.chr == chosen
            if self.names is not None and snp.rs not in self.names:
                report.snps[UNLISTED] += 1
            elif chosen is not None and self._is_unplaced(snp):
                report.snps[UNPLACED] += 1
            elif chosen is not None and (snp.chr == chosen) == self.is_left_out:
                report.snps[f"{'on' if self.is_left_out else 'not on'} chromosome {chosen}"] += 1
            else:
                yield snp, key
        if chosen is not None and not has_chromosome:
            raise DataError(f"No SNP is on chromosome {chosen!r}. Check its name, and the annotation.")

    def _check_range(self, snps: list[Snp], values: Floats) -> None:
        lows, highs = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
        low, high = (-np.inf, np.inf) if self.maf is None else (-1e-3, 2 + 1e-3)
        is_outside = (lows <= low) | (highs >= high)
        if is_outside.any():
            j = is_outside.argmax()
            raise DataError(
                f"SNP {snps[j].rs} has values from {lows[j]:g} to {highs[j]:g}, and genotypes are from 0 "
                "to 2. Mark a missing one as NA, and remove any header row; for other data use maf=None, or "
                "-notsnp."
            )

    def _filtered(self, snps: list[Snp], everyone: Floats, analysed: Analysed, report: Report) -> Block:
        """The block of the SNPs that pass by their values in the analysed samples."""
        values, covariates = everyone.compress(analysed.samples, axis=1), analysed.fixed
        varies = np.fmin.reduce(values, axis=1) < np.fmax.reduce(values, axis=1)
        equilibrium = _equilibrium_p_values(values) if self.hwe else np.ones(len(values))
        means, n_missing = impute(values)
        frequency = means / 2
        is_rare = self.maf is not None and (frequency < self.maf) | (frequency > 1 - self.maf)
        is_explained = False
        if self.r2 < 1 and covariates.shape[1] > 1:
            explained = ((values @ covariates) ** 2).sum(axis=1)
            is_explained = explained > self.r2 * np.einsum("ij,ij->i", values, values)
        failures = {
            f"over {self.missing:g} missing": n_missing / values.shape[1] > self.missing,
            f"minor allele frequency under {self.maf}": is_rare,
            "constant": ~varies,
            f"Hardy-Weinberg p-value under {self.hwe:g}": equilibrium < self.hwe,
            f"r2 with the covariates over {self.r2:g}": is_explained,
        }
        kept = np.ones(len(snps), bool)
        for reason, fails in failures.items():
            count_if_any(report.snps, reason, kept & fails)
            kept &= np.logical_not(fails)
        report.snps["analysed"] += int(kept.sum())
        passed = [snps[j] for j in np.flatnonzero(kept)]
        return Block(passed, everyone, kept, values[kept], frequency[kept], n_missing[kept])

    def blocks(
        self, genotypes: Genotypes, analysed: Analysed, report: Report, progress: bool
    ) -> Generator[Block, None, None]:
        """The SNPs that pass every filter, a block at a time."""
        from tqdm import tqdm

        with tqdm(total=genotypes.n_snps, unit=" SNPs", disable=not progress, mininterval=1) as bar:
            for batch in text.batches(self._wanted(genotypes, report, bar.update), genotypes.block_size):
                snps, everyone = [snp for snp, _ in batch], genotypes.values([key for _, key in batch])
                self._check_range(snps, everyone)
                block = self._filtered(snps, everyone, analysed, report)
                if block.snps:
                    yield block


def check_any_left(report: Report) -> None:
    if not report.snps["analysed"]:
        raise DataError(f"No SNP passes the filters. Loosen them, or check the list of SNPs.\n{report}")
