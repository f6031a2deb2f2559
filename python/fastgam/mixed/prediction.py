"""The variances and draws that a mixed model's random effects and correlation add to predictions."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fastgam.data import Floats, Frame
from fastgam.data.columns import number_combinations
from fastgam.design.design import Block, Design, block_rows
from fastgam.errors import DataError
from fastgam.formula.grouping import factors_of
from fastgam.mixed.estimates import Effects, Mixed
from fastgam.mixed.series import Series
from fastgam.ops.host import HostMatrix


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
            return series.transformed(
                lambda u: whitening.whiten(theta, u)[0] if whiten else whitening.correlate(theta, u),
                values,
            )
    except (FloatingPointError, np.linalg.LinAlgError):
        raise DataError(
            f"The fitted {mixed.correlation.name} is no correlation on these rows: they are too many or too "
            "close together. Use smaller groups."
        ) from None
