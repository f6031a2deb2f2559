"""Decides what kind of column the cells of a CSV file spell, and refuses those that could be misread."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fastgam.data.columns import Floats
from fastgam.data.convert import days_from_iso
from fastgam.data.files.text_files import MISSING_NUMBERS
from fastgam.data.levels import sorted_text
from fastgam.data.vector import Kind, Vector
from fastgam.errors import DataError

_MISSING_TEXT = ("", "NA", "<NA>", "#N/A", "NaN", "nan", "NULL")
_DECIMAL_COMMA = re.compile(r"[-+]?(\d+(,\d+)?|,\d+)([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}|[^.,]*")
_NUMBER_LIKE = re.compile(r"['(]?[-+−]?[$€£]?\s?[-−]?\.?\d[\d.,'’\s]*([eE][-+]?\d+)?[%$€£)-]?")
_ISO_DATE = re.compile(r"\d{4}([-/])\d\d\1\d\d([T ]\d\d:\d\d.*)?")
_OTHER_DATE = re.compile(r"\d{1,4}([-/. ])(\d\d?|[A-Z][a-z]{2,8})\1\d{2,4}([T ,].*)?|\d\d?/\d\d?/\d{4}.*")
_WAY_OUT = "or read the file with pandas.read_csv and pass the table"


def _all_match(pattern: re.Pattern[str], cells: Sequence[str]) -> bool:
    return all(map(pattern.fullmatch, cells))


def _as_numbers(cells: Sequence[str]) -> Floats | None:
    """The cells as floats, or None if any is not a number. Python alone would read 1_0 as ten."""
    try:
        return None if any("_" in cell for cell in cells) else np.array(cells, dtype=float)
    except ValueError:
        return None


class CsvColumn:
    """A column's cells. `locate` names the line of a row, for an error.

    After `vector()`, `doubt` is a sentence on what had to be assumed, or ''.
    """

    def __init__(self, name: str, cells: Sequence[str], locate: Callable[[int], str]) -> None:
        self._name, self._locate = name, locate
        self._codes, distinct = pd.factorize(np.array(cells, dtype=object))
        self._distinct: list[str] = [cell.strip() for cell in distinct]
        self._is_present = np.array([cell not in MISSING_NUMBERS for cell in self._distinct], dtype=bool)
        self._present = [cell for cell in self._distinct if cell not in MISSING_NUMBERS]
        self.doubt = ""

    def vector(self, separator: str) -> Vector:
        present = self._present
        if (numbers := _as_numbers(present)) is not None:
            return self._from_numbers(numbers, separator)
        if all(cell.lower() in ("true", "false") for cell in present):
            return self._spread([cell.lower() == "true" for cell in present], Kind.LOGICAL)
        if _all_match(_DECIMAL_COMMA, present):
            if _all_match(_THOUSANDS, present) and separator != ";":
                cell = next(cell for cell in present if "," in cell)
                raise self._refusal(cell, "whose comma may be decimal or mark thousands. Write plain numbers")
            return self._spread([float(cell.replace(",", ".")) for cell in present], Kind.NUMBER)
        if _all_match(_ISO_DATE, present):
            return self._from_dates()
        self._check_is_text()
        return self._from_text()

    def _refusal(self, cell: str, problem: str) -> DataError:
        row = int(np.argmax(self._codes == self._distinct.index(cell)))
        place = f"{self._locate(row)} has {cell!r} in the column {self._name!r}"
        return DataError(f"{place}, {problem}, {_WAY_OUT}.")

    def _spread(self, present_values: ArrayLike, kind: Kind) -> Vector:
        """The column, from a value for each distinct cell that is not missing."""
        values = np.full(len(self._distinct), np.nan)
        values[self._is_present] = present_values
        return Vector(values[self._codes], kind)

    def _from_numbers(self, numbers: Floats, separator: str) -> Vector:
        present, confirm = self._present, f"float({self._name})"
        if any(re.match(r"0\d", cell) for cell in present):
            if len(np.unique(numbers)) < len(set(present)):  # 01 and 1 are different codes
                return self._from_text()
            advice = f"Write factor({self._name}), or {confirm}."
            self.doubt = f"was read as numbers, though it has leading zeros. {advice}"
        elif separator == ";" and _all_match(_THOUSANDS, present) and any("." in cell for cell in present):
            self.doubt = f"was read with decimal points, which may mark thousands. If not, write {confirm}."
        return self._spread(numbers, Kind.NUMBER)

    def _from_dates(self) -> Vector:
        days = days_from_iso(self._present)
        if np.isnan(days).any():
            raise self._refusal(self._present[np.isnan(days).argmax()], "which is not a date. Correct it")
        return self._spread(days, Kind.DATE)

    def _is_mostly(self, *patterns: re.Pattern[str]) -> bool:
        matches = np.array([any(pattern.fullmatch(cell) for pattern in patterns) for cell in self._distinct])
        counts = np.bincount(self._codes)
        return bool(counts[matches].sum() > counts[self._is_present].sum() / 2)

    def _check_is_text(self) -> None:
        """Numbers or dates that are misspelt must not become a factor with a level for each."""
        if self._is_mostly(_ISO_DATE, _OTHER_DATE):
            cell = next(cell for cell in self._present if not _ISO_DATE.fullmatch(cell))
            raise self._refusal(cell, "which seems to hold dates. Write them as 2020-03-01")
        if self._is_mostly(_NUMBER_LIKE):
            odd = [cell for cell in self._present if _as_numbers([cell]) is None]
            cell = next((cell for cell in odd if not _DECIMAL_COMMA.fullmatch(cell)), odd[0])
            problem = "which seems to hold numbers. Write plain numbers, with NA for a missing one"
            raise self._refusal(cell, problem)

    def _from_text(self) -> Vector:
        labels = [cell for cell in self._distinct if cell not in _MISSING_TEXT]
        if "NA" in self._distinct and all(re.fullmatch("[A-Z]{2}", label) for label in labels):
            self.doubt = f"has 'NA' among other codes, and it was read as missing. Rename it, {_WAY_OUT}."
        is_label = np.array([cell not in _MISSING_TEXT for cell in self._distinct])
        return sorted_text(np.where(is_label, np.cumsum(is_label) - 1, -1)[self._codes], labels)
