"""Genotypes from an array, PLINK files or a BIMBAM file, a block of SNPs at a time."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np
import pandas as pd

from fastgam.data import Floats
from fastgam.data.files.text_files import PathLike
from fastgam.errors import DataError, FormulaError
from fastgam.lmm.files import text
from fastgam.lmm.files.phenotypes import is_count
from fastgam.lmm.files.separators import BLANKS, TAB, Row, is_number
from fastgam.lmm.files.snps import UNKNOWN, Annotation, Snp, position
from fastgam.lmm.files.text import Line
from fastgam.lmm.samples import Labels, SampleOrder, as_floats, phenotype_place

_BLOCK_VALUES = 2**21
_Key = TypeVar("_Key")


class Genotypes(ABC, Generic[_Key]):
    name: str  # for messages
    n_samples: int
    n_snps: int | None = None  # if it is known without reading them
    labels = Labels()  # of the samples
    has_phenotypes = False

    @abstractmethod
    def listed(self) -> Iterator[tuple[Snp, _Key]]:
        """Each SNP, with the key by which `values` finds it."""

    @abstractmethod
    def values(self, keys: Sequence[_Key]) -> Floats:
        """The genotypes (SNPs, samples), with NaN for a missing one. The caller may change them."""

    @property
    def block_size(self) -> int:
        return max(_BLOCK_VALUES // self.n_samples, 256)

    @cached_property
    def order(self) -> SampleOrder:
        return SampleOrder(self.name, self.n_samples, self.labels)

    def phenotype(self, column: object) -> Floats:
        raise FormulaError(f"{self.name} holds no phenotypes. Give them too.")


class InMemory(Genotypes[int]):
    name = "The array of genotypes"

    def __init__(self, given: object, annotation: Annotation) -> None:
        marks_gaps = isinstance(given, pd.DataFrame | np.ma.MaskedArray)
        self._values = as_floats(given, "genotypes") if marks_gaps else np.asarray(given)
        self.labels = Labels.of(given)
        if self._values.ndim != 2 or self._values.dtype.kind not in "fiub" or not self._values.size:
            raise DataError(
                "genotypes must be numbers, with a row for each sample and a column for each SNP."
            )
        self.n_samples, self.n_snps = self._values.shape
        self._names, self._annotation = getattr(given, "columns", range(self._values.shape[1])), annotation

    def listed(self) -> Iterator[tuple[Snp, int]]:
        with self._annotation.opened() as described:
            yield from ((described(str(name), "NA", "NA"), j) for j, name in enumerate(self._names))

    def values(self, keys: Sequence[int]) -> Floats:
        return np.ascontiguousarray(self._values[:, keys].T, float)


def _is_bimbam_row(row: Row) -> bool:
    # In "rs1,A,G 0 1 2" and "rs1, A, G, 0 1 2", the first blank does not end the name.
    if len(row) < 4 or row[0].endswith((",", ";")):
        return False
    return not (row[0].count(",") >= 2 and is_number(row[2]))


class Bimbam(Genotypes[Line]):
    def __init__(self, path: PathLike, annotation: Annotation) -> None:
        self.name, self._annotation = os.fspath(path), annotation
        self._separator, first = text.open_table(path, _is_bimbam_row, first_number=3)[:2]
        rows = [self._separator.split(line.text) for line in first]
        self.n_samples = text.filled_width(rows) - 3
        if self.n_samples < 1:
            raise DataError(f"Each line of {path} must have a SNP's name, its two alleles and its genotypes.")
        if len(rows[0]) > 6 and is_count(rows[0][3:], (0, 1, 3, 4)):
            raise DataError(f"{path} has a header row, which numbers the samples. Remove it.")
        unnamed = [
            line._replace(text=line.text.removeprefix(row[0])) for line, row in zip(first, rows, strict=True)
        ]
        text.check_commas(path, unnamed, self._separator)
        self.values([self._cut(first[0])[1]])  # so that a first line which is not numbers is refused at once

    def _cut(self, line: Line) -> tuple[Row, Line]:
        """The SNP's name and alleles, and the rest of its line."""
        *names, rest = self._separator.split(line.text, 3)
        if len(names) < 3:
            raise DataError(
                f"Line {line.number} of {self.name} has no genotypes. Remove any header row, or check that "
                "it is whole."
            )
        return [name or "NA" for name in names], line._replace(text=rest)

    def listed(self) -> Iterator[tuple[Snp, Line]]:
        with self._annotation.opened() as described:
            for names, rest in map(self._cut, text.lines(self.name)):
                yield described(*names), rest

    def values(self, keys: Sequence[Line]) -> Floats:
        return text.numbers(self.name, keys, self._separator, self.n_samples)


def _is_fam_row(row: Row) -> bool:
    """Whether a row could be a .fam's, whose fifth cell is the sex."""
    return len(row) >= 6 and (row[4] in ("0", "1", "2", "-9") or not is_number(row[4]))


class Plink(Genotypes[int]):
    has_phenotypes = True

    def __init__(self, prefix: str, annotation: Annotation) -> None:
        from bed_reader import open_bed

        self.name, self._bim, self._fam = (f"{prefix}.{suffix}" for suffix in ("bed", "bim", "fam"))
        self.n_samples, self.n_snps = (sum(1 for _ in text.lines(path)) for path in (self._fam, self._bim))
        self._annotation = annotation
        if not Path(self.name).is_file():
            raise DataError(f"There is no file {self.name}. Give the name that the three files share.")
        with open(self.name, "rb") as file:
            start, size = file.read(3), file.seek(0, os.SEEK_END)
        if start != b"\x6c\x1b\x01":
            raise DataError(f"{self.name} is not a SNP-major PLINK file. Write it again with --make-bed.")
        expected = 3 + self.n_snps * ((self.n_samples + 3) // 4)  # a byte holds four samples' genotypes
        if size != expected or expected == 3:
            raise DataError(
                f"{self.name} has {size:,} bytes, but {self.n_samples:,} samples and {self.n_snps:,} SNPs "
                f"take {expected:,}. It is truncated, or the .fam or .bim has a header row or other data."
            )
        self._bed = open_bed(Path(self.name), self.n_samples, self.n_snps)

    def _bim_snps(self) -> Iterator[Snp]:
        separator, _, lines = text.open_table(self._bim, lambda row: len(row) == 6, first_number=6)
        for line in lines:
            # Six cells between blanks can be read in no other way, and are far quicker to find.
            cells = line.text.split() if separator in (BLANKS, TAB) and '"' not in line.text else []
            cells = cells if len(cells) == 6 else separator.split(line.text)
            if len(cells) != 6:
                raise DataError(f"Line {line.number} of {self._bim} has {len(cells)} fields. It needs six.")
            chromosome, name, _distance, place, first, second = cells
            yield Snp(chromosome or UNKNOWN, name, position(self._bim, line, place), first, second)

    def listed(self) -> Iterator[tuple[Snp, int]]:
        with self._annotation.opened() as described:
            for j, snp in enumerate(self._bim_snps()):
                other = described(snp.rs, snp.allele1, snp.allele0) if self._annotation.is_given else snp
                if other.chr != UNKNOWN and (other.chr != snp.chr or other.ps not in (snp.ps, int(UNKNOWN))):
                    raise DataError(
                        f"The annotation does not put {snp.rs} where {self._bim} does. Leave out the "
                        "annotation."
                    )
                yield snp, j

    def values(self, keys: Sequence[int]) -> Floats:
        return self._bed.read(np.s_[:, list(keys)], "float64", order="F").T

    @cached_property
    def _fam_rows(self) -> list[tuple[Line, Row]]:
        separator, _, lines = text.open_table(self._fam, _is_fam_row, first_number=5)
        return [(line, separator.split(line.text)) for line in lines]

    @cached_property
    def labels(self) -> Labels:  # type: ignore[override]
        if any(len(row) < 2 for _, row in self._fam_rows):
            return Labels()
        families, samples = ([row[j] for _, row in self._fam_rows] for j in (0, 1))
        both = pd.MultiIndex.from_arrays([families, samples])
        return Labels([both, pd.Index(samples), pd.Index(families)], is_from_file=True)

    def phenotype(self, column: object) -> Floats:
        for line, row in self._fam_rows:
            if len(row) < 6:
                raise DataError(
                    f"Line {line.number} of {self._fam} has no phenotype. Write -9 for a missing one."
                )
            if row[4].lower() == "sex":
                raise DataError(f"{self._fam} has a header row. Remove it.")
        width = max(6, text.filled_width([row for _, row in self._fam_rows]))
        for line, row in self._fam_rows:
            text.check_width(self._fam, line, row, width)
        place = 5 + phenotype_place(column, width - 5)
        values = np.array([text.number(self._fam, line, row[place]) for line, row in self._fam_rows])
        return np.where(values == -9, np.nan, values)


def open_genotypes(given: object, annotation: object = None) -> Genotypes:
    """Open an array, a BIMBAM file, or PLINK files by their .bed or their common name."""
    if not text.is_path(given):
        return InMemory(given, Annotation(annotation))
    name = os.fspath(given)
    if name.endswith(".bed") or (not Path(name).exists() and Path(f"{name}.bed").exists()):
        return Plink(name.removesuffix(".bed"), Annotation(annotation))
    return Bimbam(name, Annotation(annotation))
