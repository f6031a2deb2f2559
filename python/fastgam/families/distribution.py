"""A family's third job: to describe the response after a fit, by predictions, deviances and draws."""

from dataclasses import dataclass, replace

import numpy as np

from fastgam.data import Floats
from fastgam.errors import FormulaError
from fastgam.families.density import Density, falls_as_eta_rises, row_loss
from fastgam.families.reading import Response
from fastgam.families.saturation import least_loss


@dataclass(frozen=True, eq=False)
class Parameters:
    """The parameters of each row's distribution."""

    eta: Floats  # (K, n)
    theta: Floats
    scale: float = 1.0


def with_first_predictor(at: Parameters, value: float) -> Floats:
    """η with a constant first predictor, and the others as they are."""
    return np.vstack([np.full(at.eta.shape[1], value), at.eta[1:]])


class Distribution(Density):
    """The members of `Family` that results need. Each default follows from the density, or else refuses."""

    response_names: tuple[str, ...] = ("link",)  # the rows of `predict`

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
        loss = row_loss(self, response, at.theta, is_repeated=True)(at.eta)
        return 2 * (loss - least_loss(self, response, at.theta, at.eta))

    def deviance_residuals(self, at: Parameters, response: Response, deviances: Floats) -> Floats:
        """The deviances' roots, which are positive where a rise in the first predictor lowers the loss."""
        falls = falls_as_eta_rises(row_loss(self, response, at.theta), at.eta)
        return np.where(falls, 1, -1) * np.sqrt(deviances)

    def null_statistics(self, y: Floats) -> Floats:
        """The functions (any, n) of the response whose weighted means `null_predictors` needs."""
        return np.atleast_2d(y)

    def null_predictors(self, at: Parameters, means: Floats) -> Floats | None:
        """η of the null model; or None to fit a constant first predictor beside the others as they are."""
        return None

    def log_likelihood(self, response: Response, at: Parameters, loss: float, scale_is_known: bool) -> float:
        """The log-likelihood of these rows, given their total loss."""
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
