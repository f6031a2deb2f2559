"""The scaled t family, for heavy tails: (y − μ) / σ has a t distribution with ν degrees of freedom."""

import numpy as np
from scipy.special import stdtr

from fastgam.errors import FormulaError
from fastgam.families.arguments import GivenTheta, ThetaValues, number, one_link
from fastgam.families.base import Parameters, Response
from fastgam.families.exponential.base import LinkedFamily
from fastgam.families.functions import LOG_2PI, stirling_error
from fastgam.families.links import Link
from fastgam.ops.arrays import Array, Floats, namespace


class ScaledT(LinkedFamily):
    """`scat(theta=None, link="identity", min_df=3)`, where θ is (ν, σ)."""

    name = "scat"

    def __init__(self, theta: ThetaValues = None, link: str | Link = "identity", min_df: float = 3) -> None:
        self.theta = GivenTheta.read(self.name, theta, 2)
        self.link = one_link(self.name, link, ("identity", "log", "inverse"))
        self.min_df = number(self.name, "min_df", min_df, 0)
        if self.theta.values and not self.theta.is_fixed and abs(self.theta.values[0]) <= self.min_df:
            raise FormulaError(f"scat: the starting degrees of freedom must exceed min_df={self.min_df:g}.")

    def natural_theta(self, theta: Array) -> Array:
        return self.theta.or_else(namespace(theta).exp(theta) + np.array([self.min_df, 0])[: len(theta)])

    def initial_theta(self, y: Floats) -> Floats | list[float]:
        spread = 1.2 * np.abs(y - np.median(y)).mean() or 1.0
        start = self.theta.start([self.min_df + 4, spread])
        return np.log(start - np.array([self.min_df, 0])[: len(start)])

    def loss(self, eta: Array, response: Response, theta: Array) -> Array:
        df, sigma = self.natural_theta(theta)
        squared = ((response.y - self.link.mean(eta[0])) / sigma) ** 2
        return response.weights * (df + 1) / 2 * namespace(squared).log1p(squared / df)

    def saturated(self, response: Response, theta: Array, log_scale: Array) -> Array:
        xp, (df, sigma) = namespace(theta), self.natural_theta(theta)
        gammas = df / 2 * xp.log1p(1 / df) - 0.5 + stirling_error((df + 1) / 2) - stirling_error(df / 2)
        return response.weights.sum() * (gammas - LOG_2PI / 2 - xp.log(sigma))

    def start(self, response: Response, theta: Floats) -> tuple[Floats, Floats, Floats]:
        low, high = np.quantile(response.y, [0.02, 0.98])  # outliers must not lead the start
        _, eta, constant = self.start_from_means(np.clip(response.y, low, high), response)
        return eta[None], self.expected_weights(eta[None], response, theta)[0], constant

    def expected_weights(self, eta: Array, response: Response, theta: Array) -> Array:
        df, sigma = self.natural_theta(theta)
        return (response.weights * (df + 1) / (df + 3) * (self.link.slope(eta) / sigma) ** 2)[None]

    def moments(self, at: Parameters) -> tuple[Floats, Floats]:
        (df, sigma), mean = self.natural_theta(at.theta), self.link.mean(at.eta[0])
        return mean, np.full_like(mean, sigma**2 * df / (df - 2) if df > 2 else np.inf)

    def deviances(self, at: Parameters, response: Response) -> Floats:
        return 2 * self.loss(at.eta, response, at.theta)

    def cdf(self, at: Parameters, response: Response) -> tuple[Floats, Floats]:
        df, sigma = self.natural_theta(at.theta)
        return (stdtr(df, (response.y - self.link.mean(at.eta[0])) / sigma),) * 2

    def sample(self, rng: np.random.Generator, at: Parameters, weights: Floats) -> Floats:
        df, sigma = self.natural_theta(at.theta)
        return self.link.mean(at.eta[0]) + sigma * rng.standard_t(df, len(weights))

    def example(self, signal: Floats, other: Floats) -> Parameters:
        theta = np.array([] if self.theta.is_fixed else [0.5, 0.0])
        return Parameters(self.link(8 + 16 * signal)[None], theta)
