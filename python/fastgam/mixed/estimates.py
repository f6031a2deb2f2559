"""What a mixed model's fit adds to an ordinary one, and to its predictions' variances and draws."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastgam.correlations.base import Correlation
from fastgam.correlations.registry import as_correlation
from fastgam.data import Floats, Frame
from fastgam.data.columns import number_combinations
from fastgam.design import Block, Design, block_rows
from fastgam.errors import DataError
from fastgam.formula.grouping import factors_of
from fastgam.mixed.random_effects import RandomEffects
from fastgam.mixed.series import Series
from fastgam.ops.cholesky import Solver
from fastgam.ops.host import HostMatrix


class Effects(NamedTuple):
    """The spherical effects u of all the terms, level by level, and their posterior."""

    values: Floats  # (s)
    regression: Floats  # (s, p): their mean falls by this times a change in the working coefficients
    precision: Floats  # A, in the solver's pattern; given those coefficients, their covariance is φA⁻¹
    solver: Solver


def columns_of(terms: Sequence[RandomEffects], levels: Sequence[NDArray[np.intp]]) -> NDArray[np.intp]:
    """The places in u of the effects of each term's `levels` (n, any), or −1."""
    parts, start = [], 0
    for term, table in zip(terms, levels, strict=True):
        width, level = len(term.names), table[:, :, None]
        places = np.where(level < 0, -1, start + width * level + np.arange(width))
        parts.append(places.reshape(len(table), table.shape[1] * width))
        start += term.n_levels * width
    return np.hstack(parts)


@dataclass(frozen=True, eq=False)
class Mixed:
    """The random effects and the correlation of a mixed model, with their parameters."""

    terms: tuple[RandomEffects, ...]
    spelling: str | None  # of the correlation
    largest: int  # the most rows in one of its groups
    theta: Floats  # as `MixedLikelihood` orders it; those that were estimated end the outer parameters
    effects: Effects | None = None
    squares: float = 0.0  # (y − Xβ)ᵀV⁻¹(y − Xβ)
    log_det: float = 0.0  # log|V|, less the weights' part

    @cached_property
    def correlation(self) -> Correlation | None:
        return None if self.spelling is None else as_correlation(self.spelling)

    @property
    def n_estimated(self) -> int:
        fixed = self.correlation.parameter_names if self.correlation and self.correlation.fixed else ()
        return len(self.theta) - len(fixed)

    def split(self, theta: Floats) -> list[Floats]:
        """Each term's part of θ, and last the correlation's."""
        return np.split(theta, np.cumsum([len(term.covariance.units) for term in self.terms], dtype=int))

    @property
    def roots(self) -> list[Floats]:
        """Each term's Λ."""
        parts = self.split(self.theta)[:-1]
        return [term.covariance.root(part) for term, part in zip(self.terms, parts, strict=True)]

    def rows(self, frame: Frame, chosen: Collection[RandomEffects]) -> tuple[Floats, NDArray[np.int32]]:
        """The values and columns of Z Λ. They are zero for the other terms, and for unseen levels."""
        n, values, levels = frame.n_rows, [], []
        for term, root in zip(self.terms, self.roots, strict=True):
            values.append(term.values(frame) @ root if term in chosen else np.zeros((n, len(root))))
            levels.append(term.levels(frame)[:, None] if term in chosen else np.full((n, 1), -1))
        columns = columns_of(self.terms, levels)
        return np.hstack(values) * (columns >= 0), np.maximum(columns, 0).astype(np.int32)

    def predict(self, frame: Frame, chosen: Collection[RandomEffects]) -> Floats:
        """What the chosen terms add to η."""
        if self.effects is None or not chosen:
            return np.zeros(frame.n_rows)
        values, columns = self.rows(frame, chosen)
        return (values * self.effects.values[columns]).sum(axis=1)


def effect_variances(
    effects: Effects,
    scale: float,
    covariance: Floats,
    others: tuple[Design, Frame, Sequence[Block]] | None,
    values: Floats,
    columns: NDArray[np.integer],
) -> Floats:
    """The variance of each row's sum of `values` times the effects in `columns`, and of any other terms."""
    solver, lower = effects.solver, effects.solver.factor(effects.precision)
    variances = scale * solver.inverse_forms(lower, solver.invert(lower), values, columns.astype(np.int32))
    for start in range(0, len(values), size := block_rows(len(covariance) * values.shape[1])):
        rows = slice(start, start + size)
        net = np.einsum("nw,nwp->np", values[rows], effects.regression[columns[rows]], order="C")
        if others:
            net -= others[0].matrix(others[1].take(rows), others[2]).values
        variances[rows] += HostMatrix.whole(net).row_quadratic(covariance)[0, 0]
    return variances


def drawn_effects(mixed: Mixed, frame: Frame, size: int, rng: np.random.Generator) -> Floats:
    """Draws (size, n) of what new effects of the frame's groups add to η, over the root of the scale."""
    total = np.zeros((size, frame.n_rows))
    for term, root in zip(mixed.terms, mixed.roots, strict=True):
        codes = [factor.codes for factor in factors_of(term.groups, frame)]
        levels = number_combinations(codes, frame.n_rows)
        for values in (term.values(frame) @ root).T:
            total += values * rng.normal(size=(size, levels.max(initial=0) + 1))[:, levels]
    return total


def transformed(mixed: Mixed, frame: Frame, values: Floats, used: NDArray[np.bool_], whiten: bool) -> Floats:
    """Values (n, any) with the correlation of the `used` rows taken out, or else put in."""
    if mixed.correlation is None or not used.any():
        return values
    series, theta = Series.of(mixed.correlation, frame, used), mixed.split(mixed.theta)[-1]
    whitening = series.whitening(mixed.largest)
    assert whitening is not None
    try:
        with np.errstate(invalid="raise"):
            if whiten:
                return series.transformed(lambda u: whitening.whiten(theta, u)[0], values)
            return series.transformed(lambda e: whitening.correlate(theta, e), values)
    except (FloatingPointError, np.linalg.LinAlgError):
        raise DataError(
            f"The fitted {mixed.correlation.name} is no correlation on these rows: they are too many or too "
            "close together. Use smaller groups."
        ) from None
