"""The class that every family extends. It joins the three jobs, and gives a family its name and identity."""

from __future__ import annotations

import functools
from collections.abc import Callable
from types import FunctionType
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import jax
import numpy as np

from fastgam.families.distribution import Distribution
from fastgam.families.distribution import Parameters as Parameters
from fastgam.families.links import Link
from fastgam.families.reading import Response as Response
from fastgam.families.reading import ResponseReader
from fastgam.introspection import (
    attributes_of,
    borrowed_names,
    defining_class,
    is_fastgams,
    outer_fingerprint,
)
from fastgam.ops.arrays import Array
from fastgam.runtime.jax_settings import own_settings

if TYPE_CHECKING:
    from fastgam.families.exponential.base import GLM

# The methods that run outside any compiled program. A user may still write them with `jax.numpy`.
_BEFORE_A_FIT = ("allows", "initial", "initial_theta")
_AFTER_A_FIT = ("natural_theta", "predict", "predict_slopes", "moments", "deviances", "cdf", "sample")


def _as_numpy(value: object) -> object:
    is_concrete = isinstance(value, jax.Array) and not isinstance(value, jax.core.Tracer)
    return np.array(value) if is_concrete else value


def _on_host(method: Callable[..., Array]) -> Callable[..., object]:
    """The method in double precision and with NumPy's results, whatever the caller's JAX settings are."""

    @functools.wraps(method)
    def on_host(*arguments: object, **keywords: object) -> object:
        with own_settings():
            result = method(*arguments, **keywords)
            is_several = type(result) in (list, tuple)
            return type(result)(map(_as_numpy, result)) if is_several else _as_numpy(result)

    return on_host


class Capabilities(NamedTuple):
    """What only some families can do. The rest of the package asks this, and never tests a family's class."""

    has_classes: bool = False  # whether the response is one of several classes
    has_ranks: bool = False  # whether the order of those classes matters
    has_trials: bool = False  # whether the response is a share of trials, or cbind(successes, failures)
    is_normal: bool = False  # whether the errors are normal, so that they can be drawn with a correlation
    link: Link | None = None  # g, if the one prediction is the mean g⁻¹(η)
    glm: GLM | None = None  # the arithmetic of an exponential family, whose loss is half its deviance
    risks: Callable[[Array, Response], tuple[Array, Array, Array]] | None = None  # as `CoxPH.risks`
    # This gives an order of the rows in which the loss is quicker, and the response in that order.
    sorting: Callable[[Response], tuple[Array, Response]] | None = None

    @property
    def is_survival(self) -> bool:
        """Whether the response is a time or cbind(time, stratum), and the weights mark the events."""
        return self.risks is not None


class Family(Distribution, ResponseReader):
    """A distribution for the response, given K linear predictors η (K, n), parameters θ and a scale φ.

    A subclass needs only `log_density` and `initial`; autodiff supplies every derivative. All else has a
    default that follows from those, and may be overridden. The members come from a class for each job:
    `ResponseReader` reads the response, `Density` serves the fit, and `Distribution` serves its results.

    >>> import jax.numpy as jnp
    >>> class Exponential(Family):
    ...     def log_density(self, eta, y, theta):
    ...         return -eta[0] - y * jnp.exp(-eta[0])
    ...     def initial(self, y):
    ...         return [np.log(y.mean())]
    """

    name: ClassVar[str] = "family"

    def __init_subclass__(cls) -> None:
        if cls.name == Family.name:
            cls.name = cls.__name__
        if is_fastgams(cls):
            return
        if is_fastgams(defining_class(cls, "name")):  # it must not pass for the family that it extends
            cls.name = cls.__name__
        for name in _BEFORE_A_FIT + _AFTER_A_FIT:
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
    def capabilities(self) -> Capabilities:
        """What this kind of family can do that others cannot. A subclass need not override it."""
        return Capabilities()

    @property
    def has_expected_weights(self) -> bool:
        return type(self).expected_weights is not Family.expected_weights
