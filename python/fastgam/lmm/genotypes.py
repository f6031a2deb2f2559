"""Genotypes from an array, PLINK files or a BIMBAM file, a block of SNPs at a time."""

from __future__ import annotations

import contextlib
import itertools
import os
import sqlite3
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fastgam.columns import Floats, as_float
from fastgam.errors import DataError, FormulaError
from fastgam.lmm import text
from fastgam.lmm.text import Line, PathLike

_BLOCK_VALUES = 2**21


class Snp(NamedTuple):
    """As GEMMA names its columns, and marks what is unknown."""

    chr: str
    rs: str
    ps: int
    allele1: str
    allele0: str


def _position(path: PathLike, line: Line, field: str) -> int:
    if field != "NA" and not as_float(field).is_integer():
        raise DataError(f"Line {line.number} of {path} has {field!r} for a position. Remove any header row.")
    return -9 if field == "NA" else int(float(field))


class Annotation:
    """Each SNP's position and chromosome. They are kept on disk, so that memory does not grow with them."""

    def __init__(self, given: Any) -> None:
        self._given = given

    def _rows(self) -> Iterator[tuple[str, int, str]]:
        if not text.is_path(given := self._given):
            try:
                yield from zip(
                    map(str, given["rs"]), map(int, given["ps"]), map(str, given["chr"]), strict=True
                )
            except (KeyError, IndexError, TypeError, ValueError):
                raise DataError(
                    "annotation must be a file, or a table of rs, ps (whole numbers) and chr."
                ) from None
            return
        for j, line in enumerate(text.lines(given)):
            if len(fields := line.fields) < 3:
                raise DataError(
                    f"Line {line.number} of {given} must have a SNP, its position and its chromosome."
                )
            if j or fields[1] == "NA" or not np.isnan(as_float(fields[1])):  # or else it is a header
                yield fields[0], _position(given, line, fields[1]), "-9" if fields[2] == "NA" else fields[2]

    @contextlib.contextmanager
    def opened(self) -> Iterator[Callable[[str, str, str], Snp]]:
        """A function of a SNP's name and alleles."""
        with contextlib.closing(sqlite3.connect("")) as store:
            store.execute("CREATE TABLE snps (rs TEXT PRIMARY KEY, ps, chr) WITHOUT ROWID")
            store.executemany(
                "REPLACE INTO snps VALUES (?, ?, ?)", () if self._given is None else self._rows()
            )

            def described(name: str, first: str, second: str) -> Snp:
                found = store.execute("SELECT ps, chr FROM snps WHERE rs = ?", (name,)).fetchone()
                return Snp(found[1] if found else "-9", name, found[0] if found else -9, first, second)

            yield described


class Genotypes(ABC):
    name: str
    n_samples: int
    n_snps: int | None = None  # if it is known without reading them

    @abstractmethod
    def listed(self) -> Iterator[tuple[Snp, Any]]:
        """Each SNP, with what `values` needs to find it."""

    @abstractmethod
    def values(self, keys: Sequence[Any]) -> Floats:
        """(SNPs, samples), with NaN for a missing one. The caller may change it."""

    @property
    def block_size(self) -> int:
        return max(_BLOCK_VALUES // self.n_samples, 256)

    def phenotypes(self) -> Floats:
        raise FormulaError(f"{self.name} holds no phenotypes. Give them too.")


class Held(Genotypes):
    name = "The array of genotypes"

    def __init__(self, given: Any, annotation: Annotation) -> None:
        self._values = given.to_numpy(float, na_value=np.nan) if hasattr(given, "iloc") else np.asarray(given)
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


class Bimbam(Genotypes):
    def __init__(self, path: PathLike, annotation: Annotation) -> None:
        self.name, self._annotation = os.fspath(path), annotation
        first = list(itertools.islice(text.lines(path), 20))
        if not first or (n := len(first[0].fields) - 3) < 1:
            raise DataError(f"Each line of {path} must have a SNP's name, its two alleles and its genotypes.")
        text.check_commas(
            path, [line._replace(text=line.text.removeprefix(line.fields[0])) for line in first]
        )
        self.n_samples = n
        text.numbers(path, first[:1], [" ".join(first[0].fields[3:])], n)

    def listed(self) -> Iterator[tuple[Snp, tuple[Line, str]]]:
        with self._annotation.opened() as described:
            for line in text.lines(self.name):
                if len(parts := line.split(3)) < 4:
                    raise DataError(f"Line {line.number} of {self.name} has no genotypes. Was it cut short?")
                yield described(*parts[:3]), (line._replace(text=""), parts[3])

    def values(self, keys: Sequence[tuple[Line, str]]) -> Floats:
        return text.numbers(self.name, [line for line, _ in keys], [own for _, own in keys], self.n_samples)


class Plink(Genotypes):
    def __init__(self, prefix: str) -> None:
        from bed_reader import open_bed

        self.name, self._bim, self._fam = (f"{prefix}.{suffix}" for suffix in ("bed", "bim", "fam"))
        self.n_samples, self.n_snps = (sum(1 for _ in text.lines(path)) for path in (self._fam, self._bim))
        if not Path(self.name).is_file():
            raise DataError(f"There is no file {self.name}. Give the name that the three files share.")
        with open(self.name, "rb") as file:
            start, size = file.read(3), file.seek(0, os.SEEK_END)
        if start != b"\x6c\x1b\x01":
            raise DataError(f"{self.name} is not a SNP-major PLINK file. Write it again with --make-bed.")
        if size != (expected := 3 + self.n_snps * -(-self.n_samples // 4)) or expected == 3:
            raise DataError(
                f"{self.name} has {size:,} bytes, but {self.n_samples:,} samples and {self.n_snps:,} SNPs "
                f"take {expected:,}. It is truncated, or the .fam or .bim has a header row or other data."
            )
        self._bed = open_bed(Path(self.name), self.n_samples, self.n_snps)

    def listed(self) -> Iterator[tuple[Snp, int]]:
        for j, line in enumerate(text.lines(self._bim)):
            # An allele can hold a comma.
            if len(fields := line.text.split()) != 6 and len(fields := line.fields) != 6:
                raise DataError(f"Line {line.number} of {self._bim} has {len(fields)} fields. It needs six.")
            yield Snp(fields[0], fields[1], _position(self._bim, line, fields[3]), fields[4], fields[5]), j

    def values(self, keys: Sequence[int]) -> Floats:
        return self._bed.read(np.s_[:, list(keys)], "float64", order="F").T

    def phenotypes(self) -> Floats:
        some = list(text.lines(self._fam))
        for line in (line for line in some if len(line.fields) < 6):
            raise DataError(
                f"Line {line.number} of {self._fam} has no phenotype. Write -9 for a missing one."
            )
        if np.isnan(as_float(some[0].fields[4])) and some[0].fields[4].lower() == "sex":
            raise DataError(f"{self._fam} has a header row. Remove it.")
        text.check_commas(self._fam, some)
        values = text.numbers(
            self._fam, some, [" ".join(line.fields[5:]) for line in some], len(some[0].fields) - 5
        )
        return np.where(values == -9, np.nan, values)


def open_genotypes(given: Any, annotation: Any = None) -> Genotypes:
    """An array, a BIMBAM file, or PLINK files by their .bed or their common name."""
    if not text.is_path(given):
        return Held(given, Annotation(annotation))
    name = os.fspath(given)
    if not (name.endswith(".bed") or (not Path(name).exists() and Path(f"{name}.bed").exists())):
        return Bimbam(name, Annotation(annotation))
    if annotation is not None:
        raise FormulaError("PLINK's .bim has the SNPs' positions already. Leave out the annotation.")
    return Plink(name.removesuffix(".bed"))
