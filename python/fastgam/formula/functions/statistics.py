"""Functions of a whole column. What they find in the training data is what they use in prediction."""

from collections.abc import Callable, Iterator

import numpy as np

from fastgam.data import Floats, Kind
from fastgam.data.vector import FALSE, TRUE, Vector, number
from fastgam.errors import DataError, FormulaError
from fastgam.formula.functions.registry import Memory, listed
from fastgam.ops.arrays import Array

MAX_POLYNOMIAL_DEGREE = 30


def observed(values: Floats, fewest: int = 1) -> Floats:
    """The values that are not missing."""
    values = values[~np.isnan(values)]
    if len(values) < fewest:
        raise DataError(f"it needs at least {fewest} value(s) that are not missing.")
    if np.isinf(values).any():
        raise DataError("it has infinite values. Drop those rows, or set them to NaN.")
    return values


def _summary(statistic: Callable[[Floats], float], fewest: int = 1) -> Callable[..., Vector]:
    def summarise(x: Vector, *, na_rm: Vector = TRUE) -> Vector:
        if not na_rm.flag("na.rm") and x.missing().any():
            return number(np.nan)
        return number(statistic(observed(x.numbers(), fewest)))

    return summarise


for _name in ("mean", "median", "min", "max", "sum"):
    listed(_name, f"np.{_name}", is_summary=True)(_summary(getattr(np, _name)))
listed("sd", is_summary=True)(_summary(lambda values: values.std(ddof=1), fewest=2))
listed("var", is_summary=True)(_summary(lambda values: values.var(ddof=1), fewest=2))
listed("np.std", is_summary=True)(_summary(lambda values: values.std()))
listed("np.var", is_summary=True)(_summary(lambda values: values.var()))


@listed("quantile", "np.quantile", is_summary=True)
def quantile(x: Vector, probs: Vector | None = None, na_rm: Vector = TRUE) -> Vector:
    shares = np.linspace(0, 1, 5) if probs is None else probs.series()
    if not ((shares >= 0) & (shares <= 1)).all():
        raise FormulaError("probs must be between 0 and 1.")
    if not na_rm.flag("na.rm") and x.missing().any():
        raise DataError("it has missing values. Leave out na.rm=FALSE.")
    return number(np.quantile(observed(x.numbers()), shares))


@listed("scale", "standardize")
def standardise(memory: Memory, x: Vector, center: Vector = TRUE, scale: Vector = TRUE) -> Vector:
    values = x.numbers()

    def learn() -> Floats:
        columns = values.T if values.ndim == 2 else values[None]
        return np.array([_shift_and_spread(observed(column, 2), center, scale) for column in columns]).T

    shift, spread = memory.keep(learn)
    return number((values - shift) / spread)


def _shift_and_spread(values: Floats, center: Vector, scale: Vector) -> tuple[float, float]:
    """What to subtract and divide by. Each setting is TRUE, FALSE or the number to use."""
    if center.kind is Kind.LOGICAL:
        shift = float(values.mean()) if center.flag("center") else 0.0
    else:
        shift = center.scalar("center")
    if scale.kind is Kind.LOGICAL:
        # Without centring, this is the root mean square.
        spread = np.sqrt(np.sum((values - shift) ** 2) / (len(values) - 1)) if scale.flag("scale") else 1.0
    else:
        spread = scale.scalar("scale")
    if spread == 0:
        raise DataError("it is constant, so it cannot be scaled. Leave it out of the model.")
    return shift, spread


@listed("center")
def centre(memory: Memory, x: Vector) -> Vector:
    return standardise(memory, x, scale=FALSE)


@listed("poly")
def polynomial(memory: Memory, x: Vector, degree: Vector | None = None, *, raw: Vector = FALSE) -> Vector:
    """Polynomials of degree 1 and up that are orthonormal over the training values."""
    if degree is not None and len(degree) != 1:
        raise FormulaError("poly() takes one variable and a degree. For two write poly(x, 2) * poly(z, 2).")
    n_columns = 1 if degree is None else degree.count("degree", 1, MAX_POLYNOMIAL_DEGREE)
    values = x.series()
    if raw.flag("raw"):
        return number(values[:, None] ** np.arange(1, n_columns + 1))
    learnt = memory.keep(lambda: _recurrence(observed(values), n_columns))
    return number(np.column_stack(list(orthonormal(values, *learnt))))


def orthonormal(x: Array, origin: float, constant: float, centres: Floats, norms: Floats) -> Iterator[Array]:
    """Each polynomial of a `_recurrence`, in NumPy or JAX."""
    previous, current = 0.0, constant
    for j, centre in enumerate(centres):
        previous, current = current, ((x - origin - centre) * current - norms[j] * previous) / norms[j + 1]
        yield current


def _recurrence(values: Floats, degree: int) -> tuple[float, float, Floats, Floats]:
    """The origin, p₀, a and b of  bⱼ₊₁ pⱼ₊₁ = (x − aⱼ) pⱼ − bⱼ pⱼ₋₁,  by Stieltjes' procedure."""
    if (n_distinct := len(np.unique(values))) <= degree:
        raise DataError(
            f"the degree must be less than the number of distinct values, {n_distinct}. Lower it."
        )
    origin, constant = float(values.mean()), len(values) ** -0.5
    values = values - origin
    centres, norms = np.zeros(degree), np.zeros(degree + 1)
    previous, current = np.zeros_like(values), np.full_like(values, constant)
    for j in range(degree):
        centres[j] = (values * current) @ current
        following = (values - centres[j]) * current - norms[j] * previous
        norms[j + 1] = np.linalg.norm(following)
        previous, current = current, following / norms[j + 1]
    return origin, constant, centres, norms
