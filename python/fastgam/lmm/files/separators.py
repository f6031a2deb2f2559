"""Decides the one separator of a text file, and splits its lines into cells, of which some may be empty."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from fastgam.data import as_float
from fastgam.data.files.text_files import MISSING_NUMBERS

Row: TypeAlias = list[str]

DECIMAL_COMMA = re.compile(r"-?\d+,\d+([eE][-+]?\d+)?")
_QUOTED = re.compile(r'"((?:[^"]|"")*)"')
_CELLS_JUDGED = 50


def is_number(cell: str) -> bool:
    """Whether the cell is a finite number. Python alone would read 1_0 as ten."""
    return bool(np.isfinite(as_float(cell))) and "_" not in cell


def is_word(cell: str) -> bool:
    """Whether the cell is anything but a number, however it is spelt, or a mark for a missing one."""
    return not (cell in MISSING_NUMBERS or is_number(cell) or DECIMAL_COMMA.fullmatch(cell))


@dataclass(frozen=True)
class Separator:
    gap: re.Pattern[str]  # what stands between two cells
    padding: str  # the characters that mean nothing at the ends of a line

    def split(self, text: str, most: int = 0) -> Row:
        """The cells, without their quotes; or just `most` of them, and then the rest of the line."""
        text = text.strip(self.padding)
        if '"' not in text:
            return self.gap.split(text, most)
        cells: Row = []
        start = 0
        while not most or len(cells) < most:
            quoted = _QUOTED.match(text, start)
            if quoted and (quoted.end() == len(text) or self.gap.match(text, quoted.end())):
                gap = self.gap.match(text, quoted.end())
                cells.append(quoted[1].replace('""', '"').strip())
            else:
                gap = self.gap.search(text, start)
                cells.append(text[start : gap.start() if gap else None])
            if gap is None:
                return cells
            start = gap.end()
        return [*cells, text[start:]]


TAB = Separator(re.compile(r" *\t *"), " ")
SEMICOLON = Separator(re.compile(r"[ \t]*;[ \t]*"), " \t")
COMMA = Separator(re.compile(r"[ \t]*,[ \t]*"), " \t")
ONE_SPACE = Separator(re.compile(" "), "")  # as pandas and R write it, with nothing for a missing value
BLANKS = Separator(re.compile(r"[ \t]+"), " \t")
MIXED = Separator(re.compile(r"[ \t,;]+"), " \t,;")  # as in "rs1, A, G, 0 1 2", which GEMMA reads
_BY_PREFERENCE = (TAB, SEMICOLON, COMMA, ONE_SPACE, BLANKS, MIXED)


@dataclass(frozen=True)
class _Trial:
    """How well a separator suits some lines."""

    evenness: float  # the share of the lines that are plausible, and of the commonest width
    numbers: float  # the share of numbers among the cells that are expected to hold them
    empty_in: Counter[int]  # how many of the lines leave each column empty

    @classmethod
    def of(cls, rows: Sequence[Row], is_plausible: Callable[[Row], bool], first_number: int) -> "_Trial":
        widths = Counter(len(row) for row in rows if is_plausible(row))
        cells = [cell for row in rows for cell in row[first_number:][:_CELLS_JUDGED] if cell]
        return cls(
            max(widths.values(), default=0) / len(rows),
            1 - sum(map(is_word, cells)) / max(len(cells), 1),
            Counter(j for row in rows if "" in row for j, cell in enumerate(row) if not cell),
        )

    @property
    def score(self) -> float:
        return self.evenness * (self.numbers + 0.01)


def choose_separator(
    texts: Sequence[str], is_plausible: Callable[[Row], bool] = bool, first_number: int = 0
) -> Separator:
    """The separator that cuts a file's first lines most evenly, and into the most numbers.

    `is_plausible` says whether a row suits the format, whose numbers start in the column `first_number`.
    """
    body = texts[1:] or texts  # the first may be a header
    trials = {}
    for separator in _BY_PREFERENCE:
        rows = [separator.split(text) for text in body]
        divides_a_line = any(any(row[1:]) for row in rows)
        ends_every_line = separator in (COMMA, SEMICOLON) and all(len(row) > 1 for row in rows)
        if separator is BLANKS or divides_a_line or ends_every_line:
            trials[separator] = _Trial.of(rows, is_plausible, first_number)
    unsafe = _unsafe_separators(trials, len(body))
    scores = {separator: trial.score for separator, trial in trials.items() if separator not in unsafe}
    return max(scores, key=scores.__getitem__) if any(scores.values()) else BLANKS


def _unsafe_separators(trials: dict[Separator, _Trial], n_lines: int) -> set[Separator]:
    """The separators that may score well by cutting up names, or by closing up or inventing empty cells."""
    unsafe = set()
    if spaced := trials.get(ONE_SPACE):
        is_aligned = spaced.evenness < 1 or n_lines in spaced.empty_in.values()
        if is_aligned or not spaced.empty_in:  # with no empty cell, BLANKS reads later lines more leniently
            unsafe.add(ONE_SPACE)
    if tabbed := trials.get(TAB):
        has_spaces_in_names = tabbed.evenness == 1 and trials[BLANKS].numbers < 1
        if has_spaces_in_names or 0 < tabbed.empty_in[0] < n_lines:
            unsafe |= {ONE_SPACE, BLANKS, MIXED}
    for marked in (trials[mark] for mark in (COMMA, SEMICOLON) if mark in trials):
        has_empty_cells = any(count < n_lines for count in marked.empty_in.values())
        if has_empty_cells or (marked.evenness == 1 and marked.numbers > 0.5):
            unsafe.add(MIXED)
    if MIXED in trials and trials[MIXED].numbers < 1:
        unsafe.add(MIXED)
    return unsafe
