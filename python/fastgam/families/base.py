"""What a family is, to the engine and to the work after a fit."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from types import FunctionType
from typing import Any, ClassVar

import jax
import numpy as np

from fastgam.data import Column, Factor, Floats
from fastgam.data.columns import text_hint
from fastgam.errors import DataError, FormulaError
from fastgam.families.capabilities import Capabilities
from fastgam.families.search import falls_as_eta_rises, least_loss, mean_curvature
from fastgam.introspection import (
    attributes_of,
    borrowed_names,
    defining_class,
    fingerprint,
    is_fastgams,
    outer_fingerprint,
)
from fastgam.ops.arrays import Array
from fastgam.runtime.jax_settings import own_settings

# The methods that run outside any compiled program. A user may still write them with `jax.numpy`.
_HOST_METHODS = (
    "allows",
    "initial",
    "initial_theta",
    "natural_theta",
    "predict",
    "predict_slopes",
    "moments",
    "deviances",
    "cdf",
    "sample",
)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Response:
    """The response as a family wants it. The last axis of each array runs over the rows."""

    y: Array
    weights: Array
    baseline: Array = None  # what is added to each row's loss, and need not be computed again and again
    extra: Any = None  # any other arrays that the family keeps

    def __getitem__(self, rows: slice) -> Response:
        parts = self.y, self.weights, self.baseline, self.extra
        return Response(*(None if part is None else part[..., rows] for part in parts))


@dataclass(frozen=True, eq=False)
class Parameters:
    """The parameters of each row's distribution."""

    eta: Floats  # (K, n)
    theta: Floats
    scale: float = 1.0


def with_first_predictor(at: Parameters, value: float) -> Floats:
    """η with a constant first predictor, and the others as they are."""
    return np.vstack([np.full(at.eta.shape[1], value), at.eta[1:]])


def numeric_response(column: Column, name: str, family: str) -> Floats:
    """A response that is one column of numbers."""
    if isinstance(column, Factor):
        hint = text_hint(column) or " Convert it, or choose another family."
        raise DataError(
            f"The response {name} is a factor or text, but the {family} family needs numbers.{hint}"
        )
    if column.ndim > 1 and column.shape[1] != 1:
        raise DataError(
            f"The response {name} has {column.shape[1]} columns, but the {family} family takes one."
        )
    return column.reshape(-1)


def check_support(y: Floats, allowed: Array, name: str, family: str, rule: str) -> None:
    if not allowed.all():
        raise DataError(
            f"The {family} family needs {rule}, but {name} has {np.count_nonzero(~allowed)} that are not "
            f"(such as {y[~allowed][0]:g}). Correct them, or choose another family."
        )


def _as_numpy(value: Any) -> Any:
    is_concrete = isinstance(value, jax.Array) and not isinstance(value, jax.core.Tracer)
    return np.array(value) if is_concrete else value


def _on_host(method: Callable[..., Any]) -> Callable[..., Any]:
    """The method in double precision and with NumPy's results, whatever the caller's JAX settings are."""

    @functools.wraps(method)
    def on_host(*arguments: Any, **keywords: Any) -> Any:
        with own_settings():
            result = method(*arguments, **keywords)
            return (
                type(result)(map(_as_numpy, result)) if type(result) in (list, tuple) else _as_numpy(result)
            )

    return on_host


class Family:
    """A distribution for the response, given K linear predictors η (K, n), parameters θ and a scale φ.

    A subclass needs only `log_density` and `initial`; autodiff supplies every derivative. All else has a
    default that follows from those, and may be overridden. The engine sees the form

        log f = saturated(θ, φ) − loss(η, θ) / φ,

    in which the coefficients do not depend on φ.

    >>> import jax.numpy as jnp
    >>> class Exponential(Family):
    ...     def log_density(self, eta, y, theta):
    ...         return -eta[0] - y * jnp.exp(-eta[0])
    ...     def initial(self, y):
    ...         return [np.log(y.mean())]
    """

    name: ClassVar[str] = "family"
    predictors: int = 1  # how many formulas it takes
    # Further constant predictors, which follow those, for parameters that count among the coefficients.
    constant_names: tuple[str, ...] = ()
    response_names: tuple[str, ...] = ("link",)  # the rows of `predict`
    support: ClassVar[str] = "finite values"  # what `allows` checks, for the error message
    has_scale: ClassVar[bool] = False  # whether φ is a parameter; if it is not, it is 1
    has_intercept: ClassVar[bool] = True  # false if the loss ignores a constant added to η
    is_separable: ClassVar[bool] = True  # whether the loss is a sum over rows, which can be taken in chunks
    is_multivariate: ClassVar[bool] = False  # whether every formula has a response
    has_costly_derivatives: ClassVar[bool] = False  # too costly for the criterion's exact Hessian
    saturated_row_work: ClassVar[float] = 0  # as `row_work`, for the saturated log-likelihood

    def __init_subclass__(cls) -> None:
        if cls.name == Family.name:
            cls.name = cls.__name__
        if is_fastgams(cls):
            return
        if is_fastgams(defining_class(cls, "name")):  # it must not pass for the family that it extends
            cls.name = cls.__name__
        for name in _HOST_METHODS:
            if isinstance(method := vars(cls).get(name), FunctionType):
                setattr(cls, name, _on_host(method))

    def __repr__(self) -> str:
        hidden = borrowed_names(self)
        shown = (f"{name}={value}" for name, value in self.arguments().items() if name not in hidden)
        return f"{self.name}({', '.join(shown)})"

    def __eq__(self, other: object) -> bool:
        if other is self or type(other) is not type(self):
            return other is self
        return outer_fingerprint(attributes_of(self)) == outer_fingerprint(attributes_of(other))

    def __hash__(self) -> int:
        return hash(type(self))

    def arguments(self) -> dict[str, object]:
        """What `repr` shows. For a built-in family, it must be all that the loss depends on."""
        return vars(self)

    @property
    def is_built_in(self) -> bool:
        """Whether all of its code is fastgam's: with no subclass, link or patch of the user's."""
        return fingerprint(self).is_built_in

    @property
    def capabilities(self) -> Capabilities:
        """What this kind of family can do that others cannot. A subclass need not override it."""
        return Capabilities()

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

    # The density.

    def log_density(self, eta: Array, y: Array, theta: Array) -> Array:
        """Each row's log-density (n), in `jax.numpy` arithmetic; NaN or −∞ where η is invalid."""
        raise FormulaError(f"The family {self.name} needs a method log_density(self, eta, y, theta).")

    def loss(self, eta: Array, response: Response, theta: Array) -> Array:
        return -response.weights * self.log_density(eta, response.y, theta)

    def host_loss(self, eta: Floats, response: Response, theta: Floats) -> Floats:
        """`loss` outside the JIT graph, where a user's density still computes with JAX."""
        with own_settings():
            return np.asarray(self.loss(eta, response, theta))

    def saturated(self, response: Response, theta: Array, log_scale: Array) -> Array:
        """The part of the saturated log-likelihood that depends on θ or φ."""
        return 0.0

    def saturated_constant(self, response: Response) -> float:
        """The rest of it."""
        return 0.0

    def coupling(self, eta: Array, response: Response) -> tuple[Array, Callable[[Array], Array]] | None:
        """For a loss that is not a sum over rows: w and a linear map B, with the Hessian diag(w) − BᵀB."""
        return None

    # The response.

    def allows(self, y: Floats) -> Array:
        return np.isfinite(y)

    def response(self, column: Column, weights: Floats, name: str) -> Response:
        """Check the response's support, and put it in the form that `loss` takes."""
        y = numeric_response(column, name, self.name)
        check_support(y, self.allows(y), name, self.name, self.support)
        return Response(y, weights)

    def check_variety(self, response: Response, name: str) -> None:
        """Refuse a response that as a whole, and not in any one row, is unfit for this family."""

    def padded(self, response: Response, n: int) -> Response:
        """The response with further rows, up to n, that repeat the first and have no weight."""

        if n == len(response.weights):
            return replace(response, extra=None)

        def longer(values: Floats) -> Floats:
            return np.concatenate(
                [values, np.repeat(values[..., :1], n - values.shape[-1], axis=-1)], axis=-1
            )

        weights = np.concatenate([response.weights, np.zeros(n - len(response.weights))])
        return Response(
            longer(response.y), weights, None if response.baseline is None else longer(response.baseline)
        )

    # Starting values.

    def initial(self, y: Floats) -> list[Any]:
        """For each predictor, a constant or a value for each row. Their means must be valid in every row."""
        raise FormulaError(f"The family {self.name} needs a method initial(self, y) that gives a list.")

    def initial_theta(self, y: Floats) -> Any:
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

        def loss(eta: Floats) -> Floats:
            return self.host_loss(eta, response, theta)

        with np.errstate(all="ignore"):
            values = loss(flat)
        if values.shape != (n,) or not np.isfinite(values).all():
            raise DataError(
                f"{self!r} does not give a finite log-density for each row at its starting values. Check the "
                "response's range, and that it is not constant."
            )
        return working, np.outer([mean_curvature(loss, flat, k) for k in range(K)], share), constant

    # After the fit.

    @property
    def has_expected_weights(self) -> bool:
        return type(self).expected_weights is not Family.expected_weights

    def expected_weights(self, eta: Array, response: Response, theta: Array) -> Array | None:
        """The loss's expected second derivatives (K, K, n), or None if the observed ones are to serve."""
        return None

    def natural_theta(self, theta: Floats) -> Floats:
        """θ as it is reported."""
        return theta

    def predict(self, at: Parameters) -> Floats:
        """The predictions on the scale of the response, one row for each of `response_names`."""
        return at.eta[: self.predictors]

    def predict_slopes(self, at: Parameters, errors: Floats) -> Floats:
        """The derivatives (m, K, n) of `predict`, by differences over a small part of η's standard errors."""
        steps = (1e-4 * errors + 1e-7 * np.abs(at.eta) + 1e-300) * np.eye(len(errors))[:, :, None]
        above, below = (
            np.stack([self.predict(replace(at, eta=at.eta + sign * step)) for step in steps], axis=1)
            for sign in (1, -1)
        )
        return (above - below) / (2 * steps.sum(axis=0))

    def moments(self, at: Parameters) -> tuple[Floats, Floats] | None:
        """The mean, and the variance at unit weight and scale; or None if they are not defined."""
        return None

    def deviances(self, at: Parameters, response: Response) -> Floats:
        """Twice each row's loss, less the least that its first predictor could make it."""

        def loss(eta: Floats) -> Floats:
            return self.host_loss(eta, response, at.theta)

        return 2 * (loss(at.eta) - least_loss(loss, at.eta))

    def deviance_residuals(self, at: Parameters, response: Response, deviances: Floats) -> Floats:
        """Positive in the rows whose loss would fall if the first predictor rose."""
        falls = falls_as_eta_rises(lambda eta: self.host_loss(eta, response, at.theta), at.eta)
        return np.where(falls, 1, -1) * np.sqrt(deviances)

    def null_statistics(self, y: Floats) -> Floats:
        """The functions (any, n) of the response whose weighted means `null_predictors` needs."""
        return np.atleast_2d(y)

    def null_predictors(self, at: Parameters, means: Floats) -> Floats | None:
        """η of the null model; or None to fit a constant first predictor beside the others as they are."""
        return None

    def log_likelihood(self, response: Response, at: Parameters, loss: float, scale_is_known: bool) -> float:
        """Given the total loss."""
        saturated = self.saturated(response, at.theta, np.log(at.scale)) + self.saturated_constant(response)
        return float(saturated - loss / at.scale)

    def sample_size(self, response: Response) -> int:
        """The n of BIC."""
        return int(np.count_nonzero(response.weights))

    def cdf(self, at: Parameters, response: Response) -> tuple[Floats, Floats]:
        """P(Y < y) and P(Y ≤ y)."""
        raise FormulaError(f"{self!r} has no distribution function, so it has no quantile residuals.")

    def weights_count_repeats(self, y: Floats) -> bool:
        """Whether a weight says how often its row occurred, given some of the fitted responses.

        If so, it has no part in a draw. If not, it makes the response more precise, and `sample` is given it.
        """
        return self.is_built_in

    def draw_weights(self, response: Response) -> Floats:
        """The weights with which `sample` draws responses like these. A row of no weight gets 1."""
        is_precision = (response.weights > 0) & (not self.weights_count_repeats(response.y))
        return np.where(is_precision, response.weights, 1.0)

    def sample(self, rng: np.random.Generator, at: Parameters, weights: Floats) -> Floats:
        """A response drawn for each row."""
        raise FormulaError(f"{self!r} defines no distribution to draw from. Choose another family.")

    def example(self, signal: Floats, other: Floats) -> Parameters:
        """Plausible parameters for simulated data, from two signals between 0 and 1."""
        raise FormulaError(f"{self!r} has no example parameters to simulate from. Choose another family.")
