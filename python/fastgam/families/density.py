"""A family's second job: to give the loss that a fit minimises, and the values from which it starts."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from fastgam.errors import DataError, FormulaError
from fastgam.families.reading import Response
from fastgam.families.taping import taped_function
from fastgam.introspection import fingerprint, has_users, is_users
from fastgam.ops.arrays import Array, Floats
from fastgam.runtime.jax_settings import own_settings
from fastgam.tapes.losses import LossTapes

RowLoss = Callable[[Floats], Floats]

_ROWS_FOR_A_TAPE = 2000


def loss_after(loss: RowLoss, eta: Floats, k: int, step: Floats | float) -> Floats:
    """Each row's loss after a step in predictor k. It is infinite where that is not valid."""
    moved = eta.copy()
    moved[k] += step
    with np.errstate(all="ignore"):
        values = loss(moved)
    return np.where(np.isnan(values), np.inf, values)


def mean_curvature(loss: RowLoss, eta: Floats, k: int) -> float:
    """The loss's mean absolute second derivative along predictor k, from a step tuned to its units."""
    centre, step = loss_after(loss, eta, k, 0.0), 0.01 * (np.abs(eta[k]).max() or 1.0)
    bend = np.inf
    for _ in range(40):
        either_side = loss_after(loss, eta, k, step) + loss_after(loss, eta, k, -step)
        bend = float(np.abs(either_side - 2 * centre).mean())
        if 1e-5 < bend < 1e-2:
            break
        step *= np.clip(np.sqrt(1e-3 / bend), 0.01, 100) if bend > 0 else 100
    return bend / step**2 if 0 < bend < np.inf else 1.0


def falls_as_eta_rises(loss: RowLoss, eta: Floats) -> np.ndarray:
    step = 1e-4 * mean_curvature(loss, eta, 0) ** -0.5
    return loss_after(loss, eta, 0, step) < loss_after(loss, eta, 0, -step)


class Density:
    """The members of `Family` that a fit needs. The engine sees the form

        log f = saturated(θ, φ) − loss(η, θ) / φ,

    in which the coefficients do not depend on φ.
    """

    name: ClassVar[str]
    predictors: int = 1  # how many formulas it takes
    # Further constant predictors, which follow those, for parameters that count among the coefficients.
    constant_names: tuple[str, ...] = ()
    has_scale: ClassVar[bool] = False  # whether φ is a parameter; if it is not, it is 1
    has_intercept: ClassVar[bool] = True  # false if the loss ignores a constant added to η
    is_separable: ClassVar[bool] = True  # whether the loss is a sum over rows, which can be taken in chunks
    has_costly_derivatives: ClassVar[bool] = False  # too costly for the criterion's exact Hessian

    @property
    def is_built_in(self) -> bool:
        """Whether all of its code is fastgam's: with no subclass, link or patch of the user's."""
        return fingerprint(self).is_built_in

    @property
    def is_quadratic(self) -> bool:
        """Whether the loss is quadratic in η, so that one pass over the rows is enough."""
        return False

    @property
    def is_standard(self) -> bool:
        """Whether it is an exponential family with no parameter to estimate besides the scale."""
        return False

    @property
    def row_work(self) -> float:
        """About how many numbers a program holds for each row while it differentiates the loss.

        The memory estimate uses it. This default covers the built-in densities that have no series.
        """
        return 20 + 25 * (self.predictors + len(self.constant_names)) ** 2

    @property
    def saturated_row_work(self) -> float:
        """As `row_work`, for the saturated log-likelihood."""
        return 0

    def log_density(self, eta: Array, y: Array, theta: Array) -> Array:
        """Each row's log-density (n), in `jax.numpy` arithmetic; NaN or −∞ where η is invalid."""
        raise FormulaError(f"The family {self.name} needs a method log_density(self, eta, y, theta).")

    def loss(self, eta: Array, response: Response, theta: Array) -> Array:
        return -response.weights * self.log_density(eta, response.y, theta)

    def host_loss(self, eta: Floats, response: Response, theta: Floats) -> Floats:
        """The loss outside the JIT graph."""
        return row_loss(self, response, theta)(eta)

    def saturated(self, response: Response, theta: Array, log_scale: Array) -> Array:
        """The part of the saturated log-likelihood that depends on θ or φ."""
        return 0.0

    def saturated_constant(self, response: Response) -> float:
        """The part of the saturated log-likelihood that depends on neither."""
        return 0.0

    def coupling(self, eta: Array, response: Response) -> tuple[Array, Callable[[Array], Array]] | None:
        """The w and linear map B of the Hessian diag(w) − BᵀB; or None if the loss is a sum over rows."""
        return None

    def expected_weights(self, eta: Array, response: Response, theta: Array) -> Array | None:
        """The loss's expected second derivatives (K, K, n), or None if the observed ones are to serve."""
        return None

    def initial(self, y: Floats) -> list[Floats | float]:
        """Each predictor's start: a constant, or row values whose mean must be valid in every row."""
        raise FormulaError(f"The family {self.name} needs a method initial(self, y) that gives a list.")

    def initial_theta(self, y: Floats) -> Floats | list[float]:
        """Starting values for θ, which is unconstrained; by default there is none."""
        return []

    def start(self, response: Response, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """A working response and positive weights (K, n) for a first fit, and a valid constant η (K)."""
        n, K = len(response.weights), self.predictors + len(self.constant_names)
        given = self.initial(response.y)
        if not isinstance(given, list | tuple) or len(given) != K:
            raise FormulaError(
                f"{self.name}.initial must give a list with {K} entries, one for each predictor."
            )
        working = np.stack([np.broadcast_to(np.asarray(values, dtype=float), n) for values in given])
        constant = np.average(working, axis=1, weights=response.weights)
        flat, share = np.repeat(constant[:, None], n, axis=1), response.weights / response.weights.mean()
        loss = row_loss(self, response, theta, is_repeated=True)
        with np.errstate(all="ignore"):
            values = loss(flat)
        if values.shape != (n,) or not np.isfinite(values).all():
            raise DataError(
                f"{self!r} does not give a finite log-density for each row at its starting values. Check the "
                "response's range, and that it is not constant."
            )
        return working, np.outer([mean_curvature(loss, flat, k) for k in range(K)], share), constant


def _seems_users(density: Density) -> bool:
    """Whether its loss or any part of it is the user's. This is quick, and a wrong answer only costs time."""
    parts = (type(part) for part in vars(density).values())
    return has_users(density, "loss", "log_density") or any(map(is_users, (type(density), *parts)))


def row_loss(density: Density, response: Response, theta: Floats, is_repeated: bool = False) -> RowLoss:
    """Each row's loss as a function of η, in NumPy.

    A user's density computes with JAX, which would compile each of its steps for each number of rows. So it
    is run as a tape, if it can be. So is a built-in one, if it has many rows or will be called repeatedly.
    """

    def directly(eta: Floats) -> Floats:
        with own_settings():
            return np.asarray(density.loss(eta, response, theta))

    is_much_work = is_repeated or len(response.weights) >= _ROWS_FOR_A_TAPE
    is_worth_a_tape = is_much_work and density.is_separable and not density.is_quadratic
    if not is_worth_a_tape and not _seems_users(density):
        return directly
    K = density.predictors + len(density.constant_names)
    taped = taped_function(density, response, theta, K, LossTapes.values)
    return directly if taped is None else lambda eta: taped(eta)[0]
