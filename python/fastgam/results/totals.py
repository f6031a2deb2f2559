"""The sums over rows behind a fit's scale, deviance and R²."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fastgam.data import Floats
from fastgam.engine.likelihoods.least_squares import standardised
from fastgam.families.base import Family, Parameters, Response
from fastgam.paths.products import CrossProducts, Spread
from fastgam.paths.rows import Observed
from fastgam.runtime.hosts import Hosts

# A mean that has run away stops at this multiple of the largest response, so that its powers stay finite.
_AS_GOOD_AS_INFINITE = 1e30


class Totals(NamedTuple):
    loss: float
    pearson: float  # with any correlation taken out
    skew: float  # Σ V′(μ) (y − μ) / V(μ), for Fletcher's estimate of the scale
    response: Spread
    residuals: Spread  # y − μ; empty unless the family has one predictor and a mean

    @classmethod
    def of_products(cls, products: CrossProducts, beta: Floats) -> "Totals":
        move = beta - products.beta
        loss, root_sum = max(products.squares(move), 0), products.root_sum @ np.append(1, move)
        residuals = Spread(weight=products.response.weight, second=2 * loss, root_first=-root_sum)
        return cls(loss, 2 * max(products.whitened(move), 0), 0.0, products.response, residuals)

    @classmethod
    def of_rows(cls, family: Family, pieces: Iterable[tuple[Observed, Parameters]], rho: float) -> "Totals":
        loss = pearson = skew = 0.0
        y, residuals, last, glm = Spread(), Spread(), None, family.capabilities.glm
        for observed, at in pieces:
            response = observed.response
            loss += float(family.host_loss(at.eta, response, at.theta).sum())
            with np.errstate(over="ignore"):
                moments = family.moments(at) if len(at.eta) == 1 else None
            if moments is None:
                continue
            limit = _AS_GOOD_AS_INFINITE * np.abs(response.y).max(initial=1)
            mean = np.clip(moments[0], -limit, limit)
            y = y.including(response.y, response.weights)
            residuals = residuals.including(response.y - mean, response.weights)
            if glm is not None:
                scaled, piece_skew = glm.pearson(mean, response, at.theta)
                independent, last = standardised(scaled, rho, observed.starts, last), scaled[-1]
                pearson += float(independent @ independent)
                skew += piece_skew
        return cls(loss, pearson, skew, y, residuals)

    def plus(self, other: "Totals") -> "Totals":
        sums = self.loss + other.loss, self.pearson + other.pearson, self.skew + other.skew
        return Totals(*sums, self.response.plus(other.response), self.residuals.plus(other.residuals))


def weighted_means(responses: Iterable[Response], family: Family, hosts: Hosts) -> Floats:
    """The weighted means of the family's `null_statistics`, over the rows of all hosts."""
    sums = [np.append(family.null_statistics(r.y) @ r.weights, r.weights.sum()) for r in responses]
    total = hosts.total(np.sum(sums, axis=0))
    return total[:-1] / total[-1]
