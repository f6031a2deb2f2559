"""Lays a mixed model's sorted rows out for its likelihood, and solves for its random effects. All NumPy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fastgam.data import Floats, Frame
from fastgam.engine.likelihoods.least_squares import rounding_floor
from fastgam.errors import FitError
from fastgam.mixed.estimates import Effects, columns_of
from fastgam.mixed.likelihood import Grouping, MixedLikelihood, Places
from fastgam.mixed.random_effects import RandomEffects
from fastgam.mixed.series import Series
from fastgam.mixed.whitening import RowWhitening
from fastgam.ops.cholesky import SparsePattern
from fastgam.runtime import sizes
from fastgam.runtime.sizes import padded

_COPIES = 12  # about how many of each large array the gradient holds
_CHEAP_VALUES, _FEW_COLUMNS = 2**17, 31


def _padded_rows(values: NDArray, n: int) -> NDArray:
    return np.pad(values, [(0, n - len(values))] + [(0, 0)] * (values.ndim - 1))


def _places(columns: NDArray[np.intp], count: int, n: int, most_entries: float) -> Places:
    """The pattern of ZᵀZ, given the columns in which each row has entries, of `count` in all."""
    size, (a, b) = sizes.small_row_class(count), np.tril_indices(columns.shape[1], -1)
    low, high = np.minimum(columns[:, a], columns[:, b]), np.maximum(columns[:, a], columns[:, b])
    keys, numbers = np.unique((high * size + low)[low >= 0], return_inverse=True)
    slots = np.zeros((n, len(a)), np.int32)  # an unused column holds zero, so its products can go anywhere
    slots[: len(columns)][low >= 0] = size + numbers
    pattern = SparsePattern(size, keys // size, keys % size, most_entries)
    solver = pattern.solver(
        sizes.small_row_class(size + len(keys)), sizes.small_row_class(pattern.solver().factor_size)
    )
    return Places(_padded_rows(np.maximum(columns, 0).astype(np.int32), n), slots, solver, size)


@dataclass(frozen=True, eq=False)
class MixedLayout:
    """All of a `MixedLikelihood` that does not change with the response or its weights."""

    series: Series
    whitening: RowWhitening | None
    groupings: tuple[Grouping, ...]  # without the weights
    places: Places | None
    shape: tuple[int, int]  # of D

    @classmethod
    def of(
        cls, terms: Sequence[RandomEffects], series: Series, frame: Frame, p: int, path: str, free: float
    ) -> "MixedLayout":
        """`path` says how Z is held, unless it is "auto"; `free` is in bytes."""
        n = sizes.small_row_class(len(series.order))
        levels = [term.levels(frame)[series.order] for term in terms]
        widths, count = [len(term.names) for term in terms], sum(t.n_levels * len(t.names) for t in terms)
        coloured = [series.colours(codes) for codes in levels]
        width = sum(table.shape[1] * each for (_, table), each in zip(coloured, widths, strict=True))
        is_dense = path == "dense" or (path == "auto" and width > 16 and width**2 > 4 * count) or not terms
        if is_dense:
            coloured = list(zip(levels, (np.empty((0, t.n_levels), np.intp) for t in terms), strict=True))
        roomy = _FEW_COLUMNS if p <= _FEW_COLUMNS else sizes.coefficient_class(p)
        shape = n, roomy + 1 if n * roomy <= _CHEAP_VALUES else sizes.round_up(p + 1, 8)
        blocks = sum(size**2 * len(groups) for size, groups in series.stacks.items())
        effects = count * (n + count) if is_dense else n * width * (width + shape[1]) / 4
        if (needed := 8 * _COPIES * (n * shape[1] + blocks + effects)) > free:
            way_out = (
                f"Its largest correlated group has {series.sizes.max():,} rows: name smaller groups after "
                "the '|' of form, or use corAR1 or corCAR1."
                if blocks > n * shape[1] + effects
                else "Lower k or the number of random slopes, and leave out execution_path."
            )
            raise FitError(
                f"The mixed model needs about {needed / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB is free. "
                f"{way_out}"
            )
        groupings = tuple(
            Grouping(
                _padded_rows(term.values(frame)[series.order], n),
                _padded_rows(colours, n),
                table.shape[1],
                term.covariance,
            )
            for term, (colours, table) in zip(terms, coloured, strict=True)
        )
        try:
            tables = [table for _, table in coloured]
            places = None if is_dense else _places(columns_of(terms, tables), count, n, (free - needed) / 96)
        except MemoryError:
            raise FitError(
                f"The factor of the random effects is not sparse enough for the {free / 1e9:,.1f} GB that "
                "are free. Merge some levels, or drop a crossed term."
            ) from None
        return cls(series, series.whitening(int(series.sizes.max()), n), groupings, places, shape)

    def likelihood(self, X: Floats, target: Floats, weights: Floats, beta: Floats) -> MixedLikelihood:
        """The likelihood of the weighted regression of the target on X, expanded about `beta`."""
        order, data = self.series.order, padded(np.zeros((0, 0)), *self.shape)
        data[: len(order), 0], data[: len(order), 1 : len(beta) + 1] = (X @ beta - target)[order], X[order]
        root = padded(np.sqrt(weights[order]), len(data))[:, None]
        data *= root
        floor = rounding_floor(np.vdot(weights * target, target))
        groupings = tuple(replace(part, values=root * part.values) for part in self.groupings)
        beta = padded(beta, sizes.coefficient_class(len(beta)))
        n_rows = np.float64(len(order))
        return MixedLikelihood(n_rows, beta, data, floor, groupings, self.places, self.whitening)


def integrated(
    likelihood: MixedLikelihood, theta: Floats, beta: Floats
) -> tuple[Effects | None, float, float]:
    """Any random effects, (y − Xβ)ᵀV⁻¹(y − Xβ) and log|V|, all at the estimates."""
    D, Z, log_det = likelihood.whitened(theta)
    move = np.append(1, beta - likelihood.beta[: len(beta)])
    residuals = D[:, : len(move)] @ move
    if not likelihood.groupings:
        return None, float(residuals @ residuals), float(log_det)
    if places := likelihood.places:
        (A, B), solver = places.precision(np.ascontiguousarray(D), Z), places.solver
    else:
        pattern = SparsePattern(Z.shape[1], *np.tril_indices(Z.shape[1], -1))
        A, B = (np.eye(Z.shape[1]) + Z.T @ Z)[pattern.rows, pattern.columns], Z.T @ D
        solver = pattern.solver()
    lower = solver.factor(A)
    U = solver.solve(lower, B.T[: len(move)]).T
    u = -U @ move
    residuals += (Z * u[places.columns]).sum(axis=1) if places else Z @ u
    return Effects(u, U[:, 1:], A, solver), float(residuals @ residuals + u @ u), float(log_det + lower[0])
