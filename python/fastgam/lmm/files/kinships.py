"""Reads a kinship, from a file or a frame, with the names of its samples if it has any."""

import itertools

import numpy as np
import pandas as pd

from fastgam.data import Floats
from fastgam.data.files.text_files import PathLike
from fastgam.errors import DataError
from fastgam.lmm.files import text
from fastgam.lmm.files.phenotypes import UNNAMED, is_count
from fastgam.lmm.files.separators import Row, is_word
from fastgam.lmm.samples import Labels, SampleTable, held_table

_LINES_AT_ONCE = 256


def _are_identifiers(values: Floats) -> bool:
    return bool((values % 1 == 0).all()) and len(np.unique(values)) == len(values)


def _as_names(identifiers: Floats) -> Row:
    return [str(int(value)) for value in identifiers]


def _read_file(path: PathLike) -> tuple[Floats, Row, Row]:
    """The matrix, and the names of its rows and of its columns. Either list may be empty."""
    separator, first_lines, lines = text.open_table(path, first_number=1)
    first, *body = (separator.split(line.text) for line in first_lines)
    body = body or [first]
    width = text.filled_width(body)
    is_marked = width > 1 and (len(first) == width - 1 or first[0] in UNNAMED)
    has_row_names = is_marked or all(is_word(row[0]) for row in body)
    has_header = is_marked or any(map(is_word, first[has_row_names:]))
    width -= has_row_names
    text.check_commas(path, first_lines[has_header:], separator)
    parts, row_names = [], []
    for some in text.batches(itertools.islice(lines, has_header, None), _LINES_AT_ONCE):
        if has_row_names:
            halves = [[*separator.split(line.text, 1), ""] for line in some]
            row_names += [half[0] for half in halves]
            some = [line._replace(text=half[1]) for line, half in zip(some, halves, strict=True)]
        parts.append(text.numbers(path, some, separator, width))
    if not parts:
        raise DataError(f"{path} has no numbers. Check that it is the right file.")
    K, column_names = np.vstack(parts), first[-width:] if has_header else []
    # Names that are numbers show themselves by the shape.
    if not has_header and len(K) == width + 1 and _are_identifiers(K[0]):
        K, column_names = K[1:], _as_names(K[0])
    elif not has_row_names and len(K) == width - 1 and _are_identifiers(K[:, 0]):
        K, row_names, column_names = K[:, 1:], _as_names(K[:, 0]), column_names[1:]
    return K, row_names, column_names


def read_kinship(given: object) -> SampleTable:
    """The kinship, as a square matrix whose columns are in the order of its rows."""
    if text.is_path(given):
        K, row_names, column_names = _read_file(given)
        names = next((names for names in (row_names, column_names) if not is_count(names)), None)
        labels = Labels([] if names is None else [pd.Index(names, dtype=object)], is_from_file=True)
    else:
        K, labels = held_table(given, "kinship")
        row_names, column_names = [], []
        if isinstance(given, pd.DataFrame):
            row_names, column_names = list(map(str, given.index)), list(map(str, given.columns))
            if is_count(row_names, [0]) and set(row_names) != set(column_names):  # only the columns are named
                labels = Labels([given.columns], is_from_file=True)
    if K.shape[0] != K.shape[1]:
        raise DataError(
            f"The kinship has {K.shape[0]:,} rows and {K.shape[1]:,} columns. It must be square, with at "
            "most one row and one column of names."
        )
    if row_names != column_names and len(set(row_names).intersection(column_names)) == len(K):
        K = K[:, pd.Index(column_names).get_indexer(pd.Index(row_names))]
    return SampleTable(K, labels)
