"""The binomial family."""

from dataclasses import replace

import numpy as np
from scipy.special import betaincc, gammaln

from fastgam.data import Column, Factor, Floats
from fastgam.errors import DataError, warn
from fastgam.families.base import Capabilities, Parameters, Response
from fastgam.families.exponential.base import ExponentialFamily
from fastgam.families.exponential.variance import Proportion
from fastgam.families.reading import check_support

_CACHED_ROWS = 2**15


class ProportionFamily(ExponentialFamily):
    """Reads a response of 0s and 1s, a two-level factor, proportions, or `cbind(successes, failures)`."""

    variance = Proportion()

    @property
    def capabilities(self) -> Capabilities:
        return super().capabilities._replace(has_trials=True)

    def response(self, column: Column, weights: Floats, name: str) -> Response:
        if isinstance(column, Factor):
            if len(column.levels) != 2:
                raise DataError(
                    f"The {self.name} family needs a factor with two levels, but {name} has "
                    f"{len(column.levels)}. Name the successes, as in I({name} == {column.levels[-1]!r})."
                )
            return super().response(column.codes.astype(float), weights, name)
        if column.ndim == 2 and column.shape[1] == 2:
            check_support(column, column >= 0, name, self.name, "counts that are zero or more")
            trials = column.sum(axis=1)
            proportion = column[:, 0] / np.where(trials > 0, trials, 1)
            return replace(super().response(proportion, weights * trials, name), extra=trials)
        return super().response(column, weights, name)


class Binomial(ProportionFamily):
    """`binomial(link="logit")`. With proportions, the weights are the numbers of trials."""

    name = "binomial"
    has_scale = False

    def response(self, column: Column, weights: Floats, name: str) -> Response:
        response = super().response(column, weights, name)
        y, trials = response.y, _trials(response)
        pieces = (slice(start, start + _CACHED_ROWS) for start in range(0, len(y), _CACHED_ROWS))
        counts = (y[rows] * trials[rows] for rows in pieces)
        if any(np.abs(successes - np.rint(successes)).max() > 1e-3 for successes in counts):
            warn(
                f"{name} times its weights is not a whole number of successes, so the log-likelihood is only "
                "nominal. Give the numbers of trials as weights, or use quasibinomial."
            )
        return response

    def cdf(self, at: Parameters, response: Response) -> tuple[Floats, Floats]:
        trials, mean = np.rint(_trials(response)), self.link.mean(at.eta[0])

        def below(count: Floats) -> Floats:
            inside = betaincc(np.maximum(count, 1), np.maximum(trials - count + 1, 1), mean)
            return np.where(count > trials, 1, np.where(count > 0, inside, 0))

        return below(np.rint(trials * response.y)), below(np.rint(trials * response.y) + 1)

    def draw_weights(self, response: Response) -> Floats:
        return np.where(response.weights > 0, _trials(response), 1.0)

    def sample(self, rng: np.random.Generator, at: Parameters, weights: Floats) -> Floats:
        return rng.binomial(np.rint(weights).astype(int), self.link.mean(at.eta[0])) / weights

    def saturated_constant(self, response: Response) -> float:
        is_mixed = (response.y > 0) & (response.y < 1) & (response.weights > 0)  # the other rows add zero
        trials, y = _trials(response)[is_mixed], response.y[is_mixed]
        successes, failures = np.rint(trials * y), np.rint(trials) - np.rint(trials * y)
        ways = gammaln(successes + failures + 1) - gammaln(successes + 1) - gammaln(failures + 1)
        density = ways + successes * np.log(y) + failures * np.log1p(-y)
        return float((response.weights[is_mixed] / trials * density).sum())


def _trials(response: Response) -> Floats:
    return response.weights if response.extra is None else response.extra
