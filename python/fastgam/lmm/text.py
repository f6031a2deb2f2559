"""Reads text files whose fields are separated by spaces, tabs, commas or semicolons. They may be gzipped."""

from __future__ import annotations

import codecs
import gzip
import io
import itertools
import os
import re
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fastgam.columns import Floats, as_float
from fastgam.errors import DataError, warn
from fastgam.ops.host import parsed_numbers

PathLike: TypeAlias = str | os.PathLike[str]
_MISSING = ("NA", "NaN", "nan")
_SEPARATOR = re.compile(r'[ \t,;"]+')
_PAIR = re.compile(r"-?\d+,\d+([eE][-+]?\d+)?")
_LINES_AT_ONCE = 256


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


class Line(NamedTuple):
    number: int
    text: str

    def split(self, most: int) -> list[str]:
        """So many fields, and then the rest."""
        return _SEPARATOR.split(self.text.lstrip('"'), most)

    @property
    def fields(self) -> list[str]:
        return _SEPARATOR.sub(" ", self.text).split()


def lines(path: PathLike) -> Iterator[Line]:
    """Those that are not blank."""
    try:
        with open(path, "rb") as raw:
            stream: Any = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            is_wide = stream.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
            with io.TextIOWrapper(stream, "utf-16" if is_wide else "utf-8-sig") as file:
                for number, text in enumerate(file, 1):
                    if text.strip(" \t\n,;"):
                        yield Line(number, text.strip())
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"{path} cannot be read: {reason}. Check its name, and that it is whole.") from error
    except UnicodeError as error:
        raise DataError(
            f"{path} is not text in UTF-8. Save it so, or check that it is the right file."
        ) from error


def batches(items: Iterable[Any], size: int) -> Iterator[list[Any]]:
    remaining = iter(items)
    while batch := list(itertools.islice(remaining, size)):
        yield batch


def _commas(path: PathLike, line: Line, value: str) -> DataError:
    return DataError(
        f"Line {line.number} of {path} seems to have decimal commas, as in {value!r}. Write decimal points."
    )


def check_commas(path: PathLike, some: Sequence[Line]) -> None:
    """Commas between digits are decimal if something else separates the fields, or if no integer looks so."""
    if any("." in line.text for line in some[1:] or some):
        return
    pairs = [(line, part) for line in some for part in re.split(r",?\s+|;", line.text[:2000])[:50]]
    if not (pairs := [(line, part) for line, part in pairs if _PAIR.fullmatch(part)]):
        return
    is_ragged = any("," not in line.text for line in some[1:])
    for line, part in pairs:
        if part != line.text or is_ragged or re.search(r"^-0,|,0\d|[eE]", part):
            raise _commas(path, line, part)
    if len(pairs) >= len(some) - 1 and any(int(part.split(",")[1]) > 2 for _, part in pairs):
        warn(
            f"{path} was read as two columns, with {pairs[0][1]!r} as two numbers. If it is one, write a "
            "point."
        )


def numbers(path: PathLike, some: Sequence[Line], texts: Sequence[str], width: int) -> Floats:
    """The `width` numbers in each text, which is all or part of its line. NA is missing."""
    if (values := parsed_numbers(texts, width)) is not None:
        return values
    for line, own in zip(some, texts, strict=True):
        fields = Line(line.number, own).fields
        for field in (
            f for f in fields if f not in _MISSING and not (np.isfinite(as_float(f)) and "_" not in f)
        ):
            way_out = (
                "If it is a header row, remove it." if line.number == 1 else "Write NA for a missing value."
            )
            raise DataError(
                f"Line {line.number} of {path} has {field!r}, which is not a finite number. {way_out}"
            )
        if (count := len(fields)) != width:
            raise DataError(
                f"Line {line.number} of {path} has {count:,} values, and earlier ones have {width:,}. Look "
                "for an empty field, which should be NA; decimal commas; or a file that was cut short."
            )
    raise DataError(f"{path} has numbers that cannot be read, from line {some[0].number} on. Write it again.")


def read_table(path: PathLike) -> Floats:
    """A matrix of numbers. A header row is passed over."""
    parts: list[Floats] = []
    for some in batches(lines(path), _LINES_AT_ONCE):
        if not parts and all(f not in _MISSING and np.isnan(as_float(f)) for f in some[0].fields):
            some = some[1:]
        if some and not parts:
            check_commas(path, some)
        if some:
            width = parts[0].shape[1] if parts else len(some[0].fields)
            parts.append(numbers(path, some, [line.text for line in some], width))
    if not parts:
        raise DataError(f"{path} has no numbers. Check that it is the right file.")
    return np.vstack(parts)


def as_table(given: Any, name: str) -> Floats:
    """A file's or an array's numbers, as a matrix."""
    if is_path(given):
        return read_table(given)
    try:
        values = (
            given.to_numpy(float, na_value=np.nan) if hasattr(given, "iloc") else np.asarray(given, float)
        )
    except (TypeError, ValueError) as error:
        raise DataError(f"The {name} must be numbers, with NaN for a missing one: {error}.") from None
    if values.ndim not in (1, 2) or values.size == 0 or np.isinf(values).any():
        raise DataError(f"The {name} must be finite numbers, with a row for each sample.")
    return values.reshape(len(values), -1)
