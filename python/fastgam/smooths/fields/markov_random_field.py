"""Gaussian Markov random fields over regions, `mrf` (Wood 2017, §5.8.1)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastgam.data import Column, Factor, Floats
from fastgam.errors import DataError, suggest
from fastgam.ops.arrays import namespace
from fastgam.smooths.base import Basis, BasisSpec, CovariateSpace, Penalty, Reflection
from fastgam.smooths.factors.random_effect import indicators
from fastgam.smooths.fields.graph_penalty import GraphPenalty
from fastgam.smooths.fields.neighbourhood import read_neighbourhood, read_polygons
from fastgam.smooths.given_penalties import label_text


def _as_factor(column: Column) -> Factor:
    """The column as a factor, since numbers can name regions too."""
    if isinstance(column, Factor):
        return column
    values, codes = np.unique(column, return_inverse=True)
    return Factor(codes.astype(np.int32), tuple(map(label_text, values.tolist())))


def _region_codes(term: str, regions: Sequence[str], factor: Factor) -> NDArray[np.int32]:
    xp, position = namespace(factor.codes), {name: j for j, name in enumerate(regions)}
    codes = xp.array([position.get(level, -1) for level in factor.levels], np.int32)[factor.codes]
    if xp is np and (codes < 0).any():
        unknown = factor.levels[factor.codes[codes.argmin()]]
        raise DataError(
            f"{term}: the region {unknown!r} is not in xt.{suggest(unknown, regions)} "
            "Add it there, with its neighbours, or leave out its rows."
        )
    return codes


def _smoothest(matrix: Floats, counts: Floats, k: int, null_size: int) -> tuple[Floats, Penalty]:
    """The k least penalised functions that are orthonormal over the rows (Wood 2017, §5.4.2)."""
    scale = np.sqrt(counts.sum() / counts)
    values, vectors = np.linalg.eigh(scale[:, None] * matrix * scale)
    values[:null_size] = 0
    return scale[:, None] * vectors[:, k - 1 :: -1], Penalty(np.sqrt(values[k - 1 :: -1]))


@dataclass(frozen=True, eq=False)
class MarkovRandomField(Basis):
    """`bs="mrf"`: a value for each region, with a penalty on the differences between neighbours."""

    term: str
    regions: tuple[str, ...]
    functions: Floats | None  # (regions, k) for a field of low rank
    penalties: tuple[Penalty, ...]
    polygons: tuple[Floats, ...]  # of each region, if they were given
    interpretable = True
    open_levels = True
    takes_knots = False

    @classmethod
    def construct(cls, spec: BasisSpec, columns: Sequence[Column]) -> "MarkovRandomField":
        if len(columns) != 1:
            raise spec.error("this basis takes one covariate, the region. Use te() to add others.")
        if spec.m:
            raise spec.error("this basis takes no m. Remove it.")
        factor = _as_factor(columns[0])
        names, given = read_neighbourhood(spec, factor.levels)
        # The coefficients follow the factor's levels; regions that are not among them come last.
        place = {level: j for j, level in enumerate(factor.levels)}
        order = np.argsort([place.get(name, len(place)) for name in names], kind="stable")
        regions = tuple(names[j] for j in order)
        penalty: Penalty
        if field := given.on_graph:
            penalty, null_size = GraphPenalty(field.graph.reordered(order)), len(regions) - field.graph.rank
        else:
            penalty = Penalty(given.dense_root[:, order])
            null_size = len(regions) - len(penalty.root)
        polygons = read_polygons(spec, regions)
        counts = np.bincount(_region_codes(spec.term, regions, factor), minlength=len(regions))
        if spec.k and spec.k > len(regions):
            raise spec.error(f"k={spec.k} exceeds the {len(regions)} regions. Lower k, or leave it out.")
        k = spec.dimension(default=len(regions), least=max(null_size + 1, 2))
        if k >= len(regions):
            return cls(spec.term, regions, functions=None, penalties=(penalty,), polygons=polygons)
        # As in mgcv, a region with no data counts as one row.
        functions, penalty = _smoothest(penalty.matrix, np.maximum(counts, 1), k, null_size)
        return cls(spec.term, regions, functions, (penalty,), polygons)

    @property
    def sparse_width(self) -> int:
        return int(self.penalties[0].on_graph is not None)

    @property
    def covariate_space(self) -> CovariateSpace:
        return CovariateSpace(regions=self.regions, polygons=self.polygons)

    def sparse_rows(self, columns: Sequence[Column]) -> tuple[NDArray[np.intp], Floats]:
        codes = _region_codes(self.term, self.regions, _as_factor(columns[0]))
        return codes.astype(int), np.ones((len(codes), 1))

    def satisfying(self, constraint: Floats) -> Floats | Reflection:
        """A full-rank field on a graph may be too large for a dense Z, so a `Reflection` stands for it."""
        if not self.sparse_width:
            return super().satisfying(constraint)
        return Reflection(constraint / np.linalg.norm(constraint))

    def evaluate(self, columns: Sequence[Column]) -> Floats:
        codes = _region_codes(self.term, self.regions, _as_factor(columns[0]))
        if self.functions is None:
            return indicators(Factor(codes, self.regions), len(self.regions))
        return namespace(codes).asarray(self.functions)[codes]
