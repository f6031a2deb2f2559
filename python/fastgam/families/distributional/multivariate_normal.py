"""The multivariate normal family."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from fastgam.data import Column, Floats
from fastgam.errors import DataError
from fastgam.families.arguments import whole_number
from fastgam.families.base import Family, Parameters, Response
from fastgam.families.functions import LOG_2PI
from fastgam.ops.arrays import Array, namespace


class MultivariateNormal(Family):
    """`mvn(d=2)`: each of d formulas has a response, and gives its mean.

    The precision is RᵀR. The upper triangle of R, by rows and with its diagonal's logarithms, follows the
    other coefficients.
    """

    name = "mvn"
    is_multivariate = True

    def __init__(self, d: int = 2) -> None:
        self.predictors = whole_number(self.name, "d", d, 2, 8)
        self.constant_names = tuple(f"R.{j + 1}" for j in range(self.predictors * (self.predictors + 1) // 2))
        self.response_names = tuple(f"mean {j + 1}" for j in range(self.predictors))

    def arguments(self) -> dict[str, object]:
        return {"d": self.predictors}

    @property
    def row_work(self) -> float:
        return 6 * (self.predictors + len(self.constant_names)) ** 2

    def response(self, column: Column, weights: Floats, name: str) -> Response:
        return Response(np.ascontiguousarray(np.asarray(column).T), weights)

    def check_variety(self, response: Response, name: str) -> None:
        if response.y.std(axis=1).min() == 0 or np.linalg.eigvalsh(np.corrcoef(response.y))[0] < 1e-12:
            raise DataError(f"The responses {name} are constant or collinear. Leave one out.")

    def _entries(self) -> Iterator[tuple[int, int, int]]:
        """The predictor, row and column of each entry of R."""
        d = self.predictors
        rows, columns = np.triu_indices(d)
        return zip(range(d, d + len(rows)), rows.tolist(), columns.tolist(), strict=True)

    def whitened(self, eta: Array, y: Array) -> list[Array]:
        """R (y − μ), which is standard normal."""
        rows: list[Array] = [0.0] * self.predictors
        for k, i, j in self._entries():
            rows[i] = rows[i] + (namespace(eta).exp(eta[k]) if i == j else eta[k]) * (y[j] - eta[j])
        return rows

    def log_density(self, eta: Array, y: Array, theta: Array) -> Array:
        log_determinant = sum(eta[k] for k, i, j in self._entries() if i == j)
        return log_determinant - sum(z**2 + LOG_2PI for z in self.whitened(eta, y)) / 2

    def saturated_constant(self, response: Response) -> float:
        """mgcv leaves the density's constant out of the criterion and the log-likelihood."""
        return float(response.weights.sum() * self.predictors * LOG_2PI / 2)

    def initial(self, y: Floats) -> list[Floats | float]:
        return [*y, *(-np.log(y[i].std()) if i == j else 0.0 for _, i, j in self._entries())]

    def covariance(self, at: Parameters) -> Floats:
        R = np.zeros((self.predictors, self.predictors))
        for k, i, j in self._entries():
            R[i, j] = np.exp(at.eta[k, 0]) if i == j else at.eta[k, 0]
        return np.linalg.inv(R) @ np.linalg.inv(R).T

    def deviances(self, at: Parameters, response: Response) -> Floats:
        return response.weights * np.square(self.whitened(at.eta, response.y)).sum(axis=0)

    def moments(self, at: Parameters) -> tuple[Floats, Floats]:
        return self.predict(at), self.covariance(at).diagonal()[:, None]

    def deviance_residuals(self, at: Parameters, response: Response, deviances: Floats) -> Floats:
        return np.sqrt(response.weights) * self.whitened(at.eta, response.y)

    def cdf(self, at: Parameters, response: Response) -> tuple[Floats, Floats]:
        """The distribution function of each response, given the later ones."""
        return (ndtr(self.whitened(at.eta, response.y)),) * 2

    def null_predictors(self, at: Parameters, means: Floats) -> Floats:
        eta = at.eta.copy()
        eta[: self.predictors] = means[:, None]
        return eta

    def sample(self, rng: np.random.Generator, at: Parameters, weights: Floats) -> Floats:
        noise = np.linalg.cholesky(self.covariance(at)) @ rng.normal(size=(self.predictors, len(weights)))
        return self.predict(at) + noise

    def example(self, signal: Floats, other: Floats) -> Parameters:
        means = [16 * signal, *(3 * np.cos(j) * other for j in range(self.predictors - 1))]
        entries = [np.full_like(other, -0.3 * (i != j)) for _, i, j in self._entries()]
        return Parameters(np.stack([*means, *entries]), np.zeros(0))
