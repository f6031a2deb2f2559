"""What the families of classes share, given each class's probability."""

import numpy as np

from fastgam.data import Column, Factor, Floats
from fastgam.errors import DataError
from fastgam.families.base import Capabilities, Family, Parameters, Response
from fastgam.families.reading import check_support, numeric_response


class CategoricalFamily(Family):
    """The response is a class's code, from 0, and `predict` gives every class's probability."""

    first_class = 0  # the number by which users know the first
    capabilities = Capabilities(has_classes=True)

    def name_classes(self, count: int) -> None:
        self.response_names = tuple(f"P({self.first_class + j})" for j in range(count))

    def response(self, column: Column, weights: Floats, name: str) -> Response:
        """Each row's code, read from a factor or from the numbers from `first_class` on."""
        family, first, count = repr(self), self.first_class, len(self.response_names)
        if isinstance(column, Factor):
            if len(column.levels) != count:
                raise DataError(
                    f"{family} has {count} classes, but the response {name} has {len(column.levels)} levels."
                )
            return Response(column.codes.astype(float), weights)
        y, classes = numeric_response(column, name, family), np.arange(first, first + count)
        check_support(y, np.isin(y, classes), name, family, f"whole numbers from {first} to {classes[-1]}")
        return Response(y - first, weights)

    def check_variety(self, response: Response, name: str) -> None:
        missing = np.setdiff1d(np.arange(len(self.response_names)), response.y) + self.first_class
        if len(missing):
            raise DataError(
                f"The response {name} has no row of class {missing[0]}. Merge it, and number the classes "
                "again."
            )

    def deviances(self, at: Parameters, response: Response) -> Floats:
        """As in mgcv, the saturated model is certain of every class."""
        return 2 * self.loss(at.eta, response, at.theta)

    def cdf(self, at: Parameters, response: Response) -> tuple[Floats, Floats]:
        probabilities = self.predict(at)
        codes = np.arange(len(probabilities))[:, None]
        below, up_to = probabilities * (codes < response.y), probabilities * (codes <= response.y)
        return below.sum(axis=0), up_to.sum(axis=0)

    def sample(self, rng: np.random.Generator, at: Parameters, weights: Floats) -> Floats:
        passed = self.predict(at).cumsum(axis=0)[:-1] < rng.uniform(size=len(weights))
        return passed.sum(axis=0) + float(self.first_class)
