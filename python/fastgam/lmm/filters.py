"""Chooses the SNPs to use, by GEMMA's rules."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from fastgam import checks
from fastgam.data import Floats
from fastgam.errors import DataError, FormulaError
from fastgam.lmm import text
from fastgam.lmm.genotypes import Genotypes
from fastgam.lmm.report import Report
from fastgam.lmm.snp_files import UNKNOWN, Snp, chromosome_name, listed_names

UNLISTED, UNPLACED = "not in the list", "on no known chromosome"


@lru_cache(maxsize=2**14)
def hardy_weinberg(n: int, rare: int, mixed: int) -> float:
    """The exact test of Wigginton, Cutler and Abecasis (2005), for so many heterozygotes."""
    h = np.arange(rare % 2, rare + 1, 2)
    logs = h * np.log(2) - gammaln(h + 1) - gammaln((rare - h) / 2 + 1) - gammaln(n - (rare + h) / 2 + 1)
    chances = np.exp(logs - logs.max())
    return float(chances[chances <= chances[mixed // 2] * (1 + 1e-9)].sum() / chances.sum())


def _equilibrium(values: Floats) -> Floats:
    """A dosage counts as the nearest genotype."""
    low, high, n = (own.sum(axis=1) for own in (values <= 0.5, values >= 1.5, ~np.isnan(values)))
    mixed = n - low - high
    return np.array(list(map(hardy_weinberg, n, 2 * np.minimum(low, high) + mixed, mixed)))


def imputed(values: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """Sets each row's missing values to its mean, in place. Returns the means, and how many were missing."""
    gaps = np.isnan(values)
    counts = np.count_nonzero(gaps, axis=1) if gaps.any() else np.zeros(len(values), np.intp)
    means = (values.sum(axis=1, where=~gaps) if counts.any() else values.sum(axis=1)) / np.maximum(
        values.shape[1] - counts, 1
    )
    if counts.any():
        np.copyto(values, means[:, None], where=gaps)
    return means, counts


def _share(name: str, value: object, most: float = 1) -> float:
    if not 0 <= (share := checks.number(name, value)) <= most:
        raise FormulaError(f"{name} must be from 0 to {most:g}, not {value!r}.")
    return share


class Block(NamedTuple):
    snps: list[Snp]
    everyone: Floats  # (SNPs read, all samples), with missing values
    kept: NDArray[np.bool_]  # which of those the rest is of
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
    def read(cls, maf: Any, missing: Any, hwe: Any, r2: Any, snps: Any) -> Filters:
        if maf is None and hwe:
            raise FormulaError("The Hardy-Weinberg test is for genotypes, and these were said not to be.")
        return cls(
            None if maf is None else _share("maf", maf, 0.5),
            _share("missing", missing),
            _share("hwe", hwe),
            _share("r2", r2),
            None if snps is None else listed_names(snps),
        )

    def on(self, chromosome: object, is_left_out: bool) -> Filters:
        return replace(
            self,
            chromosome=None if chromosome is None else chromosome_name(chromosome),
            is_left_out=is_left_out,
        )

    def _is_unplaced(self, snp: Snp) -> bool:
        """As in GEMMA, a kinship keeps a SNP on chromosome NA, but not one that the annotation lacks."""
        return not snp.is_annotated if self.is_left_out else snp.chr == UNKNOWN

    def _wanted(self, genotypes: Genotypes, report: Report, bar: Any) -> Iterator[tuple[Snp, Any]]:
        has_chromosome = self.chromosome is None
        for snp, key in genotypes.listed():
            bar.update()
            has_chromosome |= snp.chr == self.chromosome
            if self.names is not None and snp.rs not in self.names:
                report.snps[UNLISTED] += 1
            elif self.chromosome is not None and self._is_unplaced(snp):
                report.snps[UNPLACED] += 1
            elif self.chromosome is not None and (snp.chr == self.chromosome) == self.is_left_out:
                report.snps[f"{'on' if self.is_left_out else 'not on'} chromosome {self.chromosome}"] += 1
            else:
                yield snp, key
        if not has_chromosome:
            raise DataError(
                f"No SNP is on chromosome {self.chromosome!r}. Check its name, and the annotation."
            )

    def _check(self, snps: list[Snp], lows: Floats, highs: Floats) -> None:
        low, high = (-np.inf, np.inf) if self.maf is None else (-1e-3, 2 + 1e-3)
        for j in np.flatnonzero((lows <= low) | (highs >= high))[:1]:
            raise DataError(
                f"SNP {snps[j].rs} has values from {lows[j]:g} to {highs[j]:g}, and genotypes are from 0 "
                "to 2. Mark a missing one as NA, and remove any header row; for other data use maf=None, or "
                "-notsnp."
            )

    def blocks(
        self,
        genotypes: Genotypes,
        samples: NDArray[np.bool_],
        covariates: Floats,
        report: Report,
        progress: bool,
    ) -> Generator[Block, None, None]:
        """The SNPs that pass on the given samples, whose `covariates` are orthonormal."""
        from tqdm import tqdm

        with tqdm(total=genotypes.n_snps, unit=" SNPs", disable=not progress, mininterval=1) as bar:
            for batch in text.batches(self._wanted(genotypes, report, bar), genotypes.block_size):
                snps, everyone = [snp for snp, _ in batch], genotypes.values([key for _, key in batch])
                self._check(snps, np.fmin.reduce(everyone, axis=1), np.fmax.reduce(everyone, axis=1))
                values = everyone.compress(samples, axis=1)
                varies = np.fmin.reduce(values, axis=1) < np.fmax.reduce(values, axis=1)
                equilibrium = _equilibrium(values) if self.hwe else np.ones(len(values))
                means, gaps = imputed(values)
                explained = ((values @ covariates) ** 2).sum(axis=1) * (covariates.shape[1] > 1)
                failures = {
                    f"over {self.missing:g} missing": gaps / values.shape[1] > self.missing,
                    f"minor allele frequency under {self.maf}": self.maf is not None
                    and (means / 2 < self.maf) | (means / 2 > 1 - self.maf),
                    "constant": ~varies,
                    f"Hardy-Weinberg p-value under {self.hwe:g}": equilibrium < self.hwe,
                    f"r2 with the covariates over {self.r2:g}": self.r2 < 1
                    and explained > self.r2 * np.einsum("ij,ij->i", values, values),
                }
                kept = np.ones(len(snps), bool)
                for reason, fails in failures.items():
                    report.snps.update({reason: count} if (count := int((kept & fails).sum())) else {})
                    kept &= np.logical_not(fails)
                report.snps["analysed"] += int(kept.sum())
                if kept.any():
                    passed = [snps[j] for j in np.flatnonzero(kept)]
                    yield Block(passed, everyone, kept, values[kept], means[kept] / 2, gaps[kept])


def check_any_left(report: Report) -> None:
    if not report.snps["analysed"]:
        raise DataError(f"No SNP passes the filters. Loosen them, or check the list of SNPs.\n{report}")
