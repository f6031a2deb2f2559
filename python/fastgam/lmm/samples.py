"""Matches the rows of phenotypes, covariates and kinships to the samples of the genotypes."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from fastgam import checks
from fastgam.data import Floats, in_order_of, labels_of
from fastgam.data.files.text_files import PathLike
from fastgam.errors import DataError, warn

ArrayOrFile: TypeAlias = ArrayLike | PathLike  # a Series or a DataFrame is an array with labels


class Labels(NamedTuple):
    """What a table calls its rows. A file may have several candidates, such as FID and IID."""

    candidates: Sequence[pd.Index] = ()
    is_from_file: bool = False
    row_numbers: pd.Index | None = None  # a file's unnamed integers, which may or may not name the samples

    @classmethod
    def of(cls, values: object) -> "Labels":
        index = labels_of(values)
        return cls(() if index is None else (index,))

    def as_text(self) -> list[pd.Index]:
        """The candidates that can name samples: they are distinct, and are not pandas' default."""
        named = (index for index in self.candidates if not index.equals(pd.RangeIndex(len(index))))
        return [_as_text(index) for index in named if index.is_unique]


class SampleTable(NamedTuple):
    values: Floats  # a matrix with a row for each sample, in the order in which they were given
    labels: Labels


def _as_text(index: pd.Index) -> pd.Index:
    if isinstance(index, pd.MultiIndex):
        return pd.Index(["\t".join(map(str, parts)) for parts in index], dtype=object)
    return pd.Index(list(map(str, index)), dtype=object)


def phenotype_place(column: object, n_columns: int) -> int:
    """The index of the phenotype's column, which the user counts from 1."""
    return checks.count("The phenotype's column", column, 1, n_columns) - 1


def as_floats(given: object, name: str) -> Floats:
    """An array or a frame as floats, with NaN for whatever it marks as missing."""
    try:
        if isinstance(given, pd.Series | pd.DataFrame):
            return given.to_numpy(float, na_value=np.nan)
        if isinstance(given, np.ma.MaskedArray):
            return np.ma.filled(given.astype(float), np.nan)
        return np.asarray(given, float)
    except (TypeError, ValueError) as error:
        raise DataError(f"The {name} must be numbers, with NaN for a missing one: {error}.") from None


def held_table(given: object, name: str) -> SampleTable:
    """The table of an array or a frame, as opposed to a file."""
    values = as_floats(given, name)
    if values.ndim not in (1, 2) or values.size == 0 or np.isinf(values).any():
        raise DataError(f"The {name} must be finite numbers, with a row for each sample.")
    return SampleTable(values.reshape(len(values), -1), Labels.of(given))


def _is_integer(labels: Labels) -> bool:
    return bool(pd.api.types.is_integer_dtype(labels.candidates[0]))


def _is_reordering(first: pd.Index, second: pd.Index) -> bool:
    return len(first) == len(second) and not first.equals(second) and bool(first.isin(second).all())


class SampleOrder:
    """The samples in the genotypes' order. `source` is what a message calls the genotypes."""

    def __init__(self, source: str, count: int, labels: Labels) -> None:
        self._source, self._count, self._labels = source, count, labels
        self._unmatched: list[tuple[str, pd.Index]] = []  # the labels of tables that were matched by position

    def places(self, labels: Labels, n_rows: int, name: str) -> NDArray[np.intp]:
        """Each sample's row in a table: by label if both name the samples, and otherwise by position."""
        if not (self._labels.candidates and labels.candidates):
            places = None
        elif self._labels.is_from_file or labels.is_from_file:
            places = self._by_text(labels, name)
        elif not self._labels.as_text() and self._labels.candidates[0].is_unique and not _is_integer(labels):
            places = None  # the genotypes have pandas' default index, which says nothing about these names
        else:
            rows = pd.Series(np.arange(n_rows), labels.candidates[0])
            matched = in_order_of(self._labels.candidates[0], rows, f"the {name}")
            places = None if matched is rows else matched.to_numpy()
        if places is not None:
            return places
        if n_rows != self._count:
            verb = "have" if name == "covariates" else "has"
            raise DataError(
                f"{self._source} has {self._count:,} samples, but the {name} {verb} {n_rows:,} rows. Give a "
                "row for each sample, in the same order, with NA for a missing value."
            )
        self._check_position(labels, name)
        return np.arange(n_rows)

    def arranged(self, table: SampleTable, name: str) -> Floats:
        return table.values[self.places(table.labels, len(table.values), name)]

    def _by_text(self, labels: Labels, name: str) -> NDArray[np.intp] | None:
        """Each sample's row, by the first labels that name them all; or None, to match by position."""
        candidates = itertools.product(self._labels.as_text(), labels.as_text())
        pairs = [(names, rows.get_indexer(names)) for names, rows in candidates]
        for _, places in pairs:
            if (places >= 0).all():
                return places
        if not pairs:
            return None
        names, places = max(pairs, key=lambda pair: np.count_nonzero(pair[1] >= 0))
        is_found = places >= 0
        are_words = not all(label.isdigit() for label in names[is_found])
        if are_words and (places != np.arange(len(places)))[is_found].any():
            raise DataError(
                f"The {name} names its rows, but has none for the sample {names[~is_found][0]!r} of "
                f"{self._source}. Give a row for each sample, with NA for a missing value."
            )
        has_names = not labels.is_from_file and not _is_integer(labels)
        if has_names and not is_found.any():
            warn(
                f"The index of the {name} does not name the samples of {self._source}, so it was matched by "
                "position. If that is meant, pass its .to_numpy()."
            )
        return None

    def _check_position(self, labels: Labels, name: str) -> None:
        """Check that tables which are matched by position do not name the samples in different orders."""
        numbers = labels.row_numbers
        if numbers is not None and any(_is_reordering(numbers, names) for names in self._labels.as_text()):
            warn(
                f"The rows of the {name} are numbered as the samples of {self._source} are, but in another "
                "order. They were matched by position; to match by number, head that column IID."
            )
        for index in map(_as_text, labels.candidates):
            for other, earlier in self._unmatched:
                if other != name and index.is_unique and _is_reordering(index, earlier):
                    raise DataError(
                        f"The {name} and the {other} name the same samples in different orders, and "
                        f"{self._source} does not say which is its own. Put both in the genotypes' order, or "
                        "give the genotypes as a DataFrame with that index."
                    )
            self._unmatched.append((name, index))
