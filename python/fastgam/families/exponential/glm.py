"""The arithmetic of a generalized linear model, which follows from a link and a variance function."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from fastgam.data import Floats
from fastgam.families.base import Parameters, Response
from fastgam.families.links import Link

if TYPE_CHECKING:
    from fastgam.families.exponential.base import ExponentialFamily


@dataclass(frozen=True)
class GLM:
    """What the `capabilities.glm` of an exponential family computes. Each η here has the shape (n)."""

    family: "ExponentialFamily"
    link: Link
    has_pearson_scale: bool  # whether the scale to report is from the residuals, and not the criterion's

    def has_valid_mean(self, eta: Floats) -> NDArray[np.bool_]:
        """Whether each row has a distribution, as it has not with a negative Poisson mean."""
        with np.errstate(all="ignore"):
            mean = self.link.mean(self.link.restricted(eta))
            return np.isfinite(mean) & self.family.variance.allows(mean)

    def working(self, eta: Floats, response: Response) -> tuple[Floats, Floats] | None:
        """The working response and its weights; or None if η is not valid in some row that has a weight."""
        with np.errstate(all="ignore"):
            mean, variance = self.family.moments(Parameters(self.link.restricted(eta)[None], np.zeros(0)))
            slope = self.link.slope(eta)
            target, weights = eta + (response.y - mean) / slope, response.weights * slope**2 / variance
        used = response.weights > 0
        is_valid = np.isfinite(target + weights) & (weights > 0) & self.family.variance.allows(mean)
        return (np.where(used, target, 0), np.where(used, weights, 0)) if is_valid[used].all() else None

    def canonical_weights(self, at: Parameters, response: Response) -> Floats:
        """The loss's second derivatives (1, 1, n) under the canonical link, where they do not depend on y."""
        return response.weights * np.abs(self.link.slope(at.eta))[None] ** 2 / self.family.moments(at)[1]

    def pearson(self, mean: Floats, response: Response, theta: Floats) -> tuple[Floats, float]:
        """Pearson's residuals, and the sum of V′(μ) (y − μ) / V(μ) in Fletcher's (2012) correction."""
        function, raw = self.family.variance_at(theta), response.y - mean
        variance = function(mean)
        skew = (function.slope(mean) * raw / variance).sum(where=response.weights > 0)
        return raw * np.sqrt(response.weights / variance), float(skew)
