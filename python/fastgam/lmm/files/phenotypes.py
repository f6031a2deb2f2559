"""Reads files of phenotypes and covariates, which may have a header and labels for their rows."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from fastgam.data import Floats
from fastgam.data.files.text_files import PathLike
from fastgam.errors import DataError, warn
from fastgam.lmm.files import text
from fastgam.lmm.files.separators import (
    COMMA,
    MIXED,
    SEMICOLON,
    TAB,
    Row,
    choose_separator,
    is_number,
    is_word,
)
from fastgam.lmm.files.text import Line
from fastgam.lmm.samples import Labels, SampleTable, phenotype_place

UNNAMED = ("", "Unnamed: 0", "...1")  # how pandas and R head a column of row labels
_DEFAULT_NAMES = ("X", "V1", "0")  # of a first column
_IDENTIFIER = re.compile(
    r"#?([fi]?id|index|row\.?names|(sample|subject|individual)([ _.]?(id|name))?)", re.IGNORECASE
)


def is_count(cells: Sequence[str], starts: Collection[int] = (0, 1)) -> bool:
    """Whether the cells count upwards, as default names of rows and columns do."""
    return any(list(cells) == list(map(str, range(start, start + len(cells)))) for start in starts)


def could_be_labels(cells: Sequence[str]) -> bool:
    """Whether the cells are distinct, and each a word or a whole number."""
    return len(set(cells)) == len(cells) and all(cell.isdigit() or is_word(cell) for cell in cells)


def _are_words(cells: Sequence[str]) -> bool:
    return sum(map(is_word, cells)) > sum(map(is_number, cells))


def _holds_all(lines: Sequence[Line], n_samples: int) -> bool:
    """Whether there is a line for each sample, and nothing after those."""
    return len(lines) >= n_samples and not any(line.has_content for line in lines[n_samples:])


class SampleFile:
    """A file that is expected to have `n_samples` rows. Only the cells that are asked for must be numbers."""

    def __init__(self, path: PathLike, n_samples: int) -> None:
        self._path = path
        every = list(text.all_lines(path))
        first_lines = text.head_of(path, (line for line in every if line.has_content))
        self._separator = choose_separator([line.text for line in first_lines])
        written = [line for line in every if line.text.strip(" \x1a") or self._is_empty_row(line)]
        self._rows = [line for line in written if line.number > first_lines[0].number]
        first = self._separator.split(first_lines[0].text)
        body = (self._separator.split(line.text) for line in self._rows if line.has_content)
        self.width = text.filled_width([[bool(cell) for cell in row] for row in body] or [first])
        self._names: Row | None = None
        start = 0  # the number of the header's line, if there is one
        if self._is_header(first, surplus=len(self._rows) + 1 - n_samples):
            self._names, start = self._header_names(first_lines[0]), first_lines[0].number
        if self._names is None or len(first) < self.width:
            text.check_commas(path, first_lines[1:] if start else first_lines, self._separator)
        written = [line for line in written if line.number > start]
        self._rows = self._sample_rows(every[start:], written, n_samples)
        for line in self._rows:
            if line.has_content:
                text.check_width(path, line, self._separator.split(line.text), self.width)

    def _is_empty_row(self, line: Line) -> bool:
        return len(self._separator.split(line.text)) > 1

    def _cells(self, column: int) -> Row:
        rows = (self._separator.split(line.text, column + 1) for line in self._rows)
        return [row[column] if column < len(row) else "" for row in rows]

    def _is_header(self, first: Row, surplus: int) -> bool:
        """Whether the first row is a header. With it, the file has `surplus` more rows than samples."""
        names = first[1:] if first[0] in UNNAMED else first
        if names and is_count(names, [0]):  # as pandas names columns by default
            if len(names) == self.width - 1:
                return surplus == 1 or could_be_labels(self._cells(0))
            if surplus == 1 and not any("." in line.text for line in self._rows):
                warn(f"{self._path} has a row too many, so {' '.join(first)!r} was taken for a header.")
            return surplus == 1
        if surplus == 0 and any(map(is_number, first)):
            return False
        if names and all(map(is_word, names)):
            return True
        second = self._separator.split(self._rows[0].text) if self._rows else []
        has_word_over_number = any(is_word(a) and not is_word(b) for a, b in zip(first, second, strict=False))
        heads_labels = bool(_IDENTIFIER.fullmatch(first[0])) or (first[0] in UNNAMED and surplus == 1)
        return has_word_over_number or heads_labels

    def _header_names(self, header: Line) -> Row | None:
        """A name for each column, or None if the header does not have as many."""
        names = self._separator.split(header.text)
        if len(names) == self.width:
            return names
        if len(names) > self.width and self._separator in (TAB, COMMA, SEMICOLON):
            return names[: self.width]  # the last columns are empty
        loosely_split = MIXED.split(header.text)
        if len(loosely_split) == self.width:
            return loosely_split
        if len(names) == self.width - 1 and could_be_labels(self._cells(0)):  # as R's write.table has it
            return ["", *names]
        return None

    def _sample_rows(self, every: list[Line], written: list[Line], n_samples: int) -> list[Line]:
        """The samples' lines. A row of empty cells is one of them, unless there are enough without it."""
        filled = [line for line in written if line.has_content]
        if len(filled) >= n_samples:
            return filled
        if _holds_all(written, n_samples):
            return written[:n_samples]
        if self.width == 1 and _holds_all(every, n_samples):
            warn(f"{self._path} has too few values, so its blank lines were read as missing. Write NA.")
            return every[:n_samples]
        return written

    def _numbers(self, column: int, way_out: str) -> Floats:
        """A column's numbers. `way_out` is the advice to give if it has none at all."""
        cells = self._cells(column)
        way_out = "" if any(map(is_number, cells)) else way_out
        pairs = zip(self._rows, cells, strict=True)
        values = np.array([text.number(self._path, line, cell, way_out) for line, cell in pairs])
        if (values == -9).any() and not ((values < -5) & (values != -9)).any():
            warn(
                f"Column {column + 1} of {self._path} has -9, which was read as a number. If it means "
                "missing, write NA."
            )
        return values

    @property
    def _has_row_labels(self) -> bool:
        return self._names is not None and self.width > 1 and self._names[0] in UNNAMED

    def _is_named_identifier(self, column: int) -> bool:
        """Whether a column is headed as labels. A trait called ID or index differs by its values."""
        name = "" if self._names is None else self._names[column]
        is_family = name.upper().lstrip("#") == "FID"
        return is_family or (bool(_IDENTIFIER.fullmatch(name)) and could_be_labels(self._cells(column)))

    @property
    def _is_first_column_named(self) -> bool:
        return self._names is not None and self._names[0] not in _DEFAULT_NAMES

    def _starts_with_row_numbers(self) -> bool:
        """Whether the first of several columns holds row numbers, perhaps after filtering or sorting."""
        cells = self._cells(0)
        if self.width == 1 or not could_be_labels(cells) or not all(map(str.isdigit, cells)):
            return False
        numbers = sorted(map(int, cells))
        if numbers == list(map(int, cells)):
            return True
        is_shuffled_count = numbers[-1] - numbers[0] == len(numbers) - 1
        is_quoted = any(line.text.startswith('"') and not line.text.endswith('"') for line in self._rows)
        return is_quoted or (is_shuffled_count and not self._is_first_column_named)

    def _labels(self, used: Collection[int]) -> Labels:
        """The rows' labels: either of the first two columns, or both as a family and its member."""
        columns = {j: self._cells(j) for j in range(min(2, self.width)) if j not in used}
        candidates = [pd.MultiIndex.from_arrays(list(columns.values()))] if len(columns) == 2 else []
        row_numbers = None
        for j, cells in reversed(columns.items()):
            if self._is_named_identifier(j) or _are_words(cells):
                candidates.append(pd.Index(cells, dtype=object))
            elif could_be_labels(cells):
                row_numbers = pd.Index(cells, dtype=object)
        return Labels(candidates, is_from_file=True, row_numbers=row_numbers)

    def phenotype(self, column: object) -> SampleTable:
        """The phenotype in `column`, which counts from 1 after any row labels that the header marks."""
        chosen = phenotype_place(column, self.width) + 1
        place = min(chosen, self.width - 1) if self._has_row_labels else chosen - 1
        if self._has_row_labels and self._names and 1 < chosen < self.width:
            warn(
                f"The row labels of {self._path} are not counted, so its column {chosen} is "
                f"{self._names[place]!r}."
            )
        way_out = "Choose the phenotype's column with -n, or column=."
        if self._is_named_identifier(place) or (place == 0 and self._starts_with_row_numbers()):
            raise DataError(
                f"Column {chosen} of {self._path} labels the rows, and is not a phenotype. {way_out}"
            )
        return SampleTable(self._numbers(place, way_out)[:, None], self._labels([place]))

    def _count_label_columns(self) -> int:
        """How many columns at the start name the rows."""
        count = 0
        for j in range(min(3, self.width - 1)):
            cells = self._cells(j)
            is_marked = self._is_named_identifier(j) or (j == 0 and self._has_row_labels)
            if is_marked or (_are_words(cells) and could_be_labels(cells)):
                if j > count and not (_are_words(self._cells(0)) or len(set(self._cells(0))) == 1):
                    break  # what comes before is not a family's name, but a covariate
                count = j + 1
        if count or not self._starts_with_row_numbers():
            return count
        problem = f"The first column of {self._path} seems only to number the rows"
        if self._is_first_column_named:
            warn(f"{problem}, but was used as a covariate. To pass over it, head it ID.")
            return 0
        warn(f"{problem}, and was not used as a covariate. To use it, give it a header.")
        return 2 if self.width > 2 and self._cells(1) == self._cells(0) else 1  # PLINK often has FID = IID

    def covariates(self) -> SampleTable:
        used = range(self._count_label_columns(), self.width)
        way_out = "Code a factor as columns of 0 and 1, or use a formula in fastgam.lmm.scan."
        return SampleTable(np.column_stack([self._numbers(j, way_out) for j in used]), self._labels(used))
