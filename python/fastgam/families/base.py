"""What a family is, to the engine and to the work after a fit."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import jax
import numpy as np

from fastgam.columns import Column, Factor, Floats
from fastgam.errors import DataError, FormulaError
from fastgam.families.arrays import Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Response:
    """The response as a family wants it. The last axis of each array runs over the rows."""

    y: Array
    weights: Array
    baseline: Array  # what is added to each row's loss, and need not be computed again and again
    trials: Array = None  # of a binomial response, where they differ from the weights


def numeric_response(column: Column, name: str, family: str) -> Floats:
    """A response that is one column of numbers."""
    if isinstance(column, Factor):
        raise DataError(
            f"The response {name} is a factor or text (such as {column.levels[0]!r}), but the {family} "
            "family needs numbers. Convert it, or choose another family."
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


class Family(ABC):
    """A log-density of K linear predictors η (K, n), extra parameters θ and a scale φ, in the form

        log f = saturated(θ, φ) − loss(η, θ) / φ,

    so that the coefficients do not depend on φ. Autodiff supplies every derivative.
    """

    name: ClassVar[str]
    predictors: int = 1
    # Whether φ is a parameter. If it is not, it is 1.
    has_scale: ClassVar[bool] = False

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(f'{name}={value!r}' for name, value in vars(self).items())})"

    # Equal families share their compiled programs.
    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and (
            other is self or (self.is_built_in and repr(other) == repr(self))
        )

    def __hash__(self) -> int:
        return hash(type(self))

    @property
    def is_built_in(self) -> bool:
        """Whether all of the family's code is fastgam's own, so that its `repr` says all there is to know."""
        parts = [self, *(value for value in vars(self).values() if callable(value))]
        return all(type(part).__module__.startswith("fastgam.") for part in parts)

    @property
    def is_quadratic(self) -> bool:
        """Whether the loss is quadratic in η, so that one pass over the rows is enough."""
        return False

    @abstractmethod
    def response(self, column: Column, weights: Floats, name: str) -> Response:
        """Check the response's support, and put it in the form that `loss` takes."""

    @abstractmethod
    def loss(self, eta: Array, response: Response, theta: Array) -> Array:
        """Each row's loss (n), which is not finite where η is invalid. A row of weight zero gives zero."""

    def saturated(self, response: Response, theta: Array, log_scale: Array) -> Array:
        """The part of the saturated log-likelihood that depends on θ or φ."""
        return 0.0

    def saturated_constant(self, response: Response) -> float:
        """The rest of it."""
        return 0.0

    @abstractmethod
    def start(self, response: Response) -> tuple[Floats, Floats, Floats]:
        """A working response and positive weights (K, n) for a first fit, and a valid constant η (K)."""

    def start_theta(self, response: Response) -> Floats:
        return np.zeros(0)

    def expected_weights(self, eta: Array, response: Response, theta: Array) -> Array | None:
        """The loss's expected second derivatives (K, K, n), or None if the observed ones are to serve."""
        return None

    def sample(
        self, rng: np.random.Generator, eta: Floats, theta: Floats, scale: float, weights: Floats
    ) -> Floats:
        """A response drawn at η (K, n)."""
        raise FormulaError(f"{self!r} defines no distribution to draw from. Choose another family.")

    def example(self, signal: Floats) -> tuple[Floats, Floats, float]:
        """A plausible η (K, n), θ and φ for simulated data, from a signal between 0 and 1."""
        raise FormulaError(f"{self!r} has no example parameters to simulate from. Choose another family.")
