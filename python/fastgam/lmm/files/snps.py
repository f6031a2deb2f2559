"""Reads what is known of the SNPs: their annotation, and lists of their names."""

import contextlib
import itertools
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import pandas as pd

from fastgam.data import as_float
from fastgam.data.files.text_files import MISSING_NUMBERS, PathLike
from fastgam.errors import DataError, FormulaError, warn
from fastgam.lmm.files import text
from fastgam.lmm.files.phenotypes import UNNAMED, is_count
from fastgam.lmm.files.separators import BLANKS, Row, is_word
from fastgam.lmm.files.text import Line

UNKNOWN = "-9"  # GEMMA's mark for a chromosome or a position that is not known
_HEADINGS = (
    ("rs", "rsid", "snp", "id", "marker", "name"),
    ("ps", "pos", "bp", "position"),
    ("chr", "chrom", "chromosome"),
)


class Snp(NamedTuple):
    """What is known of a SNP. The first five fields are GEMMA's columns."""

    chr: str
    rs: str
    ps: int
    allele1: str
    allele0: str
    is_annotated: bool = True  # its chromosome may be unknown all the same


def position(path: PathLike, line: Line, cell: str) -> int:
    if cell in MISSING_NUMBERS:
        return int(UNKNOWN)
    if not as_float(cell).is_integer():
        raise DataError(f"Line {line.number} of {path} has {cell!r} for a position. Remove any header row.")
    return int(float(cell))


def chromosome_name(value: object) -> str:
    """A chromosome's name as text. pandas turns chromosome 1 into 1.0 in a column that has a gap."""
    return UNKNOWN if pd.isna(value) or str(value) in MISSING_NUMBERS else str(value).removesuffix(".0")


def _has_position(row: Row) -> bool:
    return len(row) >= 3 and not row[0].endswith((",", ";")) and not all(map(is_word, row[1:3]))


def _annotation_columns(first: Row, width: int) -> list[int] | None:
    """Where the name, position and chromosome are, if the first row is a header; or else None."""
    if len(first) == width - 1 and all(map(is_word, first)):
        first = ["", *first]
    names = [name.lower().lstrip("#") for name in first]
    found = [next((names.index(name) for name in choices if name in names), -1) for choices in _HEADINGS]
    if -1 not in found:
        return found
    start = int(first[0] in UNNAMED and len(first) > 3)
    is_header = all(map(is_word, first[start + 1 : start + 3])) or is_count(first[start:], [0])
    return [start, start + 1, start + 2] if is_header else None


def _annotation_rows(path: PathLike) -> Iterator[tuple[str, int, str]]:
    separator, head, lines = text.open_table(path, _has_position, first_number=1)
    header = _annotation_columns(separator.split(head[0].text), width=len(separator.split(head[-1].text)))
    name, place, chromosome = header or (0, 1, 2)
    for line in itertools.islice(lines, header is not None, None):
        cells = separator.split(line.text)
        if len(cells) <= max(name, place, chromosome):
            raise DataError(f"Line {line.number} of {path} must have a SNP, its position and its chromosome.")
        yield cells[name], position(path, line, cells[place]), chromosome_name(cells[chromosome])


class Annotation:
    """Each SNP's position and chromosome. They are kept on disk, so that memory does not grow with them."""

    def __init__(self, given: object) -> None:
        self._given: Any = given  # a path, or any library's table
        self.is_given = given is not None

    def _rows(self) -> Iterator[tuple[str, int, str]]:
        given = self._given
        if text.is_path(given):
            yield from _annotation_rows(given)
            return
        try:
            positions = (int(UNKNOWN if pd.isna(value) else value) for value in given["ps"])
            yield from zip(map(str, given["rs"]), positions, map(chromosome_name, given["chr"]), strict=True)
        except (KeyError, IndexError, TypeError, ValueError):
            raise DataError(
                "annotation must be a file, or a table of rs, ps (whole numbers) and chr."
            ) from None

    @contextlib.contextmanager
    def opened(self) -> Iterator[Callable[[str, str, str], Snp]]:
        """A function that makes a `Snp` of a name and alleles. Leaving it warns if none was annotated."""
        with contextlib.closing(sqlite3.connect("")) as store:
            store.execute("CREATE TABLE snps (rs TEXT PRIMARY KEY, ps, chr) WITHOUT ROWID")
            store.executemany("REPLACE INTO snps VALUES (?, ?, ?)", self._rows() if self.is_given else ())
            was_used = False

            def described(name: str, first: str, second: str) -> Snp:
                nonlocal was_used
                found = store.execute("SELECT ps, chr FROM snps WHERE rs = ?", (name,)).fetchone()
                if found is None:
                    return Snp(UNKNOWN, name, int(UNKNOWN), first, second, is_annotated=False)
                was_used = True
                return Snp(found[1], name, found[0], first, second)

            yield described
        if self.is_given and not was_used:
            warn("The annotation names none of the SNPs, so none has a position. Check its first column.")


def _listed_in_file(path: PathLike) -> Iterator[str]:
    separator, head, lines = text.open_table(path)
    first, last = separator.split(head[0].text), separator.split(head[-1].text)
    has_row_labels = len(last) > 1 and (first[0] in UNNAMED or (len(first) < len(last) and last[0].isdigit()))
    for line in lines:
        cells = separator.split(line.text, 2)
        yield cells[1] if has_row_labels and len(cells) > 1 else cells[0]
        yield BLANKS.split(line.text, 1)[0]  # the whole name, if what seemed a separator is part of it


def listed_names(given: object) -> frozenset[str]:
    """The names in a file's first column, or in a collection. A header among them does no harm."""
    if text.is_path(given):
        return frozenset(_listed_in_file(given))
    if hasattr(given, "columns") or not isinstance(given, Iterable):
        raise FormulaError("snps must be a file or a list of names, such as one column of a table.")
    return frozenset(map(str, given))
