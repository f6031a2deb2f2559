"""Reads the columns that a model names from CSV files, whatever their separator and encoding."""

from __future__ import annotations

import bisect
import csv
import itertools
from array import array
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from fastgam.data.files.csv_cells import CsvColumn
from fastgam.data.files.paths import expanded_paths
from fastgam.data.files.text_files import NotTextError, open_text
from fastgam.data.vector import Vector
from fastgam.errors import DataError, warn

if TYPE_CHECKING:
    from _csv import Reader

_SEPARATORS = ("\t", ";", "|", ",", " ")  # of two that fit equally well, the earlier is less common in a name
_HEADER_LINES = 50


def _reader(lines: Iterable[str], separator: str, strict: bool = False) -> Reader:
    """A reader of rows. A space as the separator stands for any run of spaces."""
    if separator == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _find_header(lines: Sequence[str], wanted: Collection[str]) -> tuple[int, str, list[str]]:
    """The header's place, separator and names. It is the first line with the most of the wanted names."""
    splits = [
        (place, separator, [name.strip() for name in next(_reader([line.lstrip("#")], separator), [])])
        for separator in _SEPARATORS
        for place, line in enumerate(lines)
    ]
    best = max(splits, key=lambda split: len(set(split[2]).intersection(wanted)))
    if set(best[2]).isdisjoint(wanted):  # then an error will list the names that the file does have
        return max((split for split in splits if split[0] == 0), key=lambda split: len(split[2]))
    return best


@dataclass(frozen=True, eq=False)
class _CsvFile:
    path: Path
    separator: str
    names: list[str]
    cells: dict[str, list[str]]  # of the wanted columns
    line_numbers: Sequence[int]


def _rows(
    path: Path, lines: Iterable[str], separator: str, lines_before: int
) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not blank, each with its line's number."""
    reader = _reader(lines, separator, strict=True)
    last = lines_before
    try:
        for row in reader:
            last = lines_before + reader.line_num
            if len(row) > 1 or (row and row[0].strip(" \x1a")):  # DOS ended a file with that character
                yield last, row
    except csv.Error as error:
        raise DataError(f"Line {last + 1} of {path} cannot be read ({error}). Check its quotes.") from None


def _parse(path: Path, file: Iterator[str], wanted: Collection[str]) -> _CsvFile:
    head = list(itertools.islice(file, _HEADER_LINES))
    if not head:
        raise DataError(f"{path} is empty.")
    place, separator, names = _find_header(head, wanted)
    while names and not names[-1]:
        names.pop()
    places = {name: j for j, name in enumerate(names) if name in wanted}
    for name in places:
        if names.count(name) > 1:
            raise DataError(f"{path} has several columns named {name!r}. Rename all but one.")
    cells: dict[str, list[str]] = {name: [] for name in places}
    line_numbers, row_labels, has_labels = array("q"), set(), None
    for number, row in _rows(path, itertools.chain(head[place + 1 :], file), separator, place + 1):
        # R's write.table starts each row with a label, for which the header has no name.
        if has_labels is None:
            has_labels = len(row) == len(names) + 1 and bool(row[-1]) and separator != ","
        values = row
        if has_labels and row[0] not in row_labels:
            row_labels.add(row[0])
            values = row[1:]
        if len(values) < len(names) or any(values[len(names) :]):
            raise DataError(
                f"Line {number} of {path} has {len(row)} fields, and its header has {len(names)}. Look for a "
                "separator in a value that is not quoted, a line of notes, or a file that was cut short."
            )
        line_numbers.append(number)
        for name, j in places.items():
            cells[name].append(values[j])
    return _CsvFile(path, separator, names, cells, line_numbers)


def _read(path: Path, wanted: Collection[str]) -> _CsvFile:
    try:
        with open_text(path) as file:
            return _parse(path, file, wanted)
    except NotTextError:
        raise DataError(
            f"{path} is neither Parquet nor CSV. Read it into a table first, as with pandas.read_excel or "
            "pandas.read_feather, and pass the table."
        ) from None
    except UnicodeError:
        with open_text(path, "cp1252", errors="backslashreplace") as file:
            found = _parse(path, file, wanted)
    for name, cells in found.cells.items():
        if example := next((cell for cell in cells if not cell.isascii()), None):
            warn(
                f"{path} is not in UTF-8, and was read as Windows-1252, which gives {example!r} in the "
                f"column {name!r}. If that is misspelt, save the file as UTF-8."
            )
            break
    return found


def read_csv_files(data: object, wanted: Collection[str]) -> tuple[dict[str, Vector | None], dict[str, str]]:
    """The files' columns end to end, with None for those not wanted; and a sentence on each doubtful kind."""
    files = [_read(path, wanted) for path in expanded_paths(data)]
    starts = [0, *itertools.accumulate(len(file.line_numbers) for file in files)]

    def locate(row: int) -> str:
        j = bisect.bisect_right(starts, row) - 1
        return f"Line {files[j].line_numbers[row - starts[j]]} of {files[j].path}"

    columns: dict[str, Vector | None] = {name: None for file in files for name in file.names}
    doubts = {}
    for name in [name for name in columns if name in wanted]:
        cells = []
        for file in files:
            if name not in file.cells:
                raise DataError(
                    f"{file.path} has no column {name!r}, which others have. Add it, or leave it out."
                )
            cells += file.cells.pop(name)
        column = CsvColumn(name, cells, locate)
        columns[name] = column.vector(files[0].separator)
        if column.doubt:
            doubts[name] = f"The column {name!r} {column.doubt}"
    return columns, doubts
