"""How an optimum changes as one smoothing parameter moves far from its estimate, with no pass over the rows.

Let one λ become tλ, and hold the loss's quadratic expansion. With H the penalised Hessian, D the root of that
penalty, and D H⁻¹ Dᵀ = U diag(μ) Uᵀ, Woodbury's identity gives

    Δ log|H| = Σ log(1 + (t − 1) μ),
    Δ (penalised deviance) = Σ c u²,  where c = (t − 1) / (1 + (t − 1) μ) and u = Uᵀ D β,
    Δ β = −H⁻¹ Dᵀ U (c u).

So one eigendecomposition gives the criterion at every t. It is exact for a Gaussian model, and a guide for
the others. The functions at the end look in those profiles for other local minima.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from fastgam.engine.problem import Problem
from fastgam.engine.state import State
from fastgam.ops.arrays import Floats
from fastgam.runtime import lapack

LOG_STEPS = np.arange(-60, 61) / 2  # the values of log t
_FACTORS, _FACTORS_LESS_ONE = np.exp(LOG_STEPS)[:, None], np.expm1(LOG_STEPS)[:, None]
_LARGEST_RANK = 400  # beyond it the decomposition is dear, and so many coefficients leave one clear minimum
_HERE = len(LOG_STEPS) // 2
_OUTWARDS = _HERE + np.outer([1, -1], np.arange(_HERE + 1))  # the places on each side, from the nearest
# A minimum that is this far below both the automatic start of log λ and its present value is left alone.
# There a curve follows single rows, and mgcv's search does not go there either.
_BELOW_START, _BELOW_PRESENT = 5.0, 8.0
_SAME_BASIN = 6  # places in LOG_STEPS
_RIPPLE = 1e-3  # a ridge this low, in units of log-likelihood, does not separate two minima
_FAR_OUT, _LEVEL = 10.0, 0.75  # a profile is level if it rises less than this over so many units of log λ
_PLATEAU = 0.05  # a search towards infinite λ starts where this much is left to gain


def _stretches(shares: Floats) -> Floats:
    """1 + (t − 1) μ, for each t (a row) and each μ, which is the penalty's share of a curvature."""
    # The data's share is lost to rounding where λ is vast, and is negative where the loss is not convex.
    # Taking it too large can only hide a minimum.
    of_data, of_penalty = np.maximum(np.abs(1 - shares), 1e-14), np.maximum(shares, 0)
    total = of_data + of_penalty
    return of_data / total + _FACTORS * (of_penalty / total)


_LONE_LOG_DET = np.log(_stretches(np.ones(1)))[:, 0]  # the change for each unit of a lone penalty's rank


def _log_det_change(root: Floats) -> Floats:
    """The change in log|A| when a part DᵀD of A is multiplied by each t, given a root of D A⁻¹ Dᵀ."""
    return np.log(_stretches(np.linalg.eigvalsh(root @ root.T))).sum(axis=1)


class Optimum:
    """Where an iteration ended. It takes in the dense coefficients, with any others integrated out."""

    def __init__(self, problem: Problem, state: State) -> None:
        self.problem, self.state, self.system = problem, state, problem.system.dense_part()
        self.root = state.evaluation.inverse_root
        self.weights = self.system.weights(problem.split(state.z)[0])

    @cached_property
    def range_root(self) -> Floats:
        """A root of the inverse of H's penalised block."""
        is_free = ~self.system.penalised & self.problem.identified[: len(self.root)]
        axes = np.linalg.qr(self.root[is_free].T)[0]
        return self.root - self.root @ axes @ axes.T

    @cached_property
    def penalty_root(self) -> Floats:
        """A root of the pseudo-inverse of S."""
        range_space = np.eye(len(self.root))[:, self.system.penalised]
        stacked = np.sqrt(self.weights)[:, None] * self.system.stacked(range_space)
        R = np.asarray(np.linalg.qr(stacked, "r"))
        return range_space @ scipy.linalg.lapack.dtrtri(R)[0]

    @property
    def parameters(self) -> list[int]:
        """The smoothing parameters that are free to move, and whose profiles can be computed."""
        ranks = (self.system.free != 0).sum(axis=1)
        is_dense = ranks == (self.problem.system.free != 0).sum(axis=1)
        is_estimated = self.problem.is_estimated[: len(ranks)]
        return np.flatnonzero(is_estimated & is_dense & (ranks > 0) & (ranks <= _LARGEST_RANK)).tolist()

    def profile(self, parameter: int) -> Floats:
        """The change in the criterion at each t. It may be NaN where t is extreme."""
        with np.errstate(all="ignore"):
            return self.problem.criterion.profile(Line(self, parameter))


class Line:
    """The optimum as one λ is multiplied by each t. A first axis runs over t.

    Attributes:
        u: Uᵀ D β.
        factors: c.
        moves: −c u, the change in β as a combination of `directions`.
    """

    def __init__(self, optimum: Optimum, parameter: int) -> None:
        penalty = np.exp(optimum.state.z[parameter]) * optimum.system.free[parameter]
        self.optimum, self._rows = optimum, penalty.nonzero()[0]
        self._penalty = penalty[self._rows]
        self._K = self._times_root(optimum.root)
        shares, self._axes = lapack.eigenpairs(self._K @ self._K.T)
        self._stretches = _stretches(shares)
        self.u = self.along_axes(optimum.state.beta)
        self.factors = _FACTORS_LESS_ONE / self._stretches
        self.moves = -self.factors * self.u

    def _times_root(self, values: Floats) -> Floats:
        """D times a vector or a matrix."""
        return (np.sqrt(self._penalty) * self.optimum.system.stacked(values)[self._rows].T).T

    def along_axes(self, coefficients: Floats) -> Floats:
        """Uᵀ D times a vector of coefficients."""
        return self._times_root(coefficients[: len(self.optimum.root)]) @ self._axes

    @property
    def directions(self) -> Floats:
        """The columns of H⁻¹ Dᵀ U."""
        return self.optimum.root @ (self._K.T @ self._axes)

    def hessian_log_det(self) -> Floats:
        """The change in log|H|."""
        return np.log(self._stretches).sum(axis=1)

    def penalised_block_log_det(self) -> Floats:
        """The change in the log-determinant of H's penalised block."""
        return _log_det_change(self._times_root(self.optimum.range_root))

    def penalty_log_det(self) -> Floats:
        """The change in log|S|₊."""
        if self.optimum.system.roots is None:
            shares = self._penalty / self.optimum.weights[self._rows]
            if shares.min() > 1 - 1e-14:  # no other penalty overlaps it
                return len(shares) * _LONE_LOG_DET
            return np.log(_stretches(shares)).sum(axis=1)
        return _log_det_change(self._times_root(self.optimum.penalty_root))


class Basin(NamedTuple):
    """A point near another minimum. `rise` is the criterion there, less its present value."""

    rise: float
    parameter: int
    log_lambda: float


def _near_edge(values: Floats, first: int, least: int) -> int:
    """The first place from `first` on that is nearly as low as `least`, which may be far out on a plateau."""
    tolerance = min(_PLATEAU, (values[first : least + 1].max() - values[least]) / 4)
    return first + int(np.argmax(values[first : least + 1] <= values[least] + tolerance))


def _next_minimum(values: Floats) -> int | None:
    """The place of another minimum, in a profile that runs away from the present one."""
    values = values[: np.argmin(np.append(np.isfinite(values), False))]
    # A profile that is only a guide can fall at first. A short or shallow fall is still the present basin.
    foot = int(np.argmax(np.append(np.diff(values) > 0, True)))
    if values[foot] < -2 * _PLATEAU and (edge := _near_edge(values, 0, foot)) > _SAME_BASIN:
        return edge
    ridge = np.maximum.accumulate(values[foot:])
    beyond = foot + np.flatnonzero(values[foot:] < ridge - _RIPPLE)
    if not len(beyond):
        return None
    least = int(beyond[values[beyond].argmin()])
    return _near_edge(values, foot + int(values[foot:least].argmax()), least)


def _has_one_basin(values: Floats) -> bool:
    """Whether a profile only rises to either side, but for ripples, as nearly all do. This test is quick."""
    sides = values[_OUTWARDS]
    return bool((sides >= np.maximum.accumulate(sides, axis=1) - _RIPPLE).all())


def roughest_allowed(problem: Problem, state: State) -> Floats:
    """The least value of each log λ at which another minimum is preferred to the one in `state`."""
    return np.minimum(problem.centre - _BELOW_START, state.z - _BELOW_PRESENT)


def other_basins(problem: Problem, state: State) -> list[Basin]:
    """The minima that lie along one log λ from the optimum in `state`, with the lowest first."""
    optimum, found = Optimum(problem, state), []
    roughest = roughest_allowed(problem, state)
    for j in optimum.parameters:
        values = optimum.profile(j)
        if _has_one_basin(values):
            continue
        points = state.z[j] + LOG_STEPS
        values[(points < problem.lower[j]) | (points > problem.upper[j])] = np.nan
        for side in (slice(_HERE, None), slice(_HERE, None, -1)):
            place = _next_minimum(values[side])
            if place is not None and points[side][place] >= roughest[j]:
                found.append(Basin(float(values[side][place]), j, float(points[side][place])))
    return sorted(found)


def has_level_profile(problem: Problem, state: State, is_wanted: NDArray[np.bool_]) -> bool:
    """Whether a wanted λ ran far up from its start and gained little, so that a ripple could be lower."""
    optimum, moves = Optimum(problem, state), state.z - problem.centre
    far_out = (j for j in optimum.parameters if is_wanted[j] and moves[j] > _FAR_OUT)
    return any(np.interp(-moves[j], LOG_STEPS, optimum.profile(j)) < _LEVEL for j in far_out)
