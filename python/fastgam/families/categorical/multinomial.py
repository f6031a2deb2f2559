"""Multinomial logistic regression."""

import numpy as np
from scipy.special import softmax

from fastgam.families.arguments import whole_number
from fastgam.families.base import Parameters, Response
from fastgam.families.categorical.base import CategoricalFamily
from fastgam.ops.arrays import Array, Floats, namespace


class Multinomial(CategoricalFamily):
    """`multinom(K=1)`, for classes 0 to K or a factor's levels. Predictor k is log P(k) / P(0)."""

    name = "multinom"

    def __init__(self, K: int = 1) -> None:
        self.predictors = whole_number(self.name, "K", K, 1, 50)
        self.name_classes(self.predictors + 1)

    def arguments(self) -> dict[str, object]:
        return {"K": self.predictors}

    @property
    def row_work(self) -> float:
        return 11 * self.predictors**2

    def log_density(self, eta: Array, y: Array, theta: Array) -> Array:
        xp = namespace(eta)
        top = xp.floor(xp.maximum(eta.max(axis=0), 0))  # guards against overflow, and has no derivative
        observed = ((y == np.arange(1, self.predictors + 1)[:, None]) * eta).sum(axis=0)
        return observed - top - xp.log(xp.exp(-top) + xp.exp(eta - top).sum(axis=0))

    def saturated_constant(self, response: Response) -> float:
        """mgcv's log-likelihood, in its criterion too, is higher by 1 for each row of class 0."""
        return float(response.weights @ (response.y == 0))

    def initial(self, y: Floats) -> list[Floats | float]:
        counts = np.bincount(y.astype(int))
        return list(np.log(counts[1:] / counts[0]))

    def predict(self, at: Parameters) -> Floats:
        return softmax(np.pad(at.eta, [(1, 0), (0, 0)]), axis=0)

    def deviance_residuals(self, at: Parameters, response: Response, deviances: Floats) -> Floats:
        """A residual is positive where the observed class is the most probable."""
        return np.where(self.predict(at).argmax(axis=0) == response.y, 1, -1) * np.sqrt(deviances)

    def null_statistics(self, y: Floats) -> Floats:
        return y == np.arange(self.predictors + 1)[:, None]

    def null_predictors(self, at: Parameters, means: Floats) -> Floats:
        counts = means + 1e-300
        return np.broadcast_to(np.log(counts[1:] / counts[0])[:, None], at.eta.shape)

    def example(self, signal: Floats, other: Floats) -> Parameters:
        odds = [4 * signal - 1.5, *(np.cos(k) * (3 * other - 1.5) for k in range(self.predictors - 1))]
        return Parameters(np.stack(odds), np.zeros(0))
