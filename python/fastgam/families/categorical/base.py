"""What the families of classes share, given each class's probability."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fastgam.data import Floats
from fastgam.errors import DataError
from fastgam.families.base import Family, Parameters, Response
from fastgam.families.capabilities import Capabilities


class CategoricalFamily(Family):
    """The response is a class's code, from 0, and `predict` gives every class's probability."""

    first_class = 0  # the number by which users know the first

    @property
    def capabilities(self) -> Capabilities:
        return replace(super().capabilities, has_classes=True)

    def name_classes(self, count: int) -> None:
        self.response_names = tuple(f"P({self.first_class + j})" for j in range(count))

    def check_variety(self, response: Response, name: str) -> None:
        for missing in np.setdiff1d(np.arange(len(self.response_names)), response.y):
            raise DataError(
                f"The response {name} has no row of class {missing + self.first_class}. Merge it, and number "
                "the classes again."
            )

    def cdf(self, at: Parameters, response: Response) -> tuple[Floats, Floats]:
        probabilities = self.predict(at)
        codes = np.arange(len(probabilities))[:, None]
        return (probabilities * (codes < response.y)).sum(axis=0), (
            probabilities * (codes <= response.y)
        ).sum(axis=0)

    def sample(self, rng: np.random.Generator, at: Parameters, weights: Floats) -> Floats:
        passed = self.predict(at).cumsum(axis=0)[:-1] < rng.uniform(size=len(weights))
        return passed.sum(axis=0) + float(self.first_class)
