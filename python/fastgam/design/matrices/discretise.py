"""A design's matrix on discretised covariates (Wood, Li, Shaddick and Augustin 2017).

Only smooths are rounded. Factors are exact as they are, and numbers that just multiply stay as numbers.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fastgam.data import Factor, Floats, Frame
from fastgam.data.columns import consecutive_slices, evenly_spread, representatives
from fastgam.data.sampling import SAMPLE_ROWS
from fastgam.design.bases import Summary, Use, summarise_frames
from fastgam.design.design import Design, ParametricBlock, SmoothBlock
from fastgam.design.matrices.rounding import Rounded, rounded
from fastgam.design.parametric import Coding
from fastgam.errors import FormulaError
from fastgam.ops import host
from fastgam.ops.discrete import MAX_BINS, Exact, Indexed, Packing, Term
from fastgam.runtime.hosts import ALONE, Hosts
from fastgam.smooths.base import Basis

Margins: TypeAlias = tuple[Indexed | Exact, ...]

_MOST_SUMMARISED = 2**15  # the rows of the sample that measures what rounding does to a mean
_PIECE_ROWS = 2**18


class _Share(NamedTuple):
    """The design's `columns` hold a term's own columns from `first` on, times `matrix`."""

    term: Term
    first: int
    columns: slice | NDArray[np.intp]
    matrix: Floats


class _Product(NamedTuple):
    """Parametric columns: each combination of levels that `selection` picks, times each of the numbers."""

    selection: Floats
    numbers: list[Coding]
    columns: NDArray[np.intp]  # (combinations, products of the numbers)


def _numbers(products: Sequence[_Product], frame: Frame) -> Floats:
    values = ([coding.evaluate(frame[coding.label]) for coding in product.numbers] for product in products)
    return np.hstack([host.project(parts) for parts in values])


def _whitening(values: Floats) -> tuple[Floats, Floats, Floats]:
    """The centre c, and M and its inverse, that make the columns of (values − c) M about orthonormal."""
    centre, spread = values.mean(axis=0), values.std(axis=0)
    spread = np.where(spread > 1e-14 * np.abs(centre), spread, np.abs(centre) + (centre == 0))
    _, lengths, axes = np.linalg.svd(host.triangular_factor([(values - centre) / spread]))
    lengths = lengths / np.sqrt(len(values))
    lengths[lengths < 1e-10] = 1  # an aliased direction is rounding error, which must not be enlarged
    return centre, axes.T / lengths / spread[:, None], lengths[:, None] * axes * spread


def _without_constant_terms(shares: list[_Share]) -> list[_Share]:
    """The shares with each column of ones moved into some smooth's table, since every term costs passes."""
    moved: dict[Term, tuple[Term, int]] = {}
    for term in (share.term for share in shares if len(share.term.margins) == 1):
        (margin,), constant = term.margins, Term((), term.predictor)
        if isinstance(margin, Indexed) and margin.table is not None and constant not in moved:
            table = np.pad(margin.table, [(0, 0), (0, 1)], constant_values=1)
            wider = Term((replace(margin, table=table),), term.predictor)
            moved |= {term: (wider, 0), constant: (wider, margin.cols)}
    places = [moved.get(share.term, (share.term, 0)) for share in shares]
    pairs = zip(shares, places, strict=True)
    return [share._replace(term=term, first=share.first + shift) for share, (term, shift) in pairs]


class Discretiser:
    """Rounds each covariate once, however many terms use it."""

    def __init__(self, frame: Frame, bins: int | None, hosts: Hosts = ALONE) -> None:
        self._frame, self._bins, self._hosts = frame, bins, hosts
        self._rounded: dict[tuple[tuple[str, ...], int | None], Rounded] = {}
        self._margins: dict[tuple[int, tuple[str, ...]], Margins] = {}
        self._indicators: dict[str, Indexed] = {}
        self._exact: dict[str, Exact] = {}
        self._sample = evenly_spread(frame.n_rows, SAMPLE_ROWS)

    @property
    def rounded_labels(self) -> list[str]:
        """The covariates that have been changed by rounding."""
        changed = (labels for (labels, _), found in self._rounded.items() if not found.is_exact)
        return list(dict.fromkeys(label for labels in changed for label in labels))

    def _round(self, labels: tuple[str, ...], bins: int | None) -> Rounded:
        columns = [self._frame[label] for label in labels]
        key = labels, None if all(isinstance(column, Factor) for column in columns) else bins
        if key not in self._rounded:
            self._rounded[key] = found = rounded(columns, key[1], self._hosts)
            if len(found.points[0]) > MAX_BINS:
                raise FormulaError(
                    f"{', '.join(labels)} has more than {MAX_BINS:,} levels to index. Use discrete=False."
                )
        return self._rounded[key]

    def _levels(self, label: str) -> Indexed:
        if label not in self._indicators:
            column = self._frame[label]
            if isinstance(column, Factor):
                self._indicators[label] = Indexed(self._round((label,), None).index, len(column.levels))
            else:  # it is logical
                self._indicators[label] = Indexed(column.astype(np.uint16), 2)
        return self._indicators[label]

    def _number(self, label: str) -> Exact:
        column = np.asarray(self._frame[label])
        return self._exact.setdefault(label, Exact(1, lambda rows: column[rows, None]))

    def _margin(self, basis: Basis, labels: tuple[str, ...], j: int, used: Sequence[int]) -> Indexed | Exact:
        """Margin j of the basis. `used` holds the places of the covariates that it depends on."""
        reader, columns = basis.reader_of(used[0]), [self._frame[label] for label in labels]
        if reader.random and len(used) == 1 and not isinstance(columns[used[0]], Factor):
            probe = [column[self._sample[:64]] for column in columns]
            if np.array_equal(basis.margins(probe)[j], np.asarray(probe[used[0]])[:, None]):
                return self._number(labels[used[0]])  # a random slope
        # Numbers that name regions must stay as they are.
        found = self._round(tuple(labels[i] for i in used), MAX_BINS if reader.open_levels else self._bins)
        count, points = len(found.points[0]), dict(zip(used, found.points, strict=True))
        first_row = np.zeros(count, np.intp)
        table = basis.margins([points[i] if i in points else c[first_row] for i, c in enumerate(columns)])[j]
        if (outside := ~np.isfinite(table.sum(axis=1))).any():  # a bin's mean can be beyond a boundary
            members = representatives(found.index, count)[outside]
            table[outside] = basis.margins([column[members] for column in columns])[j]
        ones = table.argmax(axis=1)
        if np.count_nonzero(table) != count or (table[np.arange(count), ones] != 1).any():
            return Indexed(found.index, count, table)
        is_identity = count == table.shape[1] and (ones == np.arange(count)).all()
        return Indexed(found.index if is_identity else ones.astype(np.uint16)[found.index], table.shape[1])

    def _basis_margins(self, basis: Basis, labels: tuple[str, ...]) -> Margins:
        if (key := (id(basis), labels)) not in self._margins:
            columns = [self._frame[label][:1] for label in labels]
            places = basis.margin_covariates(columns) or [range(len(labels))] * len(basis.margins(columns))
            self._margins[key] = tuple(self._margin(basis, labels, j, used) for j, used in enumerate(places))
        return self._margins[key]

    def summarise(self, uses: Sequence[Use]) -> list[Summary]:
        """Summaries as if unrounded: a sample's, corrected by how its rounded rows differ from all rows'."""
        n = self._frame.n_rows
        if all(self._hosts.gather(n <= _MOST_SUMMARISED)):  # the hosts round together, or not at all
            return summarise_frames([self._frame], uses)
        rows = evenly_spread(n, _MOST_SUMMARISED)
        summaries = summarise_frames([self._frame.take(rows)], uses)
        packing = Packing([Term(self._basis_margins(use.basis, use.labels)) for use in uses])
        identity, corrections = np.eye(packing.size), np.zeros(packing.size)
        for piece, some in self._frame.blocks(_PIECE_ROWS):
            contrast = np.full((1, some.n_rows), 1 / n)
            contrast[0, rows[(piece.start <= rows) & (rows < piece.stop)] - piece.start] -= 1 / len(rows)
            corrections += packing.matrices([piece], identity)[0].rmatvec(contrast)
        shifts = np.split(corrections, np.cumsum([use.size for use in uses])[:-1])
        return [(means + shift, norm) for (means, norm), shift in zip(summaries, shifts, strict=True)]

    def _smooth_share(self, block: SmoothBlock) -> _Share:
        term = block.term
        margins = self._basis_margins(term.basis, term.labels)
        transform = term.transform(block.rotation)
        matrix = np.eye(term.size) if transform is None else transform
        if term.by is not None:
            by = self._number(term.by.label) if term.level is None else self._levels(term.by.label)
            margins = (by, *margins)
        return _Share(Term(margins, block.predictor), (term.level or 0) * len(matrix), block.columns, matrix)

    def _products(self, block: ParametricBlock) -> Iterator[tuple[tuple[str, ...], _Product]]:
        start = block.columns.start
        for fastest_first in block.term.blocks:
            codings = fastest_first[::-1]
            factors = [coding for coding in codings if coding.indicated is not None]
            numbers = [coding for coding in codings if coding.indicated is None]
            selection: Floats = np.ones((1, 1))
            for coding in factors:
                selection = np.kron(selection, np.eye(self._levels(coding.label).bins)[:, coding.indicated])
            shape = [len(coding.names) for coding in codings]
            columns = start + np.arange(np.prod(shape, dtype=int)).reshape(shape)
            columns = columns.transpose([codings.index(coding) for coding in (*factors, *numbers)])
            labels = tuple(coding.label for coding in factors)
            yield labels, _Product(selection, numbers, columns.reshape(selection.shape[1], -1))
            start += columns.size

    def _parametric_shares(
        self, predictor: int, factors: tuple[str, ...], products: list[_Product]
    ) -> Iterator[_Share]:
        """All the numbers that multiply the same factors make one margin.

        It is whitened first, since cross-products would square the condition number of, say, a date.
        """
        levels = Term(tuple(map(self._levels, factors)), predictor)
        yield from (_Share(levels, 0, p.columns.ravel(), p.selection) for p in products if not p.numbers)
        if not (numeric := [product for product in products if product.numbers]):
            return
        frame = self._frame
        centre, whiten, restore = _whitening(_numbers(numeric, frame.take(self._sample)))
        margin = Exact(len(centre), lambda rows: (_numbers(numeric, frame.take(rows)) - centre) @ whiten)
        slopes = Term((*levels.margins, margin), predictor)
        parts = consecutive_slices(product.columns.shape[1] for product in numeric)
        for (selection, _, columns), part in zip(numeric, parts, strict=True):
            yield _Share(levels, 0, columns.ravel(), np.kron(selection, centre[None, part]))
            yield _Share(slopes, 0, columns.ravel(), np.kron(selection, restore[:, part]))

    def packed(self, design: Design) -> tuple[Packing, Floats]:
        """The terms, and the transform from their columns to those of the working coefficients."""
        groups: dict[tuple[int, tuple[str, ...]], list[_Product]] = defaultdict(list)
        for block in design.parametrics:
            for factors, product in self._products(block):
                groups[block.predictor, factors].append(product)
        shares = [share for key, group in groups.items() for share in self._parametric_shares(*key, group)]
        shares = _without_constant_terms([*shares, *map(self._smooth_share, design.smooths)])
        terms = list(dict.fromkeys(share.term for share in shares))
        rows = dict(zip(terms, consecutive_slices(term.size for term in terms), strict=True))
        packing = Packing(terms)
        transform = np.zeros((packing.size, design.size))
        for term, first, columns, matrix in shares:
            transform[rows[term].start + first :][: len(matrix), columns] = matrix
        for mixing in design.mixings:
            mixing.apply(transform)
        return packing, transform
