"""Random smooths for the levels of a factor, `fs`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastgam.data import Column, Floats
from fastgam.ops import host
from fastgam.smooths.base import Basis, BasisSpec, Penalty
from fastgam.smooths.factors.by_level import SmoothByLevel, base_smooth, factors_of, numbers_of
from fastgam.smooths.factors.random_effect import indicators, known_codes
from fastgam.smooths.splitting import in_order_of_columns, split


def _with_fixed_signs(functions: Floats) -> Floats:
    """Each column with its first large entry positive. LAPACK's signs depend on how the rows are held."""
    sizes = np.abs(functions)
    first_large = (sizes > sizes.max(axis=0) / np.e).argmax(axis=0)
    return functions * np.sign(functions[first_large, np.arange(functions.shape[1])])


def _orthonormal_free(spec: BasisSpec, X: Floats, free: Floats) -> Floats:
    """The free functions, made orthogonal over the rows, with unit mean square."""
    Q, R = np.linalg.qr(X @ free / np.sqrt(len(X)))
    if len(R) < free.shape[1] or (np.abs(R.diagonal()) <= 1e-10 * np.linalg.norm(R, axis=0)).any():
        raise spec.data_error(
            "its unpenalised functions cannot be told apart on these values. "
            "Lower m, or leave out a covariate that the others determine."
        )
    return _with_fixed_signs(free @ np.linalg.solve(R, in_order_of_columns(Q.T @ X)))


def _natural_wiggly(X: Floats, wiggly: Floats, free: Floats) -> Floats:
    """The wiggly functions, orthogonal over the rows to the free ones and each other (Wood 2017, §5.4.2)."""
    wiggly = wiggly - free @ ((X @ free).T @ (X @ wiggly) / len(X))
    _, lengths, axes = np.linalg.svd(host.triangular_factor([X @ wiggly]))
    mean_square = np.mean(lengths**2) / len(X) if len(lengths) else 0
    return _with_fixed_signs(wiggly @ axes[::-1].T) / np.sqrt(mean_square or 1)


@dataclass(frozen=True, eq=False)
class FactorSmooth(SmoothByLevel):
    """`bs="fs"`: a smooth for each level, sharing a wiggliness penalty and one for each free function."""

    base: Basis
    transform: Floats  # to the base's coefficients, from ones in which every penalty is diagonal
    n_levels: int
    penalties: tuple[Penalty, ...]
    zero_at_unseen_levels = True

    @classmethod
    def construct(cls, spec: BasisSpec, columns: Sequence[Column]) -> "FactorSmooth":
        factors = factors_of(columns)
        if len(factors) > 1:
            raise spec.error("bs='fs' takes one factor. Join them into one column, or use bs='sz'.")
        base, found = base_smooth(spec, columns)
        X = found.stand_in()
        wiggly, free = split(base.penalties[0])
        free = _orthonormal_free(spec, X, free)
        rank, n_levels = wiggly.shape[1], len(factors[0].levels)
        # Penalty 0 is on each level's wiggly functions, and penalty j on its j-th free one.
        penalty_of = np.tile(np.maximum(np.arange(X.shape[1]) - rank + 1, 0), n_levels)
        penalties = tuple(Penalty((penalty_of == j).astype(float)) for j in range(1 + free.shape[1]))
        return cls(base, np.hstack([_natural_wiggly(X, wiggly, free), free]), n_levels, penalties)

    def margins(self, columns: Sequence[Column]) -> list[Floats]:
        smooth = host.project(self.base.margins(numbers_of(columns)), self.transform)
        return [indicators(factors_of(columns)[0], self.n_levels), smooth]

    @property
    def sparse_width(self) -> int:
        return self.transform.shape[1]

    def sparse_rows(self, columns: Sequence[Column]) -> tuple[NDArray[np.intp], Floats]:
        codes, is_known = known_codes(factors_of(columns)[0], self.n_levels)
        smooth = host.project(self.base.margins(numbers_of(columns)), self.transform, 1.0 * is_known)
        return codes * self.sparse_width, smooth
