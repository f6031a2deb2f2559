"""The variances and draws that a mixed model's random effects and correlation add to predictions."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from fastgam.columns import Floats
from fastgam.design.design import Block, block_rows
from fastgam.design.random_effects import RandomEffects
from fastgam.design.series import Series
from fastgam.errors import DataError
from fastgam.fit.mixed_estimates import Mixed
from fastgam.fit.mixed_layout import Effects
from fastgam.formula import Frame
from fastgam.formula.grouping import combined, factors_of
from fastgam.inference.fitted import Fitted
from fastgam.inference.new_levels import few_groups_factor
from fastgam.ops.host import HostMatrix


def effect_variances(
    effects: Effects,
    scale: float,
    covariance: Floats,
    others: tuple[Fitted, Frame, Sequence[Block]] | None,
    values: Floats,
    columns: NDArray[np.integer],
) -> Floats:
    """Of each row's sum of `values` times the effects in `columns`, together with any other terms."""
    solver, lower = effects.solver, effects.solver.factor(effects.precision)
    variances = scale * solver.inverse_forms(lower, solver.invert(lower), values, columns.astype(np.int32))
    for start in range(0, len(values), size := block_rows(len(covariance) * values.shape[1])):
        rows = slice(start, start + size)
        net = np.einsum("nw,nwp->np", values[rows], effects.regression[columns[rows]], order="C")
        if others:
            net -= others[0].design.matrix(others[1].take(rows), others[2]).values
        variances[rows] += HostMatrix.whole(net).row_quadratic(covariance)[0, 0]
    return variances


def conditional_variances(
    fitted: Fitted,
    frame: Frame,
    blocks: Sequence[Block],
    chosen: Collection[RandomEffects],
    covariance: Floats,
) -> Floats:
    """Of η with the chosen random effects, given the working coefficients' covariance."""
    assert fitted.mixed and fitted.mixed.effects
    rows = fitted.mixed.rows(frame, chosen)
    return effect_variances(fitted.mixed.effects, fitted.scale, covariance, (fitted, frame, blocks), *rows)


def new_level_variances(
    fitted: Fitted, frame: Frame, chosen: Collection[RandomEffects], unconditional_at: float | None
) -> Floats:
    """As `new_group_variances`, for the effects of `random=` that are not `chosen`, or of unseen levels."""
    total = np.zeros(frame.n_rows)
    if fitted.mixed is None:
        return total
    for term, root in zip(fitted.mixed.terms, fitted.mixed.roots, strict=True):
        is_new, scale = term.levels(frame) < 0 if term in chosen else True, fitted.scale
        if unconditional_at is not None:
            scale *= few_groups_factor(fitted, term.n_levels, unconditional_at)
        total += is_new * scale * ((term.values(frame) @ root) ** 2).sum(axis=1)
    return total


def drawn_effects(mixed: Mixed, frame: Frame, size: int, rng: np.random.Generator) -> Floats:
    """(size, n): what new effects of the frame's groups add to η, over the root of the scale."""
    total = np.zeros((size, frame.n_rows))
    for term, root in zip(mixed.terms, mixed.roots, strict=True):
        levels = combined([factor.codes for factor in factors_of(term.groups, frame)], frame.n_rows)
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
                lambda own: whitening.whiten(theta, own)[0] if whiten else whitening.correlate(theta, own),
                values,
            )
    except (FloatingPointError, np.linalg.LinAlgError):
        raise DataError(
            f"The fitted {mixed.correlation.name} is no correlation on these rows: they are too many or too "
            "close together. Use smaller groups."
        ) from None
