"""Looks for other local minima of the criterion, along each smoothing parameter in turn.

It needs no pass over the rows. Let one λ become tλ, and hold the loss's quadratic expansion. With H the
penalised Hessian, D the root of that penalty, and D H⁻¹ Dᵀ = U diag(μ) Uᵀ, Woodbury's identity gives

    Δ log|H| = Σ log(1 + (t − 1) μ),
    Δ (penalised deviance) = Σ c u²,  where c = (t − 1) / (1 + (t − 1) μ) and u = Uᵀ D β,
    Δ β = −H⁻¹ Dᵀ U (c u).

So one eigendecomposition gives the criterion at every t. It is exact for a Gaussian model. For the others it
is a guide, in which REML and ML allow to first order for how the weights move with β.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from fastgam.data import Floats
from fastgam.engine.outer import State
from fastgam.engine.problem import Problem
from fastgam.engine.systems.dense import Penalties

_LOG_STEPS = np.arange(-60, 61) / 2  # the values of log t
_HERE = len(_LOG_STEPS) // 2
_LARGEST_RANK = 400  # beyond it the decomposition is dear, and so many coefficients leave one clear minimum
# A minimum that is this far below both the automatic start of log λ and its present value is left alone.
# There a curve follows single rows, and mgcv's search does not go there either.
_BELOW_START, _BELOW_PRESENT = 5.0, 8.0
_SAME_BASIN = 6  # places in _LOG_STEPS
_RIPPLE = 1e-3  # a ridge this low, in units of log-likelihood, does not separate two minima
_FAR_OUT, _LEVEL = 10.0, 0.75  # a profile is level if it rises less than this over so many units of log λ
_PLATEAU = 0.05  # a search towards infinite λ starts where this much is left to gain


class Basin(NamedTuple):
    """A point near another minimum. `rise` is the criterion there, less its present value."""

    rise: float
    parameter: int
    log_lambda: float


def _stretches(shares: Floats) -> Floats:
    """1 + (t − 1) μ, for each t (a row) and each μ, which is the penalty's share of a curvature."""
    # The data's share is lost to rounding where λ is vast, and is negative where the loss is not convex.
    # Taking it too large can only hide a minimum.
    of_data, of_penalty = np.maximum(np.abs(1 - shares), 1e-14), np.maximum(shares, 0)
    return (of_data + np.exp(_LOG_STEPS)[:, None] * of_penalty) / (of_data + of_penalty)


def _log_det_change(root: Floats) -> Floats:
    """Of a matrix A when a part DᵀD of it is multiplied by each t, given a root of D A⁻¹ Dᵀ."""
    return np.log(_stretches(np.linalg.eigvalsh(root @ root.T))).sum(axis=1)


@dataclass(frozen=True, eq=False)
class _Optimum:
    """On the sparse path it is of the dense coefficients, with the others integrated out."""

    problem: Problem
    state: State
    penalties: Penalties

    @cached_property
    def weights(self) -> Floats:
        log_lambda = self.problem.split(self.state.z)[0]
        return self.penalties.fixed + np.exp(log_lambda) @ self.penalties.free

    @property
    def root(self) -> Floats:
        return self.state.evaluation.inverse_root

    @cached_property
    def range_root(self) -> Floats:
        """A root of the inverse of H's penalised block, whose determinant is the one that ML takes."""
        is_free = ~self.penalties.penalised & self.problem.identified[: len(self.root)]
        axes = np.linalg.qr(self.root[is_free].T)[0]
        return self.root - self.root @ axes @ axes.T

    @cached_property
    def penalty_root(self) -> Floats:
        """A root of the pseudo-inverse of S."""
        identity, penalised = np.eye(len(self.root)), self.penalties.penalised
        stacked = np.sqrt(self.weights)[:, None] * self.penalties.stacked(identity[:, penalised])
        R = np.asarray(np.linalg.qr(stacked, "r"))
        return identity[:, penalised] @ scipy.linalg.lapack.dtrtri(R)[0]

    @cached_property
    def parameters(self) -> list[int]:
        """The smoothing parameters that are free to move, and whose profiles can be computed."""
        problem, ranks = self.problem, np.count_nonzero(self.penalties.free, axis=1)
        is_whole = ranks == np.count_nonzero(problem.penalties.free, axis=1)
        is_free = (problem.lower < problem.upper)[: len(ranks)]
        return np.flatnonzero(is_free & is_whole & (ranks > 0) & (ranks <= _LARGEST_RANK)).tolist()

    def profile(self, parameter: int) -> Floats:
        """The change in the criterion at each t."""
        penalty = np.exp(self.state.z[parameter]) * self.penalties.free[parameter]
        rows = np.flatnonzero(penalty)

        def times_root(values: Floats) -> Floats:
            return (np.sqrt(penalty[rows]) * self.penalties.stacked(values)[rows].T).T

        K = times_root(self.root)
        shares, axes = np.linalg.eigh(K @ K.T)
        stretches = _stretches(shares)
        factors = np.expm1(_LOG_STEPS)[:, None] / stretches
        u = times_root(self.state.beta[: len(self.root)]) @ axes
        if self.problem.criterion == "GCV":
            return self._gcv_change(self.root @ (K.T @ axes), factors, u)
        if self.problem.criterion == "ML":
            log_det = _log_det_change(times_root(self.range_root))
        else:
            log_det = np.log(stretches).sum(axis=1)
        if self.penalties.roots is None:
            log_det -= np.log(_stretches(penalty[rows] / self.weights[rows])).sum(axis=1)
        else:
            log_det -= _log_det_change(times_root(self.penalty_root))
        deviance = factors @ u**2 / np.exp(self.state.evaluation.log_scale)
        if not self.problem.scale:  # the scale moves to its new optimum
            deviance = self.problem.residual_count * np.log1p(deviance / self.problem.residual_count)
        multiplier = times_root(self.state.evaluation.multiplier[: len(self.root)]) @ axes
        through_weights = -(factors * u) @ multiplier
        return (deviance / self.problem.gamma + log_det) / 2 + through_weights

    def _gcv_change(self, directions: Floats, factors: Floats, u: Floats) -> Floats:
        """Of GCV or UBRE, on the scale of `Evaluation.value`. `directions` are the columns of H⁻¹ Dᵀ U."""
        problem, at, moves = self.problem, self.state.expansion, -factors * u
        step, overlaps = self.state.beta - at.beta, directions.T @ at.curvature @ directions
        slopes = (at.gradient + at.curvature @ step) @ directions
        loss_change = moves @ slopes + np.einsum("ti,ti->t", moves @ overlaps, moves) / 2
        edf_change = -factors @ overlaps.diagonal()
        if problem.scale:
            return loss_change / problem.scale + problem.gamma * edf_change
        loss = at.loss + step @ (at.gradient + at.curvature @ step / 2)
        slack = problem.n_rows - problem.gamma * np.vdot(self.root, at.curvature @ self.root)
        return problem.n_rows * (
            np.log1p(loss_change / loss) / 2 - np.log1p(-problem.gamma * edf_change / slack)
        )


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


def roughest_allowed(problem: Problem, state: State) -> Floats:
    """The least value of each log λ at which another minimum is preferred to the one in `state`."""
    return np.minimum(problem.centre - _BELOW_START, state.z - _BELOW_PRESENT)


def other_basins(problem: Problem, state: State) -> list[Basin]:
    """Those that lie along one log λ from the optimum in `state`, with the lowest first."""
    optimum, found = _Optimum(problem, state, problem.penalties.dense_part()), []
    roughest = roughest_allowed(problem, state)
    for j in optimum.parameters:
        points = state.z[j] + _LOG_STEPS
        with np.errstate(all="ignore"):
            values = optimum.profile(j)
        values[(points < problem.lower[j]) | (points > problem.upper[j])] = np.nan
        for side in (slice(_HERE, None), slice(_HERE, None, -1)):
            place = _next_minimum(values[side])
            if place is not None and points[side][place] >= roughest[j]:
                found.append(Basin(float(values[side][place]), j, float(points[side][place])))
    return sorted(found)


def has_level_profile(problem: Problem, state: State, is_wanted: np.ndarray) -> bool:
    """Whether a wanted λ ran far up from its start and gained little, so that a ripple could be lower."""
    optimum, moves = _Optimum(problem, state, problem.penalties.dense_part()), state.z - problem.centre
    with np.errstate(all="ignore"):
        return any(
            moves[j] > _FAR_OUT and np.interp(-moves[j], _LOG_STEPS, optimum.profile(j)) < _LEVEL
            for j in optimum.parameters
            if is_wanted[j]
        )
