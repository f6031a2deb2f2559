"""The report of `GAM.check`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fastgam.data import Frame
from fastgam.results.diagnostics.checking import basis_table, quantile_table
from fastgam.results.diagnostics.residuals import residuals
from fastgam.results.fitted import Fitted
from fastgam.results.summary import as_html, as_paragraph
from fastgam.results.tables import FORMATS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FORMATS = FORMATS | {"k_index": "{:.3f}".format}


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """What `GAM.check()` returns. It prints as text, and shows as HTML in a notebook.

    Attributes:
        converged: Whether the fit converged.
        gradient: The largest component of the criterion's gradient.
        basis: k, edf, k_index and p_value of each smooth. A low p-value with edf near k calls for a larger k.
        residuals: linear_predictor, fitted, response and residual of the rows checked, under their labels.
        quantiles: The sorted residuals (observed), with their expected values and a band (lower, upper).
    """

    converged: bool
    gradient: float
    basis: pd.DataFrame
    residuals: pd.DataFrame
    quantiles: pd.DataFrame
    _lines: tuple[str, ...]
    _kind: str
    _is_simulated: bool

    def __repr__(self) -> str:
        table = [f"\nBasis sizes:\n{self.basis.to_string(formatters=_FORMATS)}"] if len(self.basis) else []
        return "\n".join([*self._lines, *table])

    def _repr_html_(self) -> str:
        table = self.basis.to_html(formatters=_FORMATS) if len(self.basis) else ""
        return as_html(as_paragraph(self._lines) + table)

    def plot(self, axes: Sequence[Axes] | None = None) -> Figure:
        """Draw a QQ plot, residuals by linear predictor, their histogram, and response by fit."""
        from fastgam.plot.marks import plot_residuals

        return plot_residuals(self.residuals, self.quantiles, self._kind, self._is_simulated, axes)


def _report(fitted: Fitted, gradient: float, basis: pd.DataFrame, count: int) -> list[str]:
    solution, design, n = fitted.solution, fitted.design, fitted.objective.n_rows
    outcome = f"did not converge: {solution.failure}" if solution.failure else "converged"
    lines = [
        f"The fit {outcome}. Steps: {len(solution.history)}. Largest gradient: {gradient:.1e}.",
        f"Rank: {design.identified.sum():,} of {design.size:,} coefficients.",
    ]
    if count < n:
        lines.append(f"The residuals are checked on a sample of {count:,} of the {n:,} rows.")
    if len(suspects := basis.index[(basis["p_value"] < 0.05) & (basis["edf"] > 0.75 * basis["k"])]):
        lines.append(f"k may be too low in {', '.join(suspects)}. Double it, and see whether the edf grows.")
    return lines


def check(fitted: Fitted, kind: str, level: float, most_rows: int, seed: int | None) -> Check:
    rng, n, values = np.random.default_rng(seed), fitted.objective.n_rows, residuals(fitted, kind, seed)
    chosen = np.sort(rng.choice(n, min(n, most_rows), replace=False))  # among the rows that have weight
    frames, parts, start, counted = [], [], 0, 0
    for piece, eta in fitted.pieces():
        used = np.flatnonzero(piece.response.weights)
        rows = used[chosen[(chosen >= counted) & (chosen < counted + len(used))] - counted]
        frames.append(piece.frame.take(rows))
        y = np.atleast_2d(piece.response.y)[0]
        parts.append(np.vstack([start + rows, y[rows], piece.response.weights[rows], eta[:, rows]]))
        start, counted = start + piece.frame.n_rows, counted + len(used)
    gathered = np.hstack(parts)
    (rows, y, weights), eta = gathered[:3], gathered[3:]
    values = values[rows.astype(int)].reshape(len(rows), -1)
    basis = basis_table(fitted, Frame.joined(frames), values, rng)
    moments = fitted.family.moments(fitted.at(eta))
    means = eta[0] if moments is None else np.atleast_2d(moments[0])[0]
    columns = {"linear_predictor": eta[0], "fitted": means, "response": y, "residual": values[:, 0]}
    quantiles, is_simulated = quantile_table(fitted, values, eta, weights, kind, level, rng)
    gradient = float(fitted.solution.history[fitted.solution.history[:, -1] > 0][-1, 1])
    return Check(
        converged=not fitted.solution.failure,
        gradient=gradient,
        basis=basis,
        residuals=pd.DataFrame(columns, fitted.index[rows.astype(int)]),
        quantiles=quantiles,
        _lines=tuple(_report(fitted, gradient, basis, len(rows))),
        _kind=kind,
        _is_simulated=is_simulated,
    )
