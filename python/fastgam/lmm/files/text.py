"""Reads the lines of an association study's text files, and the numbers in them."""

import itertools
import os
import re
import statistics
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeGuard, TypeVar

import numpy as np

from fastgam.data import Floats
from fastgam.data.files.text_files import MISSING_NUMBERS, PathLike, open_text
from fastgam.errors import DataError, warn
from fastgam.lmm.files.separators import COMMA, DECIMAL_COMMA, MIXED, Separator, choose_separator, is_number
from fastgam.ops.host import parsed_numbers

_HEAD_LINES, _HEAD_CHARACTERS = 256, 2**18
_MOST_TITLE_LINES = 5
_Item = TypeVar("_Item")


def is_path(value: object) -> TypeGuard[PathLike]:
    return isinstance(value, str | os.PathLike)


class Line(NamedTuple):
    number: int
    text: str

    @property
    def has_content(self) -> bool:
        return bool(self.text.lstrip(" \t,;\x1a"))


def all_lines(path: PathLike) -> Iterator[Line]:
    """Every line of a file. Bytes that are not UTF-8 can only be in names, and are kept there as escapes."""
    with open_text(path, errors="backslashreplace") as file:
        for number, text in enumerate(file, 1):
            yield Line(number, text.removesuffix("\n"))


def lines(path: PathLike) -> Iterator[Line]:
    """The lines that hold more than separators."""
    return (line for line in all_lines(path) if line.has_content)


def head_of(path: PathLike, remaining: Iterable[Line]) -> list[Line]:
    """Take enough of a file's first lines to tell how it is laid out."""
    found, size = [], 0
    for line in itertools.islice(remaining, _HEAD_LINES):
        found.append(line)
        size += len(line.text)
        if size > _HEAD_CHARACTERS and len(found) > 3:
            break
    if not found:
        raise DataError(f"{path} is empty. Check that it is the right file.")
    return found


def open_table(
    path: PathLike, is_plausible: Callable[[list[str]], bool] = bool, first_number: int = 0
) -> tuple[Separator, list[Line], Iterator[Line]]:
    """A file's separator, head and lines with content. It is opened only once, since it may be a pipe."""
    remaining = lines(path)
    head = head_of(path, remaining)
    separator = choose_separator([line.text for line in head], is_plausible, first_number)
    return separator, head, itertools.chain(head, remaining)


def batches(items: Iterable[_Item], size: int) -> Iterator[list[_Item]]:
    remaining = iter(items)
    while batch := list(itertools.islice(remaining, size)):
        yield batch


def _decimal_comma_error(path: PathLike, line: Line, value: str) -> DataError:
    return DataError(
        f"Line {line.number} of {path} seems to have decimal commas, as in {value!r}. Write decimal points."
    )


def check_commas(path: PathLike, some: Sequence[Line], separator: Separator) -> None:
    """Refuse commas as decimal if something else separates too, or if no two integers would be so written."""
    if separator not in (COMMA, MIXED) or any("." in line.text for line in some[1:] or some):
        return
    pairs = [(line, part) for line in some for part in re.split(r",?\s+|;", line.text[:2000])[:50]]
    pairs = [(line, part) for line, part in pairs if DECIMAL_COMMA.fullmatch(part)]
    is_ragged = any("," not in line.text for line in some[1:])
    for line, part in pairs:
        if part != line.text.strip() or is_ragged or re.search(r"^-0,|,0\d|[eE]", part):
            raise _decimal_comma_error(path, line, part)
    if len(pairs) >= len(some) - 1 and any(int(part.split(",")[1]) > 2 for _, part in pairs):
        warn(
            f"{path} was read as two columns, with {pairs[0][1]!r} as two numbers. If it is one, write a "
            "point."
        )


def number(path: PathLike, line: Line, cell: str, way_out: str = "") -> float:
    """The number in a cell of the line, or NaN if it is empty or marked as missing."""
    if cell in MISSING_NUMBERS:
        return np.nan
    if is_number(cell):
        return float(cell)
    if DECIMAL_COMMA.fullmatch(cell):
        raise _decimal_comma_error(path, line, cell)
    if not way_out:
        way_out = "Write NA for a missing value."
        if line.number <= _MOST_TITLE_LINES:
            way_out += " If it is in a header row, remove that, or any title above it."
    raise DataError(f"Line {line.number} of {path} has {cell!r}, which is not a finite number. {way_out}")


def check_width(path: PathLike, line: Line, cells: Sequence[str], width: int) -> None:
    """Refuse a line with too few cells or too many. Empty cells beyond the last column do no harm."""
    if len(cells) < width or any(cells[width:]):
        raise DataError(
            f"Line {line.number} of {path} has {len(cells):,} values, and others have {width:,}. Look for "
            "a gap that should be NA, a separator in a name, decimal commas, or a file that was cut short."
        )


def numbers(path: PathLike, some: Sequence[Line], separator: Separator, width: int) -> Floats:
    """The `width` numbers in each line, of which the caller has cut off any names."""
    values = parsed_numbers([line.text for line in some], width)
    if values is not None:
        return values
    # The compiled reader passes over empty cells, and so finds too few in a line that has any.
    values = np.empty((len(some), width))
    for row, line in zip(values, some, strict=True):
        cells = separator.split(line.text)
        filled = " ".join("NA" if cell in MISSING_NUMBERS else cell for cell in cells[:width])
        parsed = parsed_numbers([filled], width) if len(cells) >= width else None
        found = [number(path, line, cell) for cell in cells] if parsed is None else parsed[0]
        check_width(path, line, cells, width)
        row[:] = found[:width]
    return values


def filled_width(rows: Sequence[Sequence[object]]) -> int:
    """The commonest number of cells, less any that a separator at the end of every line leaves empty."""
    width = statistics.mode(map(len, rows))
    while width > 1 and not any(any(row[width - 1 : width]) for row in rows):
        width -= 1
    return width
