"""A family's first job: to check a column of the table, and turn it into the response that its loss takes."""

from dataclasses import dataclass, replace
from typing import ClassVar

import jax
import numpy as np
from numpy.typing import NDArray

from fastgam.data import Column, Factor, Floats, text_hint
from fastgam.errors import DataError
from fastgam.ops.arrays import Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Response:
    """The response as a family wants it. The last axis of each array runs over the rows."""

    y: Array
    weights: Array
    baseline: Array = None  # what is added to each row's loss, and need not be computed again and again
    extra: Array = None  # any other arrays that the family keeps

    def __getitem__(self, rows: slice | NDArray[np.intp]) -> "Response":
        parts = self.y, self.weights, self.baseline, self.extra
        return Response(*(None if part is None else part[..., rows] for part in parts))


def numeric_response(column: Column, name: str, family: str) -> Floats:
    """The response as a vector. It must be one column of numbers."""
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


class ResponseReader:
    """The members of `Family` that read the response. By default it is one column of finite numbers."""

    name: ClassVar[str]
    support: ClassVar[str] = "finite values"  # what `allows` checks, for the error message
    is_multivariate: ClassVar[bool] = False  # whether every formula has a response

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
        added = n - len(response.weights)
        if not added:
            return replace(response, extra=None)

        def longer(values: Floats) -> Floats:
            return np.concatenate([values, np.repeat(values[..., :1], added, axis=-1)], axis=-1)

        baseline = None if response.baseline is None else longer(response.baseline)
        return Response(longer(response.y), np.concatenate([response.weights, np.zeros(added)]), baseline)
